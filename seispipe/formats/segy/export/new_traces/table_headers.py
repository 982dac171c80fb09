"""Headers for the rows of a trace table that no file held."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.bins import BinHeaders
from seispipe.formats.segy.export.new_traces.cables import CABLE, Cables
from seispipe.formats.segy.export.new_traces.conventions import Conventions, Numbering, distinct_numbers
from seispipe.formats.segy.export.new_traces.locator import Locator
from seispipe.formats.segy.extras import Extras
from seispipe.formats.table.bins import BinLayout
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct, steadied
from seispipe.geometry.table.acquisition import SAME_STATION, Acquisition
from seispipe.geometry.table.positions import Positions, nearest, ordinals, pairs
from seispipe.geometry.targets.stations import model_shots

# How far a number may lie from a straight rule. A bin's is rounded, and a shot's peg is the one it skidded from.
BIN_TOLERANCE, PEG_TOLERANCE = 0.6, 0.3
FARTHEST_PEGS = 4


@dataclass(frozen=True, eq=False)
class Crew:
    """The traces that `extras` has headers for, on the map. `slots` are their channels, told apart by cable."""

    survey: Acquisition
    records: np.ndarray
    slots: np.ndarray
    cable_field: h.Field | None

    @classmethod
    def of(cls, extras: Extras) -> "Crew":
        numbers = [[field.read(extras.chunk(at).headers) for field in (h.RECORD, h.CHANNEL)] for at in extras.chunks()]
        (records, channels), traces = np.concatenate(numbers, axis=1), extras.positions()
        sources = steadied(traces.sources, traces.receivers, records)
        survey, cables = Acquisition(replace(traces, sources=sources)), Cables.of(extras)
        slots = cables.slots(extras, survey.shot, records, channels) if cables else channels
        return cls(survey, records, slots, cables.field if cables else None)

    def shots_at(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest recorded shot to each source, and whether it was fired there."""
        distance, shot = nearest(self.survey.sources, sources)
        return shot, distance < SAME_STATION * self.survey.spacing / 5


