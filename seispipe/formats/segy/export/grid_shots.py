"""A 5D volume's shots in order, with headers for the traces that no file held."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from seispipe.formats.expected_snr import expected_snr_of
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.cables import Cables
from seispipe.formats.segy.export.new_traces.conventions import Conventions, Numbering, distinct_numbers
from seispipe.formats.segy.export.new_traces.locator import Locator
from seispipe.formats.segy.export.outgoing import BATCH_BYTES, Outgoing, Shots, flags_of
from seispipe.formats.segy.extras import Extras, Originals, map_grid
from seispipe.formats.segy.ingest.summary import most_channels
from seispipe.formats.store.labels import SPATIAL_DIMS, Shot
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Gather
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.spreads import Axis, Geometry

NUMBERED = h.RECORD, h.CHANNEL, h.SHOT_POINT, h.CDP, h.NUMBER_IN_CDP, h.INLINE, h.CROSSLINE, h.STACK_POINT
MOST_BATCHED_SHOTS = 256


class GridShots(Shots):
    """The shots of a 5D volume, for export. `geometry` is in the grid coordinates of `frame`."""

    def __init__(self, survey: Survey) -> None:
        volume, self.survey, self.geometry = survey.volume, survey, survey.geometry
        self.frame, self.extras, self.conventions, self.warnings = Frame(), None, None, []
        self.count, self.channels = int(survey.live.sum()), int(np.prod(most_channels(survey.geometry)))
        if grid := map_grid(volume):
            self.frame = grid.frame
            if "src_y" not in volume.labels.dims:
                across = Axis.fixed(grid.y.sources.positions[:1], grid.y.receivers.positions[:1])
                self.geometry = Geometry(survey.geometry.x, across)
            if tuple(volume.labels.size(dim) for dim in SPATIAL_DIMS) == grid.shape:
                self.extras = Extras.of(volume.location)
            if self.extras:
                self.conventions = Conventions.study(self.extras, *np.divmod(self.extras.cells, self._receiver_count))
            else:
                self.warnings += [f"{volume.name} has lost its SEG-Y headers, so all traces get new ones, on the grid."]
        x, y = self.geometry.x, self.geometry.y
        axes = (x.sources, y.sources), (x.receivers, y.receivers)
        nodes = np.concatenate([np.add.outer(_subset(along), 1j * _subset(across)).ravel() for along, across in axes])
        spacing = min(min(axis.source_spacing, axis.receiver_spacing) for axis in self.geometry.axes or [x])
        self.locator = Locator(self.frame, self.conventions, self.moved, self.frame.to_map(nodes), spacing)

    def __iter__(self) -> Iterator[Outgoing]:
        for shot, gather, flags, snr in self._flagged_shots():
            channels = np.flatnonzero(gather.present)
            originals, rows = self._original_rows(*shot, channels)
            kept, made = rows >= 0, np.zeros((0, h.HEADER), np.uint8)
            if not kept.all():
                made = self._new_headers(*shot, channels[~kept], h.CHANNEL.read(originals.headers))
            traces = gather.traces.reshape(gather.present.size, -1)
            traces = traces if gather.present.all() else traces[channels]
            originals = originals[rows[kept]]
            flags = self.final_flags(flags.ravel()[channels], kept, originals)
            yield Outgoing(traces, flags, snr.ravel()[channels], kept, originals, made)

    def _flagged_shots(self) -> Iterator[tuple[Shot, Gather, np.ndarray, np.ndarray]]:
        """Yield the live shots in order, with the flag and the expected SNR of each channel."""
        survey, volume, shape = self.survey, self.survey.volume, self.geometry.shot_shape
        shots = [(sx, sy) for sx, sy in np.argwhere(survey.live).tolist()]
        step = min(MOST_BATCHED_SHOTS, max(1, BATCH_BYTES // (4 * int(np.prod(shape)) * len(volume.time))))
        for batch in (shots[first : first + step] for first in range(0, len(shots), step)):
            flags = flags_of(volume, partial(survey.masks, shots=batch), (len(batch), *shape))
            gathers, snr = dict(survey.gathers(batch)), dict(expected_snr_of(survey, batch))
            for shot, own in zip(batch, flags, strict=True):
                if shot in gathers:
                    yield shot, gathers.pop(shot), own, snr[shot]

    @property
    def _receiver_count(self) -> int:
        return len(self.geometry.x.receivers) * len(self.geometry.y.receivers)

    def _original_rows(self, sx: int, sy: int, channels: np.ndarray) -> tuple[Originals, np.ndarray]:
        """Return the shot's original rows, and for each flat channel its row among them, or −1."""
        if not self.extras:
            return Originals.empty(), np.full(len(channels), -1)
        x, y = self.geometry.x, self.geometry.y
        low = (sx * len(y.sources) + sy) * self._receiver_count
        cells = low + (x.start[sx] + channels // y.width) * len(y.receivers) + y.start[sy] + channels % y.width
        originals = self.extras.between(low, low + self._receiver_count)
        at = np.searchsorted(originals.cells, cells)
        return originals, np.where(np.append(originals.cells, -1)[at] == cells, at, -1)

    @cached_property
    def _cables(self) -> Cables | None:
        return Cables.of(self.extras) if self.extras else None

    @cached_property
    def _numberings(self) -> dict[h.Field, Numbering]:
        """The header fields that are linear in the four grid indices, with the rule of each."""
        if not (crew := self.conventions):
            return {}
        shape = (*self.geometry.source_shape, len(self.geometry.x.receivers), len(self.geometry.y.receivers))
        fields = [*NUMBERED, self._cables.field] if self._cables and self._cables.field else NUMBERED
        return crew.numberings(fields, np.column_stack(np.unravel_index(crew.sample.cells, shape)), 1e-3)

    def _new_headers(self, sx: int, sy: int, channels: np.ndarray, taken: np.ndarray) -> np.ndarray:
        """Return headers for some flat channels of a shot, whose other traces have the channel numbers `taken`."""
        x, y = self.geometry.x, self.geometry.y
        rx, ry = x.start[sx] + channels // y.width, y.start[sy] + channels % y.width
        shot = sx * len(y.sources) + sy
        headers = np.zeros((len(channels), h.HEADER), np.uint8)
        source = np.full(len(channels), self._source_node(sx, sy))
        receivers = self.frame.to_map(x.receivers[rx] + 1j * y.receivers[ry])
        ordinals = np.cumsum(self.geometry.wanted(sx, sy))[channels]
        if self.conventions:
            index = np.column_stack([np.full_like(rx, sx), np.full_like(rx, sy), rx, ry])
            self._follow_conventions(self.conventions, headers, index, source, receivers)
        h.RECORD.write(headers, self._record_numbers[shot])
        if not (self._cables and h.CHANNEL.read(headers).min() >= 1):
            h.CHANNEL.write(headers, distinct_numbers([h.CHANNEL.read(headers), ordinals], taken))
        h.CODE.write(headers, self.locator.code)
        self.locator.locate(headers, source, receivers)
        return headers

    def _follow_conventions(
        self, crew: Conventions, headers: np.ndarray, index: np.ndarray, source: np.ndarray, receivers: np.ndarray
    ) -> None:
        """Fill in what the recorded traces tell of these new ones: header fields, and surveyed positions."""
        headers[:] = crew.constant
        for field, rule in self._numberings.items():
            field.write(headers, rule(index))
        y = self.geometry.y
        station, known = crew.stations.find(index[:, 2] * len(y.receivers) + index[:, 3])
        if crew.fixed_stations:
            receivers[known] = crew.stations.rows[station[known]].receivers
        own = crew.stations.steady
        headers[np.ix_(known, own)] = crew.stations.rows.headers[station[known]][:, own]
        shot, fired = crew.shots.find(index[:1, 0] * len(y.sources) + index[:1, 1])
        if fired[0]:
            headers[:, crew.shots.steady] = crew.shots.rows.headers[shot[0], crew.shots.steady]
            source[:] = crew.shots.rows[shot].sources
            return
        nearest = crew.shots.rows.headers[np.abs(self._recorded_sources - source[0]).argmin()]
        for field in (h.HEIGHT_SCALAR, *h.SOURCE_HEIGHTS):
            headers[:, field.span] = nearest[field.span]

    @cached_property
    def _record_numbers(self) -> np.ndarray:
        """Each grid shot's record number. New ones fit into the crew's numbering if it has room, or else follow it."""
        shots = np.arange(np.prod(self.geometry.source_shape))
        if not (crew := self.conventions):
            return shots + 1
        if rule := self._numberings.get(h.RECORD):
            numbers = rule(np.column_stack([*np.divmod(shots, self.geometry.source_shape[1]), 0 * shots, 0 * shots]))
            whole = np.rint(numbers)
            if np.abs(numbers - whole).max() < 0.01 and whole.min() >= 1 and len(np.unique(whole)) == len(shots):
                return whole
        at, fired = crew.shots.find(shots)
        return np.where(fired, h.RECORD.read(crew.shots.rows.headers)[at], crew.highest[h.RECORD] + np.cumsum(~fired))

    @cached_property
    def _recorded_sources(self) -> np.ndarray:
        return self.conventions.shots.rows.sources if self.conventions else np.zeros(0, complex)

    def _source_node(self, sx: int, sy: int) -> np.ndarray:
        along, across = self.geometry.x.sources[sx], self.geometry.y.sources[sy]
        bend = np.interp(along, self._bends.real, self._bends.imag) if len(self._bends) else 0
        return self.frame.to_map(np.array(along + 1j * (across + bend)))

    @cached_property
    def _bends(self) -> np.ndarray:
        """How a crooked line's receivers stray from its axis. Empty where they only scatter about it."""
        crew, y = self.conventions, self.geometry.y
        if not (crew and crew.fixed_stations and y.is_point and len(crew.stations.keys) > 5):
            return np.zeros(0, complex)
        course = np.sort(self.frame.to_grid(crew.stations.rows.receivers)) - 1j * y.receivers[0]
        return course if np.diff(course.imag).std() < 0.5 * course.imag.std() else course[:0]


def _subset(positions: np.ndarray) -> np.ndarray:
    return np.r_[positions[0], thinned(positions, 30), positions[-1]]
