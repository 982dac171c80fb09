"""Algorithm 4 on a grid: a task for each slice. Every member of a team runs the task, and the first writes.

Besides its factors, a slice leaves `fitted/N`: its guess at each scored trace, a byte for each that says whether its
record was rejected, and a bit for each live entry that says the same. Those are a 64th of the spectra.
"""

import json
import time
from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY, FactorFiles, write_factors
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.solution import Previous, Slice, Solution
from seispipe.methods.slices.solve import choose, prepare, solve
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.pipeline.grid.listing import GridListing, GridTile
from seispipe.pipeline.grid.tiling import Box
from seispipe.pipeline.listing import NEW, LowRankFit, Tile
from seispipe.pipeline.state.entries import STORED_ENTRY_BYTES, Entries
from seispipe.pipeline.state.partition import Batch
from seispipe.solvers.factors import Factors
from seispipe.solvers.team import Team


class GridFit(LowRankFit):
    def __init__(self, listing: GridListing) -> None:
        self.listing, self.attempt, self.partition = listing, listing.attempt, listing.attempt.partition
        self.channels, self._tunings = prod(listing.geometry.shot_shape), dict[int, tuple[Choice, float]]()
        self.is_tuned = self.partition.settings.needs_tuning
        # A blend makes up for a poor slice, and many slices of a time window hold too little to pay for more searches.
        self.is_thorough = not (self.partition.is_blended or self.partition.axis.hop)

    def tune(self, anchor: int, team: Team) -> None:
        if self._is_done("tune", anchor, team):
            return
        started, settings = time.perf_counter(), self.partition.settings
        choice = choose(prepare(self._slice(anchor), settings, team), settings, self.is_thorough)
        if team.member == 0:
            self.attempt.mark_done("tune", anchor, json.dumps([choice, time.perf_counter() - started]).encode())

    def _tuning(self, anchor: int) -> tuple[Choice, float]:
        """Return a band's choice, and the seconds that it took."""
        if not self.is_tuned:
            return first_choice(self.listing.geometry, self.partition.settings), 0.0
        if anchor not in self._tunings:
            values, seconds = json.loads(self.attempt.marker("tune", anchor).read())
            self._tunings[anchor] = Choice(*values), seconds
        return self._tunings[anchor]

    def _follows_another(self, index: int) -> bool:
        """Tell whether a slice needs the solution of the one before, in its band and its window."""
        anchors = self.partition.anchors
        is_in_run = index % self.partition.axis.shape[1] > 0 and anchors[index - 1] == anchors[index]
        return is_in_run and self._tuning(anchors[index])[0].needs_previous

    def ready_solves(self, anchor: int, solved: set[int]) -> list[int]:
        return [
            index for index in self.partition.bands[anchor] if index - 1 in solved or not self._follows_another(index)
        ]

    def solve(self, number: int, team: Team) -> None:
        attempt, partition, started = self.attempt, self.partition, time.perf_counter()
        if self._is_done("solve", number, team):
            return
        choice, tuning_seconds = self._tuning(anchor := partition.anchors[number])
        previous = self._read_previous(number - 1) if self._follows_another(number) else None
        solution = solve(
            self._slice(number),
            partition.settings,
            choice,
            previous=previous,
            trial=self.listing.trial,
            may_retune=self.is_thorough,
            team=team,
        )
        bits = team.join(np.packbits(solution.rejected.reshape(len(solution.rejected), self.channels), axis=1))
        if team.member:
            return
        attempt.check_still_wanted()
        write_factors(attempt.paths.output / "qc/factors", partition.band[number], solution.factors)
        scored = (np.ascontiguousarray(trial.guesses, ENTRY), trial.rejected) if (trial := solution.trial) else ()
        (attempt.paths.folder / f"fitted/{number}").write(*scored, bits[np.argsort(self.bit_rows[self.listing.live])])
        if number + 1 in partition.anchors and self._follows_another(number + 1):
            self._write_previous(number, solution.as_previous())
        seconds = time.perf_counter() - started + tuning_seconds * (number == anchor)
        log = self._log(number, solution, int(np.bitwise_count(bits).sum()) / (len(bits) * self.channels), seconds)
        attempt.mark_done("solve", number, log.model_dump_json().encode())
        if previous:
            (attempt.paths.folder / f"chain/{number - 1}").remove()

    def _slice(self, index: int) -> Slice:
        geometry = self.listing.geometry

        def read(lines: range) -> np.ndarray:
            rest = (slice(0, size) for size in (geometry.source_shape[1], *geometry.shot_shape))
            return self.listing.read_box(Box(slice(lines.start, lines.stop), *rest), index)

        return Slice(geometry, self.listing.live, read)

    def _is_done(self, stage: str, number: int, team: Team) -> bool:
        # One member looks for all: if they saw different things, some would wait for the others forever.
        return bool(team.collect(int(team.member == 0 and self.attempt.marker(stage, number).exists()))[0])

    def _write_previous(self, index: int, previous: Previous) -> None:
        trial = previous.trial_factors or ()
        arrays = dict(zip(("left", "right", "trial_left", "trial_right"), (*previous.factors, *trial), strict=False))
        write_arrays(self.attempt.paths.folder / f"chain/{index}", **arrays)

    def _read_previous(self, index: int) -> Previous:
        arrays = read_arrays(self.attempt.paths.folder / f"chain/{index}")
        trial = Factors(arrays["trial_left"], arrays["trial_right"]) if "trial_left" in arrays else None
        return Previous(Factors(arrays["left"], arrays["right"]), trial)

    def _log(self, index: int, solution: Solution, rejected_share: float, seconds: float) -> SliceLog:
        log = self.partition.slice_log(
            index,
            settings=solution.settings.model_dump(),
            rank=solution.factors.rank,
            rejected_share=rejected_share,
            level=solution.level,
            converged=solution.converged,
            objective=[step.objective for step in solution.history],
            seconds=seconds,
        )
        return log.with_score(solution.trial.score) if solution.trial else log

    def logs(self, slices: Sequence[int] | None = None) -> list[SliceLog]:
        texts = self.attempt.read_markers("solve", list(slices or range(len(self.partition.band))))
        return list(map(SliceLog.model_validate_json, texts))

    def factors(self, logs: list[SliceLog]) -> FactorFiles:
        ranks = {log.bin: log.rank for log in logs}
        return FactorFiles(self.attempt.paths.output / "qc/factors", self.listing.geometry, ranks)

    @cached_property
    def all_factors(self) -> FactorFiles:
        return self.factors(self.logs())

    def at_known(self, tile: Tile, slices: Batch) -> tuple[Entries, list[float]]:
        assert isinstance(tile, GridTile)
        reach, logs = self.listing.tiling.reach(tile.number), self.logs(slices)
        shots = reach.shots(self.listing.live)
        rejected = Rejections(self, shots, slices)
        masks = [
            rejected.of(shot)[:, reach.cx, reach.cy][:, there].T
            for shot, there in zip(shots, tile.present, strict=True)
        ]
        model = self._model(logs, shots, reach, tile.present)
        return Entries(model, np.concatenate(masks), np.zeros(len(model))), [log.level for log in logs]

    def at_targets(self, tile: Tile, slices: Batch) -> np.ndarray:
        core, shots = self.listing.tiling.core(tile.number), self.listing.stored_shots(tile.number)
        is_new = tile.outputs.reshape(len(shots), *core.shape[2:]) == NEW
        has_new = is_new.any(axis=(1, 2))
        return self._model(self.logs(slices), shots[has_new], core, is_new[has_new])

    def _model(self, logs: list[SliceLog], shots: np.ndarray, box: Box, channels: np.ndarray) -> np.ndarray:
        """Return the model at the marked `channels` of a box, in these shots, as (trace, slice)."""
        stations = [(sx, sy) for sx, sy in shots.tolist()]
        spectra = self.factors(logs).spectra(stations)
        return np.concatenate(
            [spectra.of(shot, box.cx, box.cy)[:, own].T for shot, own in zip(stations, channels, strict=True)]
        )

    def at_scored(self) -> Entries:
        slices, count = range(len(self.partition.band)), self.scored_count
        guesses, rejected = (
            self.read_fitted(slices, 0, count, ENTRY),
            self.read_fitted(slices, count * ENTRY.itemsize, count, bool),
        )
        return Entries(guesses.T, rejected.T, np.zeros(count))

    @property
    def scored_count(self) -> int:
        return len(self.listing.trial.scored_channels) if self.listing.trial else 0

    def read_fitted(self, slices: Sequence[int], start: int, count: int, kind: np.dtype | type) -> np.ndarray:
        """Return `count` values from byte `start` of each slice's file, as (slice, value)."""
        values = np.empty((len(slices), count), kind)
        ranges = [(str(index), start, count * values.itemsize) for index in slices if count]
        for at, content in enumerate((self.attempt.paths.folder / "fitted").read_many(ranges)):
            values[at] = np.frombuffer(content, kind)
        return values

    @cached_property
    def bit_rows(self) -> np.ndarray:
        """Each live shot's row among the bits. Shots that are written together lie together."""
        rows, live = np.full(self.listing.live.shape, -1), self.listing.live
        rows[live] = np.argsort(np.argsort(self.listing.write_order[live]))
        return rows


class Rejections:
    """The rejected entries of some shots, kept as bits until a shot is asked for."""

    def __init__(self, fit: GridFit, shots: Sequence[Shot] | np.ndarray, slices: Sequence[int]) -> None:
        self.rows, self.shape, width = fit.bit_rows, fit.listing.geometry.shot_shape, -(-fit.channels // 8)
        rows = [row for row in self.rows[tuple(np.transpose(shots))].tolist() if row >= 0]
        self.first, count = min(rows, default=0), max(rows, default=-1) + 1 - min(rows, default=0)
        bits = fit.read_fitted(
            slices, fit.scored_count * STORED_ENTRY_BYTES + self.first * width, count * width, np.uint8
        )
        self.bits = bits.reshape(len(slices), count, width)

    def of(self, shot: Shot) -> np.ndarray:
        """Return a shot's mask, as (slice, channel x, channel y)."""
        if (row := self.rows[tuple(shot)]) < 0:
            return np.zeros((len(self.bits), *self.shape), bool)
        bits = np.unpackbits(self.bits[:, row - self.first], axis=1, count=prod(self.shape))
        return bits.view(bool).reshape(-1, *self.shape)
