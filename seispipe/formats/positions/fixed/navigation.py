"""Matching traces to marine navigation: by shot number or time to a shot, and by channel to one of its groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.fixed.map_units import common_unit
from seispipe.formats.positions.fixed.p190 import Groups, P190File
from seispipe.formats.positions.stations import (
    CLOCK,
    SAME_POSITION,
    Matched,
    Pegs,
    Surveyed,
    TraceNumbers,
    rows_of,
    seconds_in_year,
    unknown_details,
)
from seispipe.geometry.table.positions import group_numbers, ordinals

# The clocks of the recorder and of the navigation agree within this many seconds.
SAME_SHOT_TIME = 60


@dataclass(frozen=True, eq=False)
class Navigation:
    """The shots and groups of some P1/90 files. `places` says where each shot is written."""

    shots: Surveyed
    places: list[str]
    groups: Groups
    unit: float | None
    warnings: list[str]

    @classmethod
    def of(cls, files: Sequence[P190File]) -> "Navigation":
        unit = common_unit({file.name: file.unit for file in files}, "H2000")
        places, groups = list[str](), []
        for file in files:
            own = file.groups()
            groups.append(replace(own, shot=own.shot + len(places)))
            places += [f"{file.name}, line {line}" for line in file.shot_lines]
        if not len((joined := Groups.joined(groups)).shot):
            raise InputError(f"{files[0].name}: its receiver records hold no position. Ask for the full P1/90 file.")
        shots = Surveyed.joined([file.shots() for file in files])
        warnings = list(dict.fromkeys(warning for file in files for warning in file.warnings))
        return cls(shots, places, joined, unit, warnings)

    def match(self, traces: TraceNumbers) -> Matched:
        numbers, warnings = self._shot_numbers(traces), list(self.warnings)
        if len(idle := np.flatnonzero(~np.isin(self.shots.pegs.number, numbers))):
            first = self.places[idle[0]]
            warnings.append(f"{counted(len(idle), 'shot')} of the navigation had no trace. The first is {first}.")
        shots = self._shot_rows(numbers, traces.time)
        through, before = _groups_through_streamers(self.groups)
        self._refuse_twins(listed := self.groups.shot + 1j * through)
        groups = rows_of(listed, shots + 1j * _channels_through_streamers(traces, shots, before, warnings))
        # A file may hold far more groups than the traces need.
        used = np.unique(groups.clip(0))
        rows = np.where(groups >= 0, np.searchsorted(used, groups), -1)
        return Matched(self.shots, _as_stations(self.groups[used]), shots, rows, self.unit, warnings)

    def _shot_numbers(self, traces: TraceNumbers) -> np.ndarray:
        """Return the traces' source points if those are the navigation's shot numbers, and else their field records."""
        points, records = (
            np.isin(each, self.shots.pegs.number).sum() for each in (traces.source_station, traces.record)
        )
        is_set = np.ptp(traces.source_station) or not np.ptp(traces.record)
        return traces.source_station if is_set and 2 * points > records else traces.record

    def _shot_rows(self, numbers: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """Return each trace's shot or −1. Where sail lines share shot numbers, its time tells them apart."""
        listed = self.shots.pegs.number
        keys, key = np.unique(numbers + 1j * (0 if times is None else times), return_inverse=True)
        order = np.argsort(listed, kind="stable")
        starts, stops = np.searchsorted(listed[order], keys.real), np.searchsorted(listed[order], keys.real, "right")
        rows = np.where(stops > starts, order[starts.clip(max=len(order) - 1)], -1)
        for at in np.flatnonzero(stops > starts + 1):
            rows[at] = self._one_of(order[starts[at] : stops[at]], keys[at].imag)
        return rows[key]

    def _one_of(self, rows: np.ndarray, time: float) -> int:
        details = self.shots.details[rows]
        times = seconds_in_year(*(details[field] for field in CLOCK))
        for candidates in (rows, rows[(np.abs(times - time) <= SAME_SHOT_TIME) & (time > 0)]):
            points = self.shots.points[candidates]
            if len(points) and np.abs(points - points[0]).max() <= SAME_POSITION:
                # Of copies, the last is the one that the receivers follow.
                return int(candidates[-1])
        raise InputError(
            f"{self.places[rows[0]]} and {self.places[rows[1]]} both have shot {self.shots.pegs.number[rows[0]]:.10g}, "
            "and the traces' day and time (bytes 159-166) do not tell which is theirs. Import one sail line at a time, "
            "with only that line's P1/90 records."
        )

    def _refuse_twins(self, keys: np.ndarray) -> None:
        points = self.groups.points
        for row in np.flatnonzero(np.abs(points - points[rows_of(keys, keys)]) > SAME_POSITION)[:1]:
            raise InputError(
                f"{self.places[self.groups.shot[row]]}: this shot has group {self.groups.number[row]} twice, at "
                "different positions. Number the streamers in column 80, or restore the source record between the two."
            )


def _as_stations(groups: Groups) -> Surveyed:
    """Return groups as stations with no number, whose elevation is their depth below the sea's surface."""
    unknown = np.broadcast_to(np.nan, len(groups.points))
    elevations = -np.abs(groups.depths)
    return Surveyed(Pegs.numbered(unknown), groups.points, elevations, unknown, unknown_details(len(unknown)))


def _groups_through_streamers(groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups' numbers, counted on from one streamer to the next, and the groups ahead of each streamer."""
    streamers, streamer = np.unique(groups.streamer, return_inverse=True)
    lowest, highest = np.full(len(streamers), groups.number.max()), np.zeros(len(streamers), np.int64)
    np.minimum.at(lowest, streamer, groups.number)
    np.maximum.at(highest, streamer, groups.number)
    if lowest.max() > highest.min():
        return groups.number, lowest - lowest.min()
    before = np.cumsum(highest) - highest
    return groups.number + before[streamer], before


def _channels_through_streamers(
    traces: TraceNumbers, shot: np.ndarray, before: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Return the channels, counted on from one streamer to the next. `before` counts the groups ahead of each."""
    channels = np.where(traces.is_seismic, traces.channel, -1)
    if len(before) == 1 or channels.max() > np.diff(np.sort(before)).max():
        return channels
    channel = group_numbers(shot, traces.record, channels)
    times = np.bincount(channel)[channel]
    if times[channels >= 0].max(initial=0) == 1:
        raise InputError(
            f"The navigation has {len(before)} streamers, and the traces have the channels of one, so nothing tells "
            "which. Import all streamers together, or delete the other streamers' records from the P1/90 file."
        )
    warnings.append("The channels start again on each streamer, so each record's streamers were taken in their order.")
    # Where a streamer lacks a channel, nothing tells which one does.
    is_whole = (times == len(before)) & (channels >= 0)
    return np.where(is_whole, channels + before[ordinals(channel) % len(before)], -1)