@dataclass(frozen=True, eq=False)
class TableHeaders:
    """Headers for `traces` on the map, given their `header_rows` in `extras` (or −1).

    The traces of bins have their `numbers`, and perhaps a `layout`.
    """

    traces: Positions
    header_rows: np.ndarray
    frame: Frame
    extras: Extras | None
    numbers: dict[str, np.ndarray]
    layout: BinLayout | None

    @cached_property
    def bins(self) -> BinHeaders | None:
        return BinHeaders(self.traces, self.numbers, self.layout, self._conventions) if self.numbers else None

    def locator(self, moved: dict[str, h.Field]) -> Locator:
        new = self.traces[self.header_rows < 0] if (self.header_rows < 0).any() else self.traces
        points = np.concatenate([new.sources, new.receivers])
        stations = np.r_[thinned(points, 5000), points[np.abs(pairs(points)).argmax(axis=0)]]
        survey = self._crew.survey if self._crew else Acquisition(self.traces[:20_000])
        frame = replace(self.frame, bearing=survey.frame.bearing)
        return Locator(frame, self._conventions, moved, stations, survey.spacing)

    def make(self, rows: np.ndarray, locator: Locator) -> np.ndarray:
        headers, traces = np.zeros((len(rows), h.HEADER), np.uint8), self.traces[rows]
        if not len(rows):
            return headers
        if self._crew and self._conventions:
            headers[:] = self._conventions.constant
            self._follow_stations(self._crew, self._conventions, headers, traces, self.slots[rows])
            self._follow_numberings(headers, traces)
        h.CODE.write(headers, locator.code)
        if self.bins:
            self.bins.stamp(headers, rows, locator)
            return headers
        h.RECORD.write(headers, self.records[rows])
        h.CHANNEL.write(headers, self.slots[rows] % CABLE)
        locator.locate(headers, traces.sources, traces.receivers)
        return headers

    @cached_property
    def records(self) -> np.ndarray:
        """Each row's record number. New shots take those that the crew left for them, or else follow the crew's."""
        sources, shot = distinct(self.traces.sources)
        first_row = np.unique(shot, return_index=True)[1]
        if not (crew := self._crew):
            return 1 + np.argsort(np.argsort(first_row))[shot]
        model, fired = crew.shots_at(sources)
        numbers = crew.records[[crew.survey.rows(each)[0] for each in model]]
        if len(new := np.flatnonzero(~fired)):
            new = new[np.argsort(first_row[new])]
            numbers[new] = distinct_numbers([self._on_pegs(h.RECORD, sources[new])], crew.records)
        return np.where(self.header_rows >= 0, crew.records[self.header_rows], numbers[shot])

    @cached_property
    def slots(self) -> np.ndarray:
        """Each row's channel number, plus `CABLE` for each cable before its own if the numbers start again on each."""
        if self.bins:
            return self.numbers["tile"].astype(np.int64)
        survey, is_new = Acquisition(self.traces), self.header_rows < 0
        if not (crew := self._crew):
            return 1 + ordinals(survey.shot)
        numbers, shots = crew.slots[self.header_rows], np.unique(survey.shot[is_new])
        if not len(shots):
            return numbers
        models = model_shots(crew.survey, np.arange(len(crew.survey.sources)), survey.sources[shots])
        for shot, model in zip(shots, models, strict=True):
            rows = survey.rows(shot)
            new, taken = rows[is_new[rows]], numbers[rows[~is_new[rows]]]
            towed_by = (survey.sources[shot] - crew.survey.sources[model]) * crew.survey.is_towed
            apart, closest = nearest(crew.survey.spread(model) + towed_by, self.traces.receivers[new])
            choices = [crew.slots[crew.survey.rows(model)[closest]]]
            # A file that leaves out dead channels leaves their numbers free.
            if len(taken) and np.ptp(taken) + 1 - len(taken) == len(new):
                free = np.setdiff1d(np.arange(taken.min(), taken.max()), taken)[: len(new)]
                choices.append(free[np.argsort(np.argsort(choices[0], kind="stable"))])
            # A new shot has the channels of its model, and perhaps more.
            is_usual = np.zeros(len(new), bool) if len(taken) else _is_nearest_to_its_channel(closest, apart)
            used = np.r_[taken, choices[0][is_usual]]
            choices.append(np.where(is_usual, choices[0], 0))
            choices[-1][~is_usual] = _next_on_each_cable(np.maximum(choices[0][~is_usual], 0) // CABLE, used)
            numbers[new] = distinct_numbers(choices, taken)
        return numbers

    @cached_property
    def order_in_shot(self) -> np.ndarray:
        """A key that sorts each shot by channel, with new traces past the end of a cable in their places along it."""
        keys, survey, is_new = self.slots.astype(float), Acquisition(self.traces), self.header_rows < 0
        if not (crew := self._crew):
            return keys
        is_added = is_new & ~np.isin(self.slots, crew.slots)
        for shot in np.unique(survey.shot[is_added]).tolist():
            rows = survey.rows(shot)
            added, usual = rows[is_added[rows]], rows[~is_added[rows]]
            if len(usual) < 2:
                continue
            apart, (end, second) = (
                each.T for each in nearest(self.traces.receivers[usual], self.traces.receivers[added], 2)
            )
            ends, seconds = usual[end], usual[second]
            is_past = apart[1] - apart[0] > 0.5 * np.abs(self.traces.receivers[ends] - self.traces.receivers[seconds])
            past = keys[ends] + np.sign(keys[ends] - keys[seconds]) * apart[0] / (2 * apart[0].max() + 1)
            keys[added[is_past]] = past[is_past]
        return keys

    @cached_property
    def _crew(self) -> Crew | None:
        return Crew.of(self.extras) if self.extras else None

    @cached_property
    def _conventions(self) -> Conventions | None:
        if not (self.extras and (crew := self._crew)):
            return None
        stations = crew.slots if crew.survey.is_towed else crew.survey.traces.receivers
        return Conventions.study(self.extras, crew.survey.traces.sources, stations)

    def _follow_stations(
        self, crew: Crew, conventions: Conventions, headers: np.ndarray, traces: Positions, slots: np.ndarray
    ) -> None:
        """Copy the fields of a recorded station or shot. A new one takes only the heights of the nearest."""
        stations, shots, tolerance = conventions.stations, conventions.shots, SAME_STATION * crew.survey.spacing / 5
        if crew.survey.is_towed:
            station, known = stations.find(slots)
            if field := crew.cable_field:
                field.write(headers, field.read(stations.rows.headers[stations.find(slots - slots % CABLE)[0]]))
        else:
            distance, station = nearest(stations.keys, traces.receivers)
            known = distance < tolerance
        distance, shot = nearest(shots.keys, traces.sources)
        kinds = (stations, station, known, h.RECEIVER_HEIGHTS), (shots, shot, distance < tolerance, h.SOURCE_HEIGHTS)
        for recorded, at, is_same, heights in kinds:
            for field in (h.HEIGHT_SCALAR, *heights):
                headers[:, field.span] = recorded.rows.headers[at, field.span]
            headers[np.ix_(is_same, recorded.steady)] = recorded.rows.headers[at[is_same]][:, recorded.steady]

    def _follow_numberings(self, headers: np.ndarray, traces: Positions) -> None:
        for field, rule in self._bin_rules.items():
            field.write(headers, rule(pairs(traces.midpoints)))
        unnumbered = h.SHOT_POINT.read(headers) == 0
        sources = traces.sources[unnumbered]
        has_rule = h.SHOT_POINT in self._peg_rules
        numbers = self._on_pegs(h.SHOT_POINT, sources) if has_rule else self._interpolate_points(sources)
        h.SHOT_POINT.write(headers, numbers, unnumbered)

    def _interpolate_points(self, sources: np.ndarray) -> np.ndarray:
        """Return source points from the two nearest shots, or 0, where no one rule holds, as on a crooked line."""
        if not (crew := self._conventions) or len(crew.shots.keys) < 2 or not len(sources):
            return np.zeros(len(sources))
        known, near = h.SHOT_POINT.read(crew.shots.rows.headers), nearest(crew.shots.keys, sources, [1, 2])[1].T
        (first, second), (start, end) = crew.shots.keys[near], known[near]
        place = (sources - first) / (second - first)
        numbers = start + place.real * (end - start)
        is_peg = (np.abs(numbers - np.rint(numbers)) < PEG_TOLERANCE) & (np.abs(place.imag) < PEG_TOLERANCE)
        # Two shots of different lines say nothing of the numbers between them.
        is_peg &= np.abs(end - start) <= FARTHEST_PEGS * np.median(np.diff(np.unique(known), prepend=known.min() - 1))
        return np.where(is_peg & ~np.isin(np.rint(numbers), known), np.rint(numbers), 0)

    @cached_property
    def _bin_rules(self) -> dict[h.Field, Numbering]:
        if not (crew := self._conventions):
            return {}
        midpoints = pairs(crew.sample.sources + crew.sample.receivers) / 2
        return crew.numberings((h.CDP, h.INLINE, h.CROSSLINE), midpoints, BIN_TOLERANCE)

    @cached_property
    def _peg_rules(self) -> dict[h.Field, Numbering]:
        crew = self._conventions
        return crew.numberings((h.RECORD, h.SHOT_POINT), pairs(crew.sample.sources), PEG_TOLERANCE) if crew else {}

    def _on_pegs(self, field: h.Field, sources: np.ndarray) -> np.ndarray:
        """Return the numbers that the crew's rule gives these positions, or 0 between its pegs."""
        numbers = self._peg_rules[field](pairs(sources)) if field in self._peg_rules else np.zeros(len(sources))
        return np.where(np.abs(numbers - np.rint(numbers)) < PEG_TOLERANCE, np.rint(numbers), 0).astype(np.int64)


def _next_on_each_cable(cables: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return slots for new channels on these cables, which count on from the highest that each cable has."""
    highest = np.zeros(max(cables.max(initial=0), taken.max(initial=0) // CABLE) + 1, np.int64)
    np.maximum.at(highest, np.maximum(taken, 0) // CABLE, np.maximum(taken, 0) % CABLE)
    return cables * CABLE + highest[cables] + 1 + ordinals(cables)


def _is_nearest_to_its_channel(channels: np.ndarray, apart: np.ndarray) -> np.ndarray:
    inwards, marked = np.argsort(apart, kind="stable"), np.zeros(len(channels), bool)
    marked[inwards[np.unique(channels[inwards], return_index=True)[1]]] = True
    return marked
