"""Traces into a stack's cube, by their inline, crossline and offset. No samples are kept."""

from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.ingest.loading import Arrangement
from seispipe.formats.segy.ingest.selection import Kinds
from seispipe.formats.segy.ingest.summary import ImportCounts, ImportSummary, shortened
from seispipe.formats.segy.ingest.timing import common_time_axis
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.table.cube import CUBE_DIMS, MOST_CELLS, Axes, describe_axes

# The root attribute that gives the first byte of each of a cube's axes in the trace headers.
AXIS_BYTES = "segy_axis_bytes"
# A cube has at most so many cells for each trace. More would come of a wild number, or of offsets that are no classes.
SPARSEST = 30


class NoCube(InputError):
    """The headers do not number the traces as those of a stack."""


@dataclass
class CubeSummary(ImportSummary):
    axes: Axes
    fields: dict[str, h.Field]

    def layout_facts(self) -> list[tuple[str, str]]:
        places = ", ".join(f"{dim} in bytes {field}" for dim, field in self.fields.items())
        return [("Layout", f"a stack, with the {places}"), *describe_axes(self.axes, self.counts.live)]

    def to_json(self) -> dict[str, Any]:
        return {
            "layout": "stack",
            "grid": None,
            "moved": {},
            "dims": {dim: len(each) for dim, each in self.axes.items()},
        }


@dataclass
class CubeCells(Arrangement):
    summary: CubeSummary


class HeaderAxis(NamedTuple):
    """A header `field`, the ascending `values` of its axis, and each trace's place among them."""

    field: h.Field
    values: np.ndarray
    places: np.ndarray


def place_in_cube(
    reader: Reader, table: HeaderTable, kinds: Kinds, amendments: Amendments, warnings: list[str]
) -> CubeCells:
    """Give each trace its cell. A dead one whose numbers were not filled in gets none."""
    live = np.flatnonzero(kinds.live)
    fields = _axis_fields(reader, table, live)
    dead = np.flatnonzero(kinds.dead)
    for dim in fields.keys() - {"offset"}:
        numbers = table.further[fields[dim]]
        dead = dead[(numbers[dead] != 0) | (numbers[live].min() <= 1)]
    traces = np.r_[live, dead]
    axes = {dim: _axis(reader, dim, field, table.further[field][traces]) for dim, field in fields.items()}
    shape = [len(axis.values) for axis in axes.values()]
    if prod(shape) > min(SPARSEST * len(traces), MOST_CELLS):
        spans = ", ".join(f"{dim} {axis.values[0]} to {axis.values[-1]}" for dim, axis in axes.items())
        raise NoCube(
            f"{reader.name}: its {len(traces):,} traces would lie in a cube of {prod(shape):,} cells ({spans}). Leave "
            "out any wild numbers with --select. Offsets must be in classes."
        )
    cells = np.ravel_multi_index([axis.places for axis in axes.values()], shape)
    order = np.lexsort((traces, ~kinds.live[traces], cells))
    traces, cells, is_live = traces[order], cells[order], kinds.live[traces[order]]
    if len(again := np.flatnonzero(np.diff(cells[is_live]) == 0)) and reader.options.repeats == "auto":
        first, second = map(reader.locate, traces[is_live][[again[0], again[0] + 1]].tolist())
        key = " and ".join(f"{dim} (bytes {field})" for dim, field in fields.items())
        raise NoCube(
            f"{first} and {second} have the same {key}. Name the bytes that tell them apart, as in --byte inline=9 or "
            "--byte offset=25, or choose with --repeats."
        )
    time = common_time_axis(reader, table, live, warnings)
    counts = ImportCounts.of(kinds, np.zeros(len(live), int), cells[is_live], cells[is_live])
    counts.shots = counts.repeated_shots = 0
    values = {dim: axis.values for dim, axis in axes.items()}
    summary = CubeSummary(reader.name, time, counts, reader.options.repeats, shortened(warnings), values, fields)
    summary.amended = amendments.facts
    return CubeCells(traces, cells, is_live, summary)


def _axis_fields(reader: Reader, table: HeaderTable, live: np.ndarray) -> dict[str, h.Field]:
    """Return the fields that number the cells. A 2D section may go by its CDP, and tiles by their number in the bin."""
    given = {dim: h.Field(reader.options.byte[dim], "i4") for dim in CUBE_DIMS if dim in reader.options.byte}
    fields = {"inline": h.INLINE, "crossline": h.CROSSLINE} | given

    def varies(field: h.Field) -> bool:
        return bool(np.ptp(table.further[field][live].astype(float)))

    def distinct(*some: h.Field) -> int:
        return len(np.unique(np.column_stack([table.further[field][live] for field in some]), axis=0))

    if not (varies(fields["inline"]) or varies(fields["crossline"])) and "crossline" not in given and varies(h.CDP):
        fields = {"crossline": h.CDP}
    lines = fields["crossline"], fields.get("inline", h.INLINE)
    if "offset" not in given and (bins := distinct(*lines)) < len(live):
        counts = {field: distinct(*lines, field) for field in (h.OFFSET, h.NUMBER_IN_CDP)}
        # True offsets tell a bin's traces apart as well as classes do, but differ from bin to bin.
        classes = [field for field in counts if distinct(field) * bins <= SPARSEST * len(live) and counts[field] > bins]
        fields |= {"offset": max(classes, key=counts.__getitem__)} if classes else {}
    if not any(map(varies, fields.values())) and len(live) > 1:
        raise NoCube(
            f"{reader.name}: the inline (bytes {fields['inline']}), the crossline (bytes {fields['crossline']}), "
            "the CDP and the offset are the same in all traces. Find a stack's numbers with `seispipe info`, and name "
            "them, as in --byte inline=9 --byte crossline=21."
        )
    return fields


def _axis(reader: Reader, dim: str, field: h.Field, numbers: np.ndarray) -> HeaderAxis:
    """Lay out an axis, with the lines that the file lacks. It gets missing offsets too, if those are evenly spaced."""
    found, places = np.unique(numbers.astype(np.int64), return_inverse=True)
    steps = np.diff(found)
    if dim == "offset":
        # A header holds whole units, so an even step may look uneven by one.
        counts = np.rint(steps / steps[steps <= steps.min(initial=1 << 40) + 1].mean()) if len(steps) else steps
        is_even = len(steps) and counts.sum() < 2 * len(found) and np.ptp(steps / counts) <= min(1, steps.min() / 5)
        index = np.r_[0, np.cumsum(counts if is_even else np.ones(len(steps)))].astype(np.int64)
    else:
        index = (found - found[0]) // max(np.gcd.reduce(steps), 1)
    if index[-1] >= MOST_CELLS // 10:
        raise NoCube(
            f"{reader.name}: the {dim} in bytes {field} runs from {found[0]} to {found[-1]}, which is no numbering of "
            f"lines. Name the right bytes, as in --byte {dim}=9, or leave out wild numbers with --select."
        )
    return HeaderAxis(field, np.rint(np.interp(np.arange(index[-1] + 1), index, found)).astype(np.int32), index[places])
