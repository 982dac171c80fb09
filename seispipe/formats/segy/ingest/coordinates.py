"""Whether the coordinates can place shots on a grid, and what to tell the user if not."""

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.infer.wild import middle

# The codes of bytes 89-90 that mean angles, with the value of a whole degree.
ANGLES = {2: ("arc seconds", 3600), 3: ("degrees", 1), 4: ("degrees, minutes and seconds", 10_000)}
PROJECT = (
    "Project them to map coordinates, such as UTM, first. If they are lengths after all, pass --units metres or "
    "--units feet."
)
AS_STACK = "For a stack, name the bytes of its numbers, as in --byte inline=9 --byte crossline=21."
SAMPLE = 5000
SAMPLE_BYTES = 32 << 20


class NoShots(InputError):
    """The coordinates do not make shots, as those of a stack do not."""


def check_shots(reader: Reader, table: HeaderTable, live: np.ndarray) -> None:
    """Refuse traces that do not make shots."""
    sources, receivers = table.sources[live], table.receivers[live]
    if len(live) == 1:
        raise InputError(
            f"{reader.name} holds one live trace. A survey needs shots of many traces: give all its files."
        )
    unset = [kind for kind, points in (("source", sources), ("receiver", receivers)) if not points.any()]
    unset = [] if reader.options.geometry else unset
    if unset and not (unset == ["source"] and _is_one_shot_at_the_origin(receivers, table.record[live])):
        places = " and ".join(f"{kind} coordinates (bytes {_bytes(reader, kind)})" for kind in unset)
        hint = _hint(reader, unset, has_offsets=bool(np.ptp(table.offset[live].astype(float))))
        raise NoShots(f"{reader.name}: {places} are zero in all {len(live):,} live traces. {hint}")
    # One node or one level of a well hears each shot once.
    is_one_each = all(
        len(distinct(points)[0]) > share * len(live) for points, share in ((sources, 0.9), (receivers, 0.4))
    )
    if np.mean(sources == receivers) > 0.9 or is_one_each:
        raise NoShots(
            f"{reader.name} has no shots: nearly every trace has a source position of its own, or its receiver's, as "
            "in a stack or a constant-offset section. If these are shot records, find their coordinates with "
            f"`seispipe info` and name them, as in --byte source_x=181. {AS_STACK}"
        )


def _is_one_shot_at_the_origin(receivers: np.ndarray, records: np.ndarray) -> bool:
    extent = np.ptp(receivers.real) + np.ptp(receivers.imag)
    return bool(
        not np.ptp(records) and np.abs(receivers).min() < 5 * extent and len(np.unique(receivers)) == len(records)
    )


def _bytes(reader: Reader, kind: str) -> str:
    x, y = reader.fields[f"{kind}_x"], reader.fields[f"{kind}_y"]
    return f"{x.byte}-{y.byte + 3}" if y.byte == x.byte + 4 else f"{x} and {y}"


def sample_headers(reader: Reader) -> np.ndarray:
    """Return the big-endian headers of some traces from all over the files, in file order."""
    longest = max(file.framing.stride(stretch.samples) for file, stretch in reader.stretches)
    chosen = thinned(np.arange(reader.traces), min(SAMPLE, max(2, 8 * SAMPLE_BYTES // longest)))
    return reader.headers(chosen)


def _hint(reader: Reader, unset: list[str], has_offsets: bool) -> str:
    """Return advice that names the pairs of four-byte fields that vary. The source's has the fewest values."""
    headers = sample_headers(reader)
    taken = {field.byte for field in reader.fields.values()}
    pairs = {}
    for byte in (73, 81, *range(181, 234, 4)):
        x, y = (h.Field(start, "i4").read(headers) for start in (byte, byte + 4))
        values = len(np.unique(x + 1j * y))
        # Stations recur from trace to trace, while each trace of a stack has a place of its own.
        if not {byte, byte + 4} & taken and x.any() and 1 < values < 0.9 * len(headers):
            pairs[byte] = values
            taken |= {byte, byte + 4}
    if len(pairs) < len(unset) or reader.files[0].seg2:
        line = "The offsets are there, so for a 2D line pass the metres between shots, as in --shot-interval 25. "
        return (
            f"{line * (has_offsets and not reader.files[0].seg2)}If the positions are in SPS files or in tables, pass "
            "them with --geometry. No other bytes look like them; `seispipe info` shows the headers that vary, for "
            f"--byte. {AS_STACK}"
        )
    ranked = sorted(pairs, key=pairs.__getitem__)
    chosen = dict(zip(unset, ranked if unset[0] == "source" else ranked[::-1], strict=False))
    places = " and ".join(f"{byte}-{byte + 7}" for byte in chosen.values())
    flags = " ".join(f"--byte {kind}_x={byte} --byte {kind}_y={byte + 4}" for kind, byte in chosen.items())
    return (
        f"Bytes {places} hold values that look like coordinates. If they are the {' and the '.join(unset)}'s, pass "
        f"{flags}. `seispipe info` shows all the headers that vary. {AS_STACK}"
    )


def check_units(reader: Reader, table: HeaderTable, live: np.ndarray, warnings: list[str]) -> None:
    """Refuse angles. Warn of a scale that the offsets contradict."""
    live = thinned(live, SAMPLE)
    sources, receivers, stated = table.sources[live], table.receivers[live], np.abs(table.offset[live].astype(float))
    with np.errstate(invalid="ignore", over="ignore"):
        distance, centre = np.abs(receivers - sources), middle(receivers)
    usable = (stated > 0) & (distance > 0) & np.isfinite(distance)
    ratio = float(np.median(stated[usable] / distance[usable])) if usable.mean() > 0.5 else None
    agree = ratio is not None and 0.9 < ratio < 1.1
    if reader.options.units == "auto":
        claimed = int(np.median(table.units[live]))
        name, degree = ANGLES.get(claimed, ("degrees", 1))
        possible = abs(centre.real) <= 360 * degree and abs(centre.imag) <= 90 * degree
        # No shot is heard ten degrees away.
        possible = possible and np.median(distance) < 10 * degree and not agree
        where = f"x {centre.real:.10g}, y {centre.imag:.10g}"
        if claimed in ANGLES and possible:
            raise InputError(f"{reader.name}: the coordinates are in {name} (bytes 89-90), near {where}. {PROJECT}")
        if claimed in ANGLES:
            warnings.append(
                f"{reader.name}: bytes 89-90 say that the coordinates are in {name}, but their values (near {where}) "
                "cannot be. They were read as lengths."
            )
        elif possible and ((ratio or 0) > 2e4 or 200 * np.median(distance) < min(abs(centre), 20)):
            raise InputError(f"{reader.name}: the coordinates look like degrees: they lie near {where}. {PROJECT}")
    if ratio is not None and not 0.5 < ratio < 2 and np.median(stated[usable]) > 3:
        warnings.append(
            f"{reader.name}: the offsets in bytes 37-40 are {ratio:.3g} times the distances between the coordinates. "
            "If the coordinates' scalar or unit is wrong, pass --scalar or --units."
        )
