"""Positions for traces whose headers have none: from geometry files, or from offsets and a shot interval."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.geometry import Matching
from seispipe.formats.positions.stations import TraceNumbers, seconds_in_year
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.amend.station_fields import StationWriter
from seispipe.formats.segy.amend.station_kinds import choose_component, mark_killed, unlike_stations
from seispipe.formats.segy.ingest.coordinates import PROJECT
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.wild import middle
from seispipe.geometry.table.positions import ordinals
from seispipe.geometry.units import FOOT

# In map units. Crustal surveys have such offsets, but their stations spread as widely.
FAR_APART = 1e5


def place_by_geometry(
    reader: Reader, table: HeaderTable, matching: Matching, placed: np.ndarray, live: np.ndarray, amendments: Amendments
) -> None:
    """Take positions from the geometry. `placed` marks the traces that need one, and `live` those with a signal."""
    numbers = replace(_trace_numbers(reader, table, amendments.warnings), is_seismic=placed)
    matched, files = matching(numbers), ", ".join(reader.options.geometry)
    # SEG-Y can state no other units than metres and feet.
    if matched.unit not in (None, 1, FOOT) and reader.options.units == "auto":
        sources, receivers = (each.scaled(matched.unit or 1) for each in (matched.sources, matched.receivers))
        amendments.facts.append(("Units", f"of {matched.unit:g} m in the geometry became metres"))
        matched = replace(matched, sources=sources, receivers=receivers, unit=1.0)
    found, lost = matched.found, np.flatnonzero(live & ~matched.found)
    if len(lost):
        kind = "source" if matched.source_rows[lost[0]] < 0 else "receiver"
        example = (
            f"The first is {reader.locate(lost[0])}: record {numbers.record[lost[0]]}, channel "
            f"{numbers.channel[lost[0]]}, which has no {kind} there."
        )
        if len(lost) == live.sum():
            raise InputError(
                f"No trace of {reader.name} is in {files}. {example} {' '.join(matched.warnings[:1])} The records "
                "(bytes 9-12) and channels (bytes 13-16) must be numbered as in the geometry."
            )
        amendments.warnings.append(f"Left out {counted(len(lost), 'live trace')} with no place in {files}. {example}")
    amendments.leave_out(placed & ~found, "not in the geometry")
    amendments.warnings += matched.warnings
    amendments.unit = matched.unit
    table.sources[:] = np.where(found, matched.sources.points[matched.source_rows], 0)
    table.receivers[:] = np.where(found, matched.receivers.points[matched.receiver_rows], 0)
    _set_scalar(table, np.concatenate([matched.sources.points, matched.receivers.points]))
    _refuse_degrees(table, live & found, files, reader.options.units == "auto" and not matched.unit)
    _refuse_two_maps(table, live & found, files)
    amendments.facts.append(("Positions", f"of {counted(int(np.sum(live & found)), 'trace')} from {files}"))
    amendments.corrections += [
        partial(write_positions, reader, table),
        StationWriter(reader, table, matched, amendments),
    ]
    choose_component(reader, matched, live & found, amendments)
    mark_killed(reader, table, matched, live & found, amendments)
    amendments.warnings += unlike_stations(matched, live & found)


def _refuse_degrees(table: HeaderTable, live: np.ndarray, files: str, could_be: bool) -> None:
    sources, receivers = table.sources[live], table.receivers[live]
    are_small = could_be and np.abs(receivers).max() < 400
    if are_small and 200 * np.median(np.abs(receivers - sources)) < min(abs(receivers[0]), 20):
        raise InputError(f"{files}: the positions look like degrees. {PROJECT}")


def _refuse_two_maps(table: HeaderTable, live: np.ndarray, files: str) -> None:
    sources, receivers = (thinned(points[live], 10_000) for points in (table.sources, table.receivers))
    size = sum(np.median(np.abs(points - middle(points))) for points in (sources, receivers))
    if (apart := abs(middle(sources) - middle(receivers))) > max(FAR_APART, 1000 * size):
        raise InputError(
            f"{files}: the sources lie {apart:,.0f} map units from the receivers. Give both in one unit and on one "
            "map, with x and y in the same order."
        )


def _trace_numbers(reader: Reader, table: HeaderTable, warnings: list[str]) -> TraceNumbers:
    record, channel, points = table.record, table.channel, table.further[h.SHOT_POINT]
    if not record.any():
        record = points
    if not channel.any():
        channel = 1 + ordinals(np.unique(record, return_inverse=True)[1])
        warnings.append(f"{reader.name} has no channel numbers (bytes 13-16), so each record's traces count from 1.")
    # Only SEG-2 says which bytes hold the receiver's station.
    stations = h.scaled(table.further[h.RECEIVER_STATION], table.further[h.POINT_SCALAR].astype(float))
    stations = np.where(reader.by_trace(lambda file: bool(file.seg2)), stations, 0)
    times = seconds_in_year(*(table.further[field] for field in h.CLOCK)) if table.further[h.CLOCK[0]].any() else None
    return TraceNumbers(record, channel, points, stations, times)


def place_by_offsets(
    reader: Reader, table: HeaderTable, interval: float, live: np.ndarray, amendments: Amendments
) -> None:
    """Place the traces along x, with shot number 0 at the origin. `interval` is in the files' unit."""
    points = table.further[h.SHOT_POINT]
    field, numbers = (h.SHOT_POINT, points) if np.ptp(points[live]) else (h.RECORD, table.record)
    if not (np.ptp(numbers[live]) and np.ptp(table.offset[live])):
        raise InputError(
            f"{reader.name}: --shot-interval needs shot numbers that vary (bytes 17-20 or 9-12), and offsets that do "
            "(bytes 37-40). Give the positions with --geometry."
        )
    if (step := int(np.gcd.reduce(np.diff(np.unique(numbers[live]).astype(np.int64))))) > 1:
        amendments.warnings.append(
            f"The shot numbers go up by {step} or more, and --shot-interval is for one number, so the nearest shots "
            f"stand {step} intervals apart. If they were one apart, divide it by {step}."
        )
    table.sources[:] = interval * numbers
    table.receivers[:] = table.sources + _signed(table, numbers, live, amendments.warnings)
    _set_scalar(table, np.r_[np.unique(table.sources), thinned(table.receivers, 10_000)])
    amendments.facts.append(("Positions", f"on a line along x, from {h.named(field)} and the offsets"))
    amendments.corrections.append(partial(write_positions, reader, table))


