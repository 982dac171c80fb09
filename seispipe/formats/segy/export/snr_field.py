"""Where a new trace's header holds its expected SNR, and in what form."""

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.outgoing import LEFT_OUT, NEW, Shots

# Besides the flag's, the standard leaves only the first free. But crews use it, as an import does for station numbers.
CHOICES = h.Field(233, "i4"), h.Field(229, "i4")
LARGEST_SNR = 300


def free_snr_field(shots: Shots, flag: h.Field) -> h.Field | None:
    """Return the first choice that is empty in all original headers, but for what an earlier export put there."""
    free = [field for field in CHOICES if not any(map(field.overlaps, (flag, *shots.moved.values())))]
    if extras := shots.extras:
        for index in extras.chunks():
            headers = extras.chunk(index).headers.copy()
            headers[h.is_named(headers), h.HEADER_NAME] = 0
            recorded = ~np.isin(flag.read(headers), (NEW, LEFT_OUT))
            free = [field for field in free if not field.read(headers)[recorded].any()]
    return free[0] if free else None


def snr_warnings(field: h.Field | None) -> list[str]:
    unassigned, assigned = CHOICES
    if field == assigned:
        return [
            f"Bytes {unassigned} are in use, so the expected SNR of new traces is in bytes {assigned}. Those are empty "
            "in the recorded traces, but other programs may take them for the source's measurement, as SEG-Y does."
        ]
    no_room = f"The headers have no room for the expected SNR: bytes {unassigned} and {assigned} are both in use."
    return [] if field else [f"{no_room} A Zarr result has it in `expected_snr`."]


def in_hundredths(snr: np.ndarray) -> np.ndarray:
    """Return the SNR in whole 0.01 dB. Zero means that there is no estimate, so 0 dB becomes 1."""
    hundredths = np.rint(100 * np.clip(snr, -LARGEST_SNR, LARGEST_SNR))
    return np.nan_to_num(np.where(hundredths == 0, 1, hundredths))
