"""Which traces are seismic and live, and which of them stand where no trace can."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.geometry import Matching
from seispipe.formats.segy.amend.amending import amend
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.ingest.coordinates import check_shots, check_units
from seispipe.formats.segy.ingest.timing import TimeAxis, common_time_axis, stale_counts
from seispipe.formats.segy.read.encoding import looks_like_the_other_float
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.segy.samples import FIXED_POINT, IBM, IEEE
from seispipe.formats.segy.seg2.keywords import seg2_warnings
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import steadied
from seispipe.geometry.infer.wild import find_wild, middle


@dataclass(frozen=True)
class Kinds:
    """Masks of the live traces and the dead, which still mark places to fill. Others are left out, or auxiliary."""

    live: np.ndarray
    dead: np.ndarray
    left_out: dict[str, int]


@dataclass(frozen=True)
class Sifted:
    """The traces of an import, sorted by use. `usable` numbers the live and dead ones that have a position, and `wild`
    the live ones that have none. `sources` has one position for all the live traces of a field record. `unit` is that
    of the files, in metres."""

    kinds: Kinds
    usable: np.ndarray
    wild: np.ndarray
    sources: np.ndarray
    unit: float
    time: TimeAxis
    warnings: tuple[str, ...]
    amendments: Amendments


class Classified(NamedTuple):
    kinds: Kinds
    amendments: Amendments
    warnings: list[str]


def classify_traces(reader: Reader, table: HeaderTable, matching: Matching | None) -> Classified:
    """Do all of an import's sifting that needs no shots."""
    warnings = file_warnings(reader, table)
    check_formats(reader, warnings)
    amendments = amend(reader, table, matching)
    return Classified(classify(reader, table, amendments), amendments, warnings + amendments.warnings)


def sift_traces(reader: Reader, table: HeaderTable, classified: Classified) -> Sifted:
    kinds, amendments, warnings = classified
    live, steady = np.flatnonzero(kinds.live), replace(table, sources=table.sources.copy())
    with np.errstate(all="ignore"):
        steady.sources[live] = steadied(table.sources[live], table.receivers[live], table.record[live])
        check_shots(reader, steady, live)
    if not (reader.options.geometry or reader.options.shot_interval):
        check_units(reader, steady, live, warnings)
    wild = wild_traces(reader, steady, live, warnings)
    time = common_time_axis(reader, steady, live[~wild], warnings)
    usable = np.concatenate([live[~wild], plausible_dead(steady, live[~wild], np.flatnonzero(kinds.dead))])
    unit = reader.length_unit(amendments.unit)
    return Sifted(kinds, usable, live[wild], steady.sources, unit, time, tuple(warnings), amendments)


def file_warnings(reader: Reader, table: HeaderTable) -> list[str]:
    own = [f"{file.path}: {warning}" for file in reader.files for warning in file.warnings]
    own += seg2_warnings([file.seg2.remarks for file in reader.files if file.seg2])
    return own + stale_counts(reader, table)


def check_formats(reader: Reader, warnings: list[str]) -> None:
    if not reader.traces:
        raise InputError(f"{reader.name} holds no trace, only a file header. Check that the copy is complete.")
    for file in reader.files:
        if file.code == FIXED_POINT:
            raise InputError(
                f"{file.path} has sample format 4, fixed point with gain, which is obsolete and which writers encode "
                "in different ways. Convert it to floats with the software that wrote it."
            )
    if reader.options.floats == "auto" and not reader.options.format_code:
        warnings += islice(_mistaken_floats(reader), 1)


def _mistaken_floats(reader: Reader) -> Iterator[str]:
    for batch in reader.some(thinned(np.arange(reader.traces), 16)):
        file = batch.file
        if file.code not in (IBM, IEEE) or file.seg2:
            continue
        if looks_like_the_other_float(batch.data, file.code, file.sample_order):
            stated, other = ("IBM", "IEEE") if file.code == IBM else ("IEEE", "IBM")
            yield (
                f"{file.path}: the samples are declared as {stated} floats, but their bits look like {other} floats. "
                f"They were read as {stated}. If the amplitudes look wrong, pass --floats {other.lower()}."
            )


def classify(reader: Reader, table: HeaderTable, amendments: Amendments) -> Kinds:
    wanted = reader.options.trace_code
    seismic, dead = map(amendments.kept, table.by_code(wanted))
    live = seismic & ~table.blank
    if not live.any():
        codes = ", ".join(map(str, np.unique(table.code)[:8]))
        cause = "every seismic trace is all zero or NaN. Check the file"
        if not seismic.any():
            cause = (
                f"their trace codes (bytes 29-30) are {codes}. If one of those means seismic, pass it as --trace-code"
            )
        raise InputError(f"{reader.name} has no live trace among its {reader.traces:,}: {cause}.")
    codes_found = np.unique(np.maximum(table.code[live], 1))
    if wanted is None and len(codes_found) > 1:
        other = int((live & (table.code == codes_found[-1])).argmax())
        raise InputError(
            f"{reader.name} mixes components: trace codes (bytes 29-30) {', '.join(map(str, codes_found))}, the last "
            f"first in {reader.locate(other)}. Import one at a time, as in --trace-code {codes_found[0]}."
        )
    left_out = {reason: int(traces.sum()) for reason, traces in amendments.left_out.items() if traces.any()}
    return Kinds(live, ~live & (seismic | dead), left_out)


def wild_traces(reader: Reader, table: HeaderTable, live: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Mark the `live` traces far from all others. Refuse them, unless the user drops them or gave a range."""
    options = reader.options
    masks = find_wild(table.sources[live], table.receivers[live])
    kinds = ("source", table.sources, options.source_range), ("receiver", table.receivers, options.receiver_range)
    for wild, (kind, points, span) in zip(masks, kinds, strict=True):
        if span or not wild.any():
            continue
        trace, count = int(live[wild.argmax()]), int(wild.sum())
        centre, point = middle(points[live[~wild]]) if not wild.all() else 0j, points[trace]
        fault = (
            f"{reader.locate(trace)}: the {kind} is at x {point.real:.12g}, y {point.imag:.12g}, far from the others, "
            f"which lie around x {centre.real:.0f}, y {centre.imag:.0f}."
        ) + f" So are those of {count - 1:,} more traces." * (count > 1)
        if not options.drop_wild:
            raise InputError(
                f"{fault} Pass --drop-wild to leave such traces out, or correct their headers. If the position is "
                f"right, give a --{kind}-range that holds it."
            )
        warnings.append(f"{fault} Dropped.")
    if (wild := masks[0] | masks[1]).all():
        raise InputError(
            f"{reader.name}: no trace has usable coordinates. `seispipe info` shows what the headers hold."
        )
    return wild


def plausible_dead(table: HeaderTable, sane: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Return the numbers of the dead traces whose coordinates were filled in, and lie with the live ones'."""
    for points in (table.sources, table.receivers):
        if len(dead) and points[sane].all():
            dead = dead[points[dead] != 0]
    if not len(dead):
        return dead
    both = np.concatenate([sane, dead])
    wild = np.logical_or(*find_wild(table.sources[both], table.receivers[both]))
    return dead[~wild[len(sane) :]]
