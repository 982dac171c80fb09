"""A volume together with what only its data can tell: which shots are live, and which receivers each sees."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seispipe.formats.location import Location
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.volume import Gather, Volume, open_volume
from seispipe.geometry.spreads import Axis, Geometry

SAMPLE_SHOTS = 16
SAMPLE_BYTES = 256 << 20

Mapper = Callable[[Callable[[Volume, Any], Any], Volume, list], Iterable]


@dataclass(frozen=True, eq=False)
class Survey:
    """A volume and its shots, indexed as in `geometry` by ascending position. A `live` one may prove to be empty."""

    volume: Volume
    geometry: Geometry
    live: np.ndarray

    def gathers(self, shots: Sequence[Shot]) -> Iterator[tuple[Shot, Gather]]:
        """Yield those of `shots` that hold a trace, in any order."""
        gathers = self.volume.gathers(self.geometry, [shot for shot in shots if self.live[shot]])
        return ((shot, gather) for shot, gather in gathers if gather.present.any())

    def shot(self, sx: int, sy: int) -> Gather:
        return next((gather for _, gather in self.gathers([(sx, sy)])), None) or self.blank()

    def traces(self, channels: np.ndarray) -> np.ndarray:
        """Return the samples of rows of (sx, sy, channel x, channel y). A dead trace is zero."""
        traces = np.zeros((len(channels), len(self.volume.time)), np.float32)
        shot = np.ravel_multi_index(tuple(channels[:, :2].T), self.live.shape)
        order = np.argsort(shot, kind="stable")
        rows_of = {
            (int(channels[rows[0], 0]), int(channels[rows[0], 1])): rows
            for rows in np.split(order, np.flatnonzero(np.diff(shot[order])) + 1)
            if len(rows)
        }
        for station, gather in self.gathers(list(rows_of)):
            traces[rows_of[station]] = gather.traces[tuple(channels[rows_of[station], 2:].T)]
        return traces

    def blank(self) -> Gather:
        shape = self.geometry.shot_shape
        return Gather(np.zeros((*shape, len(self.volume.time)), np.float32), np.zeros(shape, bool))

    def masks(self, name: str, shots: Sequence[Shot]) -> np.ndarray:
        """Return a result's `recorded` or `repaired` for each of `shots`."""
        found = dict(self.volume.read(name, self.geometry, shots))
        return np.array([found[shot] for shot in shots])

    def live_tiles(self, shape: tuple[int, int]) -> list[list[Shot]]:
        """Return the live shots of each tile that has any, in ascending order."""
        tiles = ([shot for shot in tile if self.live[shot]] for tile in self.volume.labels.tiles(shape))
        return [sorted(tile) for tile in tiles if tile]

    def sample(self, most: int = SAMPLE_SHOTS) -> list[Shot]:
        """Return a few live shots, spread over the survey."""
        shots = np.argwhere(self.live)
        shot_bytes = 4 * int(np.prod(self.geometry.shot_shape)) * len(self.volume.time)
        count = min(len(shots), most, max(3, SAMPLE_BYTES // shot_bytes))
        return [(sx, sy) for sx, sy in shots[(2 * np.arange(count) + 1) * len(shots) // (2 * count or 1)].tolist()]


@dataclass(frozen=True)
class ScanResult:
    """The live shots among some, and the (source, receiver) index pairs of their traces along x and along y."""

    shots: list[Shot]
    x: np.ndarray
    y: np.ndarray


def scan(volume: Volume, shots: Sequence[Shot]) -> ScanResult:
    """Find the live shots among these, and their receivers. Samples are read only where `live` does not tell."""
    everywhere = volume.labels.fixed_spread()
    if volume.marks_traces:
        masks = volume.read("live", everywhere, shots)
    else:
        masks = ((shot, gather.present) for shot, gather in volume.gathers(everywhere, shots))
    live = []
    lines: tuple[dict[int, Any], ...] = {}, {}
    for shot, mask in masks:
        if mask.any():
            live.append(shot)
            for axis, seen in enumerate(lines):
                seen[shot[axis]] = seen.get(shot[axis], False) | mask.any(axis=1 - axis)
    return ScanResult(live, *map(_pairs, lines))


def _pairs(receivers_of: dict[int, np.ndarray]) -> np.ndarray:
    source, receiver = np.nonzero(list(receivers_of.values()) or [[]])
    return np.column_stack([np.array(list(receivers_of))[source], receiver]).astype(np.int32)


def in_turn(function: Callable[[Volume, Any], Any], volume: Volume, batches: list) -> Iterable:
    return (function(volume, batch) for batch in batches)


def find_survey(volume: Volume, mapper: Mapper = in_turn, trust_marks: bool = True) -> Survey:
    """Find a volume's live shots and spread. `mapper(scan, volume, batches)` may share the scan among workers."""
    marked = Survey(volume, volume.labels.fixed_spread(), volume.marked_shots)
    if trust_marks and "live" in volume.dataset and not volume.marks_traces and marked.live.any():
        # A fixed spread holds any traces, so a sample that shows one settles the matter.
        sampled = _spread_geometry(marked.geometry, [scan(volume, marked.sample())])
        if sampled.shot_shape == marked.geometry.shot_shape and sampled.x.wanted.all() and sampled.y.wanted.all():
            return marked
    trace_bytes = 1 if volume.marks_traces else 4 * len(volume.time)
    chunks = volume.source_chunks("live" if volume.marks_traces else "amplitude")
    shot_bytes = trace_bytes * int(np.prod(marked.geometry.shot_shape))
    batches = marked.live_tiles(tile_shape(marked.geometry, volume.read_bytes // shot_bytes, chunks))
    found = list((in_turn if volume.marks_traces else mapper)(scan, volume, batches))
    live = np.zeros_like(marked.live)
    for seen in found:
        live[tuple(np.array(seen.shots, int).reshape(-1, 2).T)] = True
    if not live.any():
        raise volume.no_live_trace()
    return Survey(volume, _spread_geometry(marked.geometry, found), live)


def tile_shape(geometry: Geometry, shots: int, chunks: tuple[int, int] = (1, 1)) -> tuple[int, int]:
    """Return the shape of a box of whole chunks, near to square, with about this many shots."""
    count_x, count_y = geometry.source_shape
    along_y = max(int(np.sqrt(shots)), shots // count_x)
    along_y = min(count_y, max(1, along_y // chunks[1]) * chunks[1]) if along_y < count_y else count_y
    return min(count_x, max(1, shots // along_y // chunks[0]) * chunks[0]), along_y


def _spread_geometry(whole: Geometry, found: Sequence[ScanResult]) -> Geometry:
    x, y = np.concatenate([seen.x for seen in found]).T, np.concatenate([seen.y for seen in found]).T
    return Geometry(
        Axis.around(whole.x.sources, whole.x.receivers, (x[0], x[1])),
        Axis.around(whole.y.sources, whole.y.receivers, (y[0], y[1])),
    )


def open_survey(given: str | os.PathLike[str] | Location | xr.Dataset) -> Survey:
    """Open any valid 5D input as a survey, a result included."""
    return find_survey(open_volume(given))
