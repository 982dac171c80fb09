"""The stages of the predictors besides Algorithm 4. They are tuned, predict the held-out traces, and then the new ones.

All three work from the live traces as Algorithm 4 or the trace editing has repaired them.
"""

import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.predictors.base import Predictor
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.repair import repaired_entries
from seispipe.methods.trial.held_out import most_scored
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.listing import NEW, Tile
from seispipe.pipeline.room import BYTES_AN_ENTRY, USUAL_BATCH
from seispipe.pipeline.stages.base import Stage, Workload
from seispipe.pipeline.state.entries import Entries
from seispipe.pipeline.state.partition import Batch, Partition
from seispipe.solvers.team import ALONE, Team

# The files of the scored traces' own records have this prefix, as those of a predictor's guesses have its name.
RECORDS = "records"
# What a task holds for each trace of its tile, whatever the slices.
BYTES_A_TRACE = 200


class KnownEntries(NamedTuple):
    """A tile's known traces in some slices: as recorded, as repaired, and their model with the rejections."""

    records: np.ndarray
    repaired: np.ndarray
    model: Entries

    @classmethod
    def read(cls, job: Job, tile: Tile, batch: Batch) -> "KnownEntries":
        if not job.partition.has_low_rank:
            edited = job.entry_files("edited").read(tile.number, range(len(tile.known)), batch)
            return cls(edited.values, edited.values, edited)
        records, (model, levels) = job.listing.read_spectra(tile, batch), job.low_rank.at_known(tile, batch)
        repaired = repaired_entries(records, model.values, model.rejected, levels, job.partition.settings)
        return cls(records, repaired.astype(records.dtype, copy=False), model)


