"""Algorithm 4 at true positions: a task for each tile and batch of slices, which share their sampling.

A task leaves a file in `fitted`, with its guesses at the tile's scored traces, then its model at the known ones, and
then at the targets.
"""

import json
import time

import numpy as np

from seispipe.formats.store.log import SliceLog
from seispipe.formats.table.modelled import write_model
from seispipe.methods.scattered.fit import FULL_FIT, QUICK_FIT
from seispipe.methods.scattered.model import Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.solve import BandSolver, ScatterSolution
from seispipe.methods.scattered.tuning import tune_scattered
from seispipe.methods.transforms.offset_gain import balancing_of
from seispipe.methods.trial.held_out import Split
from seispipe.pipeline.listing import LowRankFit, Tile
from seispipe.pipeline.state.entries import Entries, EntryFiles
from seispipe.pipeline.state.partition import Batch
from seispipe.pipeline.tables.listing import TableListing, TableTile
from seispipe.solvers.team import Team


class TableFit(LowRankFit):
    def __init__(self, listing: TableListing) -> None:
        self.listing, self.attempt, self.partition = listing, listing.attempt, listing.attempt.partition
        self.batches = self.partition.band_batches
        self.files = EntryFiles(self.attempt.paths.folder / "fitted", self.batches)

    def tune(self, anchor: int, team: Team) -> None:
        tile = self.listing.tile(self.partition.middle_tile)
        gains = self.attempt.slicing.gains(self.listing.on_map(tile.known.traces))
        smoothness = tune_scattered(self._problems(tile, [anchor])[0], gains, self.partition.settings)
        self.attempt.mark_done("tune", anchor, json.dumps(smoothness).encode())

    def ready_solves(self, anchor: int, solved: set[int]) -> list[int]:
        own = [at for at, batch in enumerate(self.batches) if self.partition.anchors[batch[0]] == anchor]
        return [tile * len(self.batches) + at for at in own for tile in range(len(self.partition.tiles))]

    def solve(self, number: int, team: Team) -> None:
        attempt, partition, started = self.attempt, self.partition, time.perf_counter()
        tile, batch = self.listing.tile(number // len(self.batches)), self.batches[number % len(self.batches)]
        smoothness = Smoothness(*json.loads(attempt.marker("tune", partition.anchors[batch[0]]).read()))
        split = Split(tile.training, tile.scored_places) if len(tile.scored) else None
        full_fits = self.listing.cuts.full_fits
        efforts = [FULL_FIT if full_fits is None or index in full_fits else QUICK_FIT for index in batch]
        solver = BandSolver(tile.known, tile.targets, smoothness, partition.settings, split)
        solutions = solver.solve(self._problems(tile, batch), efforts)
        attempt.check_still_wanted()
        if partition.keep == "factors":
            for index, solution in zip(batch, solutions, strict=True):
                write_model(attempt.paths.output, partition.band[index], solution.model.unfolded())
        entries = Entries.zeros(len(tile.scored) + len(tile.known) + len(tile.targets), len(batch))
        for column, solution in enumerate(solutions):
            entries.values[:, column] = np.r_[solution.held_out, solution.fitted, solution.new]
            rejected = np.r_[solution.rejected[tile.scored_places], solution.rejected]
            entries.rejected[: len(rejected), column] = rejected
        self.files.write(tile.number, batch, entries)
        seconds = (time.perf_counter() - started) / len(batch)
        logs = [self._log(*pair, seconds).model_dump(mode="json") for pair in zip(batch, solutions, strict=True)]
        attempt.mark_done("solve", number, json.dumps(logs).encode())

    def _problems(self, tile: TableTile, slices: Batch) -> list[TraceProblem]:
        spectra = self.listing.read_spectra(tile, slices)
        return [TraceProblem.of(tile.known, values, tile.suspect, self.partition.settings) for values in spectra.T]

    def _log(self, index: int, solution: ScatterSolution, seconds: float) -> SliceLog:
        return self.partition.slice_log(
            index,
            settings=solution.settings.model_dump() | {"balancing": balancing_of(self.attempt.slicing)},
            rank=solution.model.factors.rank,
            rejected_share=float(solution.rejected.mean()),
            level=solution.level,
            converged=solution.result.converged,
            objective=[step.objective for step in solution.result.history],
            seconds=seconds,
        )

    def _tile_logs(self, tile: int) -> list[SliceLog]:
        texts = self.attempt.read_markers("solve", range(tile * len(self.batches), (tile + 1) * len(self.batches)))
        return sorted((SliceLog(**log) for text in texts for log in json.loads(text)), key=lambda log: log.bin)

    def logs(self) -> list[SliceLog]:
        """Return each slice's log. Its settings and its objective are those of the middle tile."""
        logs = []
        for tiles in zip(*map(self._tile_logs, range(len(self.partition.tiles))), strict=True):
            facts = {key: float(np.mean([getattr(log, key) for log in tiles])) for key in ("rejected_share", "level")}
            facts["seconds"] = sum(log.seconds for log in tiles)
            logs.append(tiles[self.partition.middle_tile].model_copy(update=facts))
        return logs

    def with_local_share(self, log: SliceLog, share: float) -> SliceLog:
        return log.model_copy(update={"local_share": share, "settings": log.settings | {"blend": share}})

    def at_known(self, tile: Tile, slices: Batch) -> tuple[Entries, list[float]]:
        rows, logs = range(len(tile.scored), len(tile.scored) + len(tile.known)), self._tile_logs(tile.number)
        return self.files.read(tile.number, rows, slices), [logs[index].level for index in slices]

    def at_targets(self, tile: Tile, slices: Batch) -> np.ndarray:
        first = len(tile.scored) + len(tile.known)
        return self.files.read(tile.number, range(first, first + len(tile.targets)), slices).values

    def at_scored(self) -> Entries:
        count, slices = len(self.listing.scored.positions), range(len(self.partition.band))
        return self.files.merged(self.listing.scored_pieces, count, slices)
