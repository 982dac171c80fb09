"""Header fields that say by how much each trace's samples must be multiplied to be alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.headers import Binary
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.segy.samples import FLOAT_FORMATS
from seispipe.geometry.infer.shape import thinned

SAMPLE, SAMPLE_BYTES = 3000, 64 << 20
# Past this factor either way, a float cannot hold the samples.
LARGEST_GAIN = 1e30
FIXED_GAIN = (0, 1)
# Fields whose values set traces apart in kind, with those of their codes that the standard defines.
KINDS = {
    h.DATA_USE: ("production and test data", (1, 2)),
    h.CORRELATED: ("correlated and uncorrelated traces", (1, 2)),
    h.SAMPLE_UNIT: ("samples in different units", range(1, 10)),
}


@dataclass(frozen=True)
class Scale:
    """A gain from the headers, `certain` to be due for some traces. `applied` has its fields' values afterwards."""

    name: str
    gains: np.ndarray
    applied: dict[h.Field, int]
    certain: np.ndarray | bool = False


def apply_scales(reader: Reader, table: HeaderTable, live: np.ndarray, amendments: Amendments) -> None:
    """Apply the headers' gains. Programs copy these fields along after applying them, so the samples decide."""
    if reader.options.scales == "none":
        return
    for scale in _scales(reader, table, live):
        stated = live & (scale.gains != 1)
        chosen = stated & (True if reader.options.scales == "all" else scale.certain)
        is_doubtful = (stated & ~chosen).any() and (chosen.any() or (scale.gains[live] != scale.gains[live][0]).any())
        if is_doubtful and _balances_levels(reader, table, live, amendments.gains, scale.gains, chosen):
            chosen = stated
        elif is_doubtful and h.WEIGHTING in scale.applied:
            amendments.warnings.append(
                f"{reader.name}: {scale.name} varies, but these floats look as if it had been applied, so it was not "
                "applied again. If it is still due, pass --scales all."
            )
            amendments.set_field(h.WEIGHTING, 0, ~chosen)
        if chosen.any():
            _apply(reader, scale, chosen, ~live, amendments)
    _match_polarities(reader, live, amendments)


def _scales(reader: Reader, table: HeaderTable, live: np.ndarray) -> list[Scale]:
    fields = table.further
    with np.errstate(over="ignore", invalid="ignore"):
        found = []
        if fields[h.WEIGHTING].any():
            whole_numbers = reader.by_trace(lambda file: file.code not in FLOAT_FORMATS)
            whole_numbers |= np.ptp(fields[h.WEIGHTING][live].astype(int)) > 0 and _are_integers(reader, live)
            gains = 0.5 ** fields[h.WEIGHTING].astype(float)
            found.append(Scale("the trace weighting (bytes 169-170)", gains, {h.WEIGHTING: 0}, whole_numbers))
        if fields[h.TRANSDUCTION].any():
            # Before revision 1 these bytes were the writer's own.
            is_set = (fields[h.TRANSDUCTION] != 0) & reader.by_trace(lambda file: file.revision[0] > 0)
            gains = np.where(is_set, fields[h.TRANSDUCTION] * 10.0 ** fields[h.TRANSDUCTION_POWER], 1)
            applied = {h.TRANSDUCTION: 1, h.TRANSDUCTION_POWER: 0, h.SAMPLE_UNIT: 0}
            found.append(Scale("the transduction constant (bytes 205-210)", gains, applied))
        if fields[h.GAIN].any():
            gains = np.where(np.isin(fields[h.GAIN_TYPE], FIXED_GAIN), 10.0 ** (fields[h.GAIN] / -20), 1)
            found.append(Scale("the instrument gain (bytes 121-122)", gains, {h.GAIN: 0}))
        if fields[h.VERTICAL_STACK].max() > 1:
            gains = 1 / np.maximum(fields[h.VERTICAL_STACK], 1)
            found.append(Scale("the count of summed traces (bytes 31-32)", gains, {h.VERTICAL_STACK: 1}))
    return found


def _are_integers(reader: Reader, live: np.ndarray) -> bool:
    """Return whether the samples are a recorder's whole numbers, left as they were by a conversion to floats."""
    return all((batch.samples() % 1 == 0).all() for batch in reader.some(thinned(np.flatnonzero(live), 50)))


