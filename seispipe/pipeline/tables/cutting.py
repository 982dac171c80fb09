"""Cutting a trace table into tiles, holding some of its traces out, and writing the rows of each task."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import write_arrays
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.tiles import Footprint, Tiling, extent
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.soundness import WITNESS_CHANNELS
from seispipe.methods.trial.in_table import TableTrial
from seispipe.pipeline.listing import NEW
from seispipe.pipeline.request import Request
from seispipe.pipeline.room import BATCH_ENTRIES
from seispipe.pipeline.state.partition import Partition, TableCuts
from seispipe.pipeline.tables import rows as files

# The live traces in a tile without its margins, and the fewest that a given size can bring that down to.
TILE_TRACES, FEWEST_IN_A_TILE = 120_000, 1000
# A task takes all the slices of a stack's tile at once, so that is small. But it has at least so many bins.
STACK_TILE_BINS = 900
# Where the records are all replaced, so many samples in the middle of a stack are kept for the report.
SHOWN_SAMPLES = 1 << 22


def tile_count(scatter: Scatter, samples: int, request: Request) -> int:
    """Return about how many tiles to cut. Stored factors, and a given budget, are those of whole slices."""
    size = request.settings.tile
    if size == "off" or request.keep == "factors" or request.settings.sigma not in ("auto", 0):
        return 1
    if size == "auto" and (stack := scatter.shape.stack):
        return ceil(len(scatter) / max(BATCH_ENTRIES // samples, STACK_TILE_BINS * len(stack.offsets)))
    if size == "auto":
        return max(1, round(len(scatter) / TILE_TRACES))
    return max(1, min(tiles_of_width(scatter, size), len(scatter) // FEWEST_IN_A_TILE))


def tiles_of_width(scatter: Scatter, metres: float) -> int:
    return round(min(prod(max(1.0, side / metres) for side in extent(scatter.traces.midpoints)), 1e18))


@dataclass(frozen=True, eq=False)
class Cutting:
    """A table in about `count` tiles. `scatter` has its live traces and `outputs` the output's, in its own axes."""

    scatter: Scatter
    outputs: Positions
    rows: files.SurveyRows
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
        rows = np.flatnonzero(self.rows.is_made | (place >= 0))
        return [Footprint(rows[own], weights) for own, weights in self._tiling.weighing(midpoints[rows])]

    @cached_property
    def trial(self) -> TableTrial:
        return TableTrial.of(self.scatter, self.outputs[self.rows.is_made], self.samples)

    @cached_property
    def _scored(self) -> list[Footprint]:
        return self._tiling.weighing(self.scatter.traces[self.trial.scored].midpoints)

    @property
    def counts(self) -> list[tuple[int, int]]:
        """The live and the new traces of each tile."""
        new = (int(np.sum(self.rows.place[made.rows] < 0)) for made in self.made)
        return list(zip(map(len, self.live), new, strict=True))

    @property
    def middle_tile(self) -> int:
        midpoints = self.scatter.traces.midpoints
        centres = np.array([midpoints[live].mean() for live in self.live])
        return int(np.abs(centres - midpoints.mean()).argmin())

    def write_rows(self, folder: Location, partition: Partition, positions: Positions) -> None:
        """Write the files of `rows.py`. `positions` are the input's, on the map."""
        cuts = partition.cuts
        assert isinstance(cuts, TableCuts)
        members = [np.sort(self.rows.live[live]) for live in self.live]
        # As (tile, block): where each block starts among the tile's members.
        edges = np.array([np.searchsorted(rows, cuts.read_rows * np.arange(partition.reads + 1)) for rows in members])
        counts = np.diff(edges)
        for block in range(partition.reads):
            parts = [rows[first:stop] for rows, (first, stop) in zip(members, edges[:, block : block + 2], strict=True)]
            rows, places = np.unique(np.concatenate(parts), return_inverse=True)
            files.ReadRows(rows, positions[rows].columns, places, counts[:, block]).write(folder, block)
        for tile, (before, own) in enumerate(zip(np.cumsum(counts, axis=0) - counts, counts, strict=True)):
            self._tile(tile, np.column_stack([np.arange(partition.reads), before, own])[own > 0]).write(folder, tile)
        for block, written in enumerate(self._written(cuts.write_rows)):
            written.write(folder, block)
        self._write_trial(folder, positions)
        channels = np.empty(len(self.scatter), files.CHANNEL)
        channels["row"], channels["suspect"] = self.rows.live, self.rows.suspect
        channels["receiver"] = self.scatter.traces.receivers
        (folder / files.CHANNELS_FILE).write(channels)

    def _tile(self, tile: int, blocks: np.ndarray) -> files.TileRows:
        live, made = self.live[tile], self.made[tile].rows
        place, seen = self.rows.place[made], self.trial.seen[live]
        return files.TileRows(
            known=self.scatter.traces[live].columns,
            seen=seen,
            scored_places=np.searchsorted(live, self.trial.scored[self._scored[tile].rows]),
            scored_kinds=self.trial.novelty.kinds[self._scored[tile].rows],
            has_seen_offset=self.trial.has_seen_offset[live],
            targets=self.outputs[made[place < 0]].columns,
            outputs=np.where(place < 0, NEW, np.searchsorted(live, place)),
            suspect=self.rows.suspect[live],
            blocks=blocks,
            order=np.argsort(np.argsort(self.rows.live[live])),
        )

    def _written(self, step: int) -> Iterator[files.WrittenRows]:
        wanted, shown = self.rows.wanted, self.trial.scored[len(self.trial.weights) :]
        if self.scatter.shape.stack:
            shown = self.scatter.patch(max(SHOWN_SAMPLES // self.samples, 1))[1]
        starts = np.r_[0, np.cumsum(np.bincount(self.scatter.shot))]
        for block in (slice(first, first + step) for first in range(0, len(wanted.rows), step)):
            place = self.rows.place[block]
            shot = self.scatter.shot[place]
            rows, positions = wanted.rows[block], wanted.positions[block].columns
            shots = np.column_stack([starts[shot], starts[shot + 1]])
            if self.scatter.shape.stack:  # whose witnesses are the adjacent bins
                shots = np.clip(place[:, None] + [-WITNESS_CHANNELS, WITNESS_CHANNELS + 1], 0, len(self.scatter))
            yield files.WrittenRows(
                rows, positions, *_spans(self.made, block), shots, np.isin(place, shown), self.rows.is_made[block]
            )

    def _write_trial(self, folder: Location, positions: Positions) -> None:
        trial = self.trial
        if not trial.held_out:
            return
        rows = self.rows.live[trial.scored]
        spans = _spans(self._scored, slice(0, len(rows)))
        files.ScoredRows(rows, positions[rows].columns, *spans, trial.weights, *trial.novelty).write(folder)
        write_arrays(folder / files.HELD_OUT_FILE, **trial.held_out.arrays())


def _spans(tiles: list[Footprint], block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the tiles that overlap a block of rows, which rows each covers, and their weights, for `MergedRows`."""
    spans, members, weights = [], [], []
    for tile, (rows, parts) in enumerate(tiles):
        first, stop = np.searchsorted(rows, [block.start, block.stop])
        if first < stop:
            spans.append((tile, first, stop - first))
            members.append(rows[first:stop] - block.start)
            weights.append(parts[first:stop])
    if not spans:  # the block lies outside a stack's outline
        return np.zeros((0, 3), int), np.zeros(0, int), np.zeros(0, np.float32)
    return np.array(spans), np.concatenate(members), np.concatenate(weights)