def _signed(table: HeaderTable, shots: np.ndarray, live: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Return the offsets with signs. Unsigned ones of a split spread fall and then rise along its channels."""
    if (table.offset[live] < 0).any():
        return table.offset
    order, signed, is_split = np.lexsort((table.channel, table.record, shots)), table.offset.astype(float), False
    order = order[live[order] | (table.offset[order] != 0)]
    changes = np.flatnonzero(np.diff(shots[order]) | np.diff(table.record[order]))
    for first, stop in pairwise([0, *(changes + 1), len(order)]):
        offsets = table.offset[order[first:stop]]
        nearest, last = int(offsets.argmin()), len(offsets) - 1
        is_inside = 0 < nearest < last and min(offsets[0], offsets[-1]) > offsets[nearest]
        is_behind = offsets[nearest - 1] > offsets[nearest + 1] if 0 < nearest < last else nearest > 0
        signed[order[first : first + nearest + is_behind]] *= -1
        is_split |= is_inside
    taken = "Each shot's low channels were put behind it" if is_split else "The receivers were put ahead of their shot"
    warnings.append(f"The offsets have no sign. {taken}. If they lay the other way, make --shot-interval negative.")
    return signed if is_split else table.offset


def _set_scalar(table: HeaderTable, stations: np.ndarray) -> None:
    """Give the table the plainest coordinate scalar that states these positions."""
    values = stations.view(np.float64)
    table.scalar[:] = h.best_scalars(np.r_[thinned(values, 100_000), np.abs(values).max()], h.COORDINATES[0])


def write_positions(reader: Reader, table: HeaderTable, headers: np.ndarray, traces: np.ndarray) -> None:
    """Make the headers state the table's positions and their midpoints."""
    columns = np.column_stack([table.sources[traces], table.receivers[traces]]).view(np.float64)
    sx, sy, rx, ry = np.nan_to_num(columns).T
    moved = {reader.fields[name] for name in reader.options.byte}
    midpoints = dict(zip(h.MIDPOINT, ((sx + rx) / 2, (sy + ry) / 2), strict=True))
    values = {} if any(field.overlaps(other) for field in h.MIDPOINT for other in moved) else midpoints
    for name, standard, column in zip(h.COORDINATE_NAMES, h.COORDINATES, (sx, sy, rx, ry), strict=True):
        values |= {reader.fields[name]: column, standard: column}
    h.write_scaled(headers, h.SCALAR, values, table.scalar[traces].astype(np.int64))
    reader.fields["scalar"].write(headers, table.scalar[traces])
    h.UNITS.write(headers, 1)
