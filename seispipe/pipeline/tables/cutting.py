"""Cutting a trace table into tiles, and writing each task's handout."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from seispipe.formats.location import Location
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.tiles import Footprint, Tiling, extent
from seispipe.methods.estimate.hidden_rows import HiddenRows
from seispipe.methods.neighbours.scatter import Scatter, Split
from seispipe.pipeline.request import Request
from seispipe.pipeline.tables.handouts import CHANNEL, CHANNELS_FILE, Covering, Judging, Reading, Tile, Writing
from seispipe.pipeline.tables.job import Rows, TablePartition

# The live traces in a tile without its margins, and the fewest that a given size can bring that down to.
TILE_TRACES, FEWEST_IN_A_TILE = 120_000, 1000
# A tile with fewer of the survey's held-out traces holds out shots of its own too, to weigh its blend on.
FEWEST_HELD = 500


def tile_count(scatter: Scatter, request: Request) -> int:
    """Stored factors, and a given budget, are those of whole slices."""
    size = request.settings.tile
    if size == "off" or request.keep == "factors" or request.settings.sigma not in ("auto", 0):
        return 1
    if size == "auto":
        return max(1, round(len(scatter) / TILE_TRACES))
    count = prod(max(1.0, side / size) for side in extent(scatter.traces.midpoints))
    return max(1, round(min(count, len(scatter) // FEWEST_IN_A_TILE)))


@dataclass(frozen=True, eq=False)
class Cutting:
    """`scatter` has the live traces and `outputs` the rows of the output, both in the survey's own axes."""

    scatter: Scatter
    outputs: Positions
    rows: Rows
    samples: int
    count: int

    @cached_property
    def _tiling(self) -> Tiling:
        return Tiling.of(self.scatter.traces.midpoints, self.count)

    @cached_property
    def live(self) -> list[np.ndarray]:
        """Each tile's places among the live traces."""
        return self._tiling.holding(self.scatter.traces.midpoints)

    @cached_property
    def made(self) -> list[Footprint]:
        """Each tile's rows of the output. A record goes by its own position, so that its tiles hold it."""
        midpoints, place = self.outputs.midpoints, self.rows.place
        midpoints[place >= 0] = self.scatter.traces.midpoints[place[place >= 0]]
        return self._tiling.weighing(midpoints)

    @cached_property
    def trial(self) -> HiddenRows:
        return HiddenRows(self.scatter, self.outputs[self.rows.place < 0], self.samples)

    @cached_property
    def probes(self) -> list[Footprint]:
        return self._tiling.weighing(self.scatter.traces[self.trial.probe_rows].midpoints)

    @property
    def middle_tile(self) -> int:
        midpoints = self.scatter.traces.midpoints
        centres = np.array([midpoints[live].mean() for live in self.live])
        return int(np.abs(centres - midpoints.mean()).argmin())

    def write_handouts(self, folder: Location, partition: TablePartition, positions: Positions) -> None:
        """`positions` are the input's, on the map."""
        members = [np.sort(self.rows.live[live]) for live in self.live]
        # As (tile, block): where each block starts among the tile's members.
        edges = np.array(
            [np.searchsorted(rows, partition.read_rows * np.arange(partition.reads + 1)) for rows in members]
        )
        counts = np.diff(edges)
        for block in range(partition.reads):
            parts = [rows[first:stop] for rows, (first, stop) in zip(members, edges[:, block : block + 2], strict=True)]
            rows, places = np.unique(np.concatenate(parts), return_inverse=True)
            Reading(rows, positions[rows].columns, places, counts[:, block]).write(folder, block)
        for tile, (before, own) in enumerate(zip(np.cumsum(counts, axis=0) - counts, counts, strict=True)):
            self._tile(tile, np.column_stack([np.arange(partition.reads), before, own])[own > 0]).write(folder, tile)
        for block, writing in enumerate(self._writings(partition)):
            writing.write(folder, block)
        if self.trial.split:
            self._write_trial(folder, positions)
        channels = np.empty(len(self.scatter), CHANNEL)
        channels["row"], channels["suspect"] = self.rows.live, self.rows.suspect
        channels["receiver"] = self.scatter.traces.receivers
        (folder / CHANNELS_FILE).write(channels)

    def _tile(self, tile: int, sources: np.ndarray) -> Tile:
        live, made, place = self.live[tile], self.made[tile].rows, self.rows.place
        scatter = replace(self.scatter, traces=self.scatter.traces[live])
        split = self._split(scatter, live)
        probes = np.searchsorted(live[split.held], self.trial.probe_rows[self.probes[tile].rows])
        return Tile(
            traces=scatter.traces.columns,
            suspect=self.rows.suspect[live],
            sources=sources,
            order=np.argsort(np.argsort(self.rows.live[live])),
            targets=self.outputs[made[place[made] < 0]].columns,
            train=split.train,
            held=split.held,
            deep_held=self.trial.in_block[live[split.held]],
            deep_targets=self._deep_outputs[made[place[made] < 0]],
            probes=probes,
            outputs=np.where(place[made] < 0, -1, np.searchsorted(live, place[made])),
        )

    def _split(self, scatter: Scatter, live: np.ndarray) -> Split:
        """The survey's, within a tile."""
        is_trained, is_held = (mask[live] for mask in self._trial_masks)
        if (
            len(self.live) > 1
            and np.sum(is_held & ~self.trial.in_block[live]) < FEWEST_HELD
            and (own := scatter.split(1))
        ):
            is_trained &= np.isin(np.arange(len(live)), own.train)
            is_held[own.held] = True
        # A tile that lies wholly in a hidden block has nothing else to fit, and so overrates itself.
        return Split(np.flatnonzero(is_trained if is_trained.any() else ~is_trained), np.flatnonzero(is_held))

    @cached_property
    def _deep_outputs(self) -> np.ndarray:
        is_deep = np.zeros(len(self.outputs), bool)
        is_deep[self.rows.place < 0] = self.trial.is_deep
        return is_deep

    @cached_property
    def _trial_masks(self) -> np.ndarray:
        masks = np.zeros((2, len(self.scatter)), bool)
        if split := self.trial.split:
            masks[0, split.train] = masks[1, split.held] = True
        return masks

    def _writings(self, partition: TablePartition) -> Iterator[Writing]:
        wanted, skipped = self.rows.wanted, [len(probes.rows) for probes in self.probes]
        starts = np.r_[0, np.cumsum(np.bincount(self.scatter.shot))]
        shown = self.trial.probe_rows[len(self.trial.judged) :]
        for first in range(0, len(wanted.rows), partition.write_rows):
            block = slice(first, first + partition.write_rows)
            place = self.rows.place[block]
            shot = self.scatter.shot[place]
            rows, positions = np.where(place < 0, -1, wanted.rows[block]), wanted.positions[block].columns
            shots = np.column_stack([starts[shot], starts[shot + 1]])
            yield Writing(rows, positions, *_pieces(self.made, block, skipped), shots, np.isin(place, shown))

    def _write_trial(self, folder: Location, positions: Positions) -> None:
        rows, coverage = self.rows.live[self.trial.probe_rows], self.trial.coverage
        pieces = _pieces(self.probes, slice(0, len(rows)), [0] * len(self.probes))
        Judging(rows, positions[rows].columns, *pieces, *self.trial.remoteness).write(folder)
        spacings = np.array([coverage.sources.spacing, coverage.receivers.spacing])
        Covering(coverage.sources.points, coverage.receivers.points, spacings).write(folder)


def _pieces(tiles: list[Footprint], block: slice, skipped: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of a `Mosaic` of these rows, its members and its weights. `skipped` come first in each tile's files."""
    pieces, members, weights = [], [], []
    for tile, (rows, parts) in enumerate(tiles):
        first, stop = np.searchsorted(rows, [block.start, block.stop])
        if first < stop:
            pieces.append((tile, skipped[tile] + first, stop - first))
            members.append(rows[first:stop] - block.start)
            weights.append(parts[first:stop])
    return np.array(pieces), np.concatenate(members), np.concatenate(weights)