def _balances_levels(
    reader: Reader,
    table: HeaderTable,
    live: np.ndarray,
    known: np.ndarray | None,
    gains: np.ndarray,
    certain: np.ndarray,
) -> bool:
    """Return whether `gains` bring traces of like offset, on either side of a step in them, nearer in level."""
    if not _is_sane(gains[live]).all():
        return False
    count, usual = min(SAMPLE, max(50, SAMPLE_BYTES // (4 * int(reader.lengths(0))))), np.median(gains[live])
    # A few odd traces must not be missed among the many.
    parts = (np.flatnonzero(live & side) for side in (gains == usual, gains != usual))
    traces = np.concatenate([thinned(part, count // 2) for part in parts if len(part)])
    with np.errstate(all="ignore"):
        traces = traces[np.argsort(np.abs(table.receivers[traces] - table.sources[traces]), kind="stable")]
        levels = np.zeros(len(traces))
        for batch in reader.some(traces):
            levels[batch.rows] = np.log(np.square(batch.samples(), dtype=float).mean(axis=1)) / 2
        levels += np.log(np.abs(known[traces])) if known is not None else 0
        logs = np.log(np.abs(gains[traces]))
        without, applied = np.diff(levels + logs * certain[traces]), np.diff(levels + logs)
    steps = np.isfinite(applied) & (np.abs(applied - without) > 1e-6)
    return bool(steps.any() and np.abs(applied[steps]).mean() < 0.8 * np.abs(without[steps]).mean())


def _is_sane(gains: np.ndarray) -> np.ndarray:
    return (np.abs(gains) < LARGEST_GAIN) & (np.abs(gains) > 1 / LARGEST_GAIN)


def _apply(reader: Reader, scale: Scale, chosen: np.ndarray, dead: np.ndarray, amendments: Amendments) -> None:
    if (wild := chosen & ~_is_sane(scale.gains)).any():
        raise InputError(
            f"{reader.locate(int(wild.argmax()))}: {scale.name} gives a factor that no sample can bear. If those "
            "bytes hold something else, pass --scales none."
        )
    amendments.amplify(np.where(chosen, scale.gains, 1))
    # A dead trace's header goes to the trace that fills it.
    for field, value in scale.applied.items():
        amendments.set_field(field, value, chosen | dead)
    amendments.facts.append(("Scales", f"{counted(int(chosen.sum()), 'trace')} scaled by {scale.name}"))


def _match_polarities(reader: Reader, live: np.ndarray, amendments: Amendments) -> None:
    """Match each trace's polarity to that of the first that states one, whose file's headers an export has."""
    in_segy = reader.by_trace(lambda file: np.int8({1: -1, 2: 1}.get(file.stated(Binary.POLARITY), 0)))
    stated = {"polarity (bytes 3257-3258)": in_segy}
    if any(file.seg2 for file in reader.files):
        by_file = (file.seg2.remarks.polarities if file.seg2 else np.zeros(file.traces, int) for file in reader.files)
        stated["POLARITY"] = np.concatenate(list(by_file))
    for name, signs in stated.items():
        first = int(np.argmax(signs != 0))
        if (opposed := signs * signs[first] < 0)[live].any():
            amendments.amplify(np.where(opposed, -1.0, 1.0))
            amendments.warnings.append(
                f"Turned over {counted(int(np.sum(opposed & live)), 'trace')}, such as "
                f"{reader.locate(int(np.argmax(opposed & live)))}, whose {name} is opposite to that of "
                f"{reader.locate(first)}. --scales none leaves them."
            )


def mixed_kinds(reader: Reader, table: HeaderTable, live: np.ndarray) -> Iterator[str]:
    """Yield warnings of differences between traces that no factor can correct."""
    for field, (what, codes) in KINDS.items():
        values = table.further[field]
        found = np.unique(values[live & (values != 0)]).tolist() if values.any() else []
        if len(found) > 1 and set(found) <= set(codes):
            other = reader.locate(int((live & (values == found[-1])).argmax()))
            yield (
                f"By bytes {field}, the survey mixes {what}; the value {found[-1]} is first in {other}. To read one "
                f"kind, pass --select {field.byte}={found[0]}."
            )
    if len({file.stated(Binary.VIBRATORY_POLARITY) for file in reader.files} & set(range(1, 9))) > 1:
        yield "The files differ in their vibratory polarity (bytes 3259-3260). Rotate them to one phase first."