class BatchPredictor:
    """The predictor of this `name`, through the batches of one task.

    It is made anew for each time window if it follows the frequencies, and for each band if it is tuned.
    """

    def __init__(self, job: Job, name: str, known: Scatter, targets: Positions) -> None:
        self.job, self.kind, self.known, self.targets = job, PREDICTORS[name], known, targets
        self._last: dict[int, Predictor] = {}

    def predict(self, values: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return the two parts of a `Prediction`. The variances are 0 if the predictor gives none."""
        partition, columns_of = self.job.partition, defaultdict(list)
        for column, index in enumerate(batch):
            columns_of[self._owner(index)].append(column)
        guesses, variances = np.zeros((len(self.targets), len(batch)), values.dtype), np.zeros(len(self.targets))
        for owner, columns in columns_of.items():
            slices = [batch[column] for column in columns]
            if owner not in self._last:
                self._last = {owner: self.kind(self.known, self.targets, self._parameters(slices[0]))}
            some = slice(None) if len(columns) == len(batch) else columns
            guesses[:, some], own_variances = self._last[owner].predict(values[:, some], partition.bins(slices))
            variances += 0 if own_variances is None else own_variances
        return guesses, variances

    def _owner(self, index: int) -> int:
        if self.kind.follows_frequencies:
            return index // self.job.partition.axis.shape[1]
        return self.job.partition.anchors[index] if self.kind.tuning_seconds else 0

    def _parameters(self, index: int) -> dict:
        partition = self.job.partition
        if not self.kind.tuning_seconds:
            return self.kind.first_guess(self.known, partition.settings)
        band = list(partition.bands).index(partition.anchors[index])
        return json.loads(self.job.marker(CalibrateStage.name, band).read())[self.kind.name]


def calibrate_band(job: Job, band: int, team: Team = ALONE) -> None:
    partition, tile = job.partition, job.listing.tile(job.partition.middle_tile)
    slices = thinned(np.sort(list(partition.bands.values())[band]), min(USUAL_BATCH, partition.batch)).tolist()
    values, gains = (
        KnownEntries.read(job, tile, slices).repaired,
        job.slicing.gains(job.listing.on_map(tile.known.traces)),
    )
    chosen = {kind.name: kind.tune(tile.known, values, gains, partition.settings) for kind in _kinds(partition)}
    job.mark_done(CalibrateStage.name, band, json.dumps(chosen).encode())


def validate_part(job: Job, part: int, team: Team = ALONE) -> None:
    """Store the records of a tile's scored traces, and each predictor's guess at them from the traces that are seen."""
    number, batches = job.partition.part(part)
    if job.listing.held_out and any(piece.tile == number for piece in job.listing.scored_pieces):
        tile = job.listing.tile(number)
        seen, places = tile.known[tile.training], tile.scored_places
        predictors = {name: BatchPredictor(job, name, seen, tile.scored) for name in job.partition.local_predictors}
        for batch in batches:
            known = KnownEntries.read(job, tile, batch)
            records = Entries.zeros(len(places), len(batch))
            records.values[places >= 0] = known.records[places[places >= 0]]
            records.rejected[places >= 0] = known.model.rejected[places[places >= 0]]
            records.rejected[places < 0] = True
            guesses = {name: each.predict(known.repaired[tile.training], batch) for name, each in predictors.items()}
            job.check_still_wanted()
            job.entry_files("validated", RECORDS).write(number, batch, records)
            for name, (values, variances) in guesses.items():
                job.entry_files("validated", name).write(number, batch, Entries(values, records.rejected, variances))
    job.mark_done(ValidateStage.name, part)


def predict_part(job: Job, part: int, team: Team = ALONE) -> None:
    """Store the entries of a tile's traces of the output: the blend at the new ones, and the model at the records."""
    (number, batches), blend, listing = job.partition.part(part), job.weighing.blend, job.listing
    tile, names = listing.tile(number), job.partition.recipe.predictors
    is_new, is_known, distances = tile.outputs == NEW, tile.outputs >= 0, tile.targets.distances
    in_gap = listing.held_out.in_wide_gap(tile.targets) if listing.held_out else np.zeros(len(distances), bool)
    predictors = {name: BatchPredictor(job, name, tile.known, tile.targets) for name in job.partition.local_predictors}
    for batch in batches:
        entries, guesses = Entries.zeros(len(tile.outputs), len(batch)), {}
        if len(tile.known):
            _, repaired, model = KnownEntries.read(job, tile, batch)
            entries.values[is_known], entries.rejected[is_known], _ = model.of(tile.outputs[is_known])
        for at, name in enumerate(names if is_new.any() else ()):
            # A predictor that follows the frequencies must see all of them.
            is_needed = blend.needs(at, np.concatenate(batches) if PREDICTORS[name].follows_frequencies else batch)
            if name == LowRank.name:
                guesses[at] = job.low_rank.at_targets(tile, batch)
            elif is_needed and len(tile.known):
                guesses[at], variances = predictors[name].predict(repaired, batch)
                entries.variances[is_new] += variances
        entries.values[is_new] = blend(guesses, distances, in_gap, batch)
        job.check_still_wanted()
        job.entry_files("predicted").write(number, batch, entries)
    job.mark_done(PredictStage.name, part)


def _kinds(partition: Partition) -> list[type[Predictor]]:
    return [PREDICTORS[name] for name in partition.local_predictors]


def _tile_cost(partition: Partition, targets: int) -> Cost:
    """Return the cost of predicting so many traces in all slices."""
    kinds, traces = _kinds(partition), max(map(sum, partition.tiles))
    seconds = sum(
        kind.target_seconds * len(partition.batches) + kind.entry_seconds * len(partition.band) for kind in kinds
    )
    held = traces * (BYTES_A_TRACE + BYTES_AN_ENTRY * max(map(len, partition.batches)))
    return Cost(seconds * targets, held, f"the predictors' {traces:,} traces", ("go without them (blend=0)",))


class CalibrateStage(Stage):
    name, title, work = "calibrate", "Tuning predictors", calibrate_band

    def tasks(self, load: Workload) -> int:
        return len(load.partition.bands) if any(kind.tuning_seconds for kind in _kinds(load.partition)) else 0

    def cost(self, load: Workload) -> Cost:
        seconds = len(load.partition.bands) * sum(kind.tuning_seconds for kind in _kinds(load.partition))
        return _tile_cost(load.partition, 0)._replace(seconds=seconds)


class ValidateStage(Stage):
    name, title, work = "validate", "Cross-validating", validate_part

    def tasks(self, load: Workload) -> int:
        return load.partition.parts if load.partition.local_predictors else 0

    def cost(self, load: Workload) -> Cost:
        live = load.inventory.trace_counts(load.partition)[0]
        return _tile_cost(load.partition, min(most_scored(load.partition.axis.samples), live // 7))


class PredictStage(Stage):
    name, title, work = "predict", "Predicting new traces", predict_part

    def tasks(self, load: Workload) -> int:
        return load.partition.parts if load.partition.is_blended else 0

    def cost(self, load: Workload) -> Cost:
        return _tile_cost(load.partition, sum(new for _, new in load.partition.tiles))
