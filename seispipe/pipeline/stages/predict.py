"""The stages of the predictors besides Algorithm 4. They are tuned, predict the held-out traces, and then the new ones.

All three work from the live traces as Algorithm 4 or the trace editing has repaired them.
"""

import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.dips.lattice import on_lattice
from seispipe.methods.kinds import UNRECORDED_OFFSETS, Kind, Novelty
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.noise.eigenfilter import PATCH, without_random_noise
from seispipe.methods.noise.stacks import stack_signal
from seispipe.methods.predictors.base import Predictor
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.predictors.waves import LearntWaves
from seispipe.methods.repair import repaired_entries, without_near_source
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
# Those of the model of their signal have the second.
RECORDS, SIGNAL = "records", "signal"
# What a task holds for each trace of its tile, whatever the slices.
BYTES_A_TRACE = 200
# For each entry of a line that is denoised, and of a stack.
EIGENFILTER_SECONDS, BLOCKS_SECONDS = 2e-6, 1e-5
# Where a stack is not denoised, its noise is judged on so many traces.
JUDGED_BINS = 600


class KnownEntries(NamedTuple):
    """A tile's known traces in some slices: as recorded, as repaired, and their model with the rejections."""

    records: np.ndarray
    repaired: np.ndarray
    model: Entries

    @classmethod
    def read(cls, job: Job, tile: Tile, batch: Batch) -> "KnownEntries":
        partition, records = job.partition, job.listing.read_spectra(tile, batch)
        if partition.has_low_rank:
            model, levels = job.low_rank.at_known(tile, batch)
        else:
            model, levels = job.entry_files("edited").read(tile.number, range(len(tile.known)), batch), []
        distances = tile.known.traces.distances / tile.known.spacing
        model = model._replace(rejected=without_near_source(model.rejected, distances))
        repaired = repaired_entries(records, model.values, model.rejected, levels, partition.settings)
        if not partition.has_low_rank:  # the editing has no model but the records that it leaves
            records, model = repaired, model._replace(values=repaired)
        return cls(records, repaired.astype(records.dtype, copy=False), model)


class BatchPredictor:
    """The predictor of this `name`, through the batches of one task.

    It is made anew for each time window if it follows the frequencies, and for each band if it is tuned. Of the
    `targets` it takes those whose `kinds` it serves.
    """

    def __init__(self, job: Job, name: str, known: Scatter, targets: Positions, kinds: np.ndarray) -> None:
        self.job, self.kind, self.known, self.count = job, PREDICTORS[name], known, len(targets)
        self.rows = np.flatnonzero(np.isin(kinds, list(self.kind.serves)))
        self.targets = targets[self.rows]
        self._last: dict[int, Predictor] = {}

    def predict(self, values: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the parts of a `Prediction`. The variances are 0 if the predictor gives none."""
        partition, columns_of, fitted = self.job.partition, defaultdict(list), None
        for column, index in enumerate(batch):
            columns_of[self._owner(index)].append(column)
        guesses, variances = np.zeros((len(self.targets), len(batch)), values.dtype), np.zeros(len(self.targets))
        for owner, columns in columns_of.items():
            slices = [batch[column] for column in columns]
            if owner not in self._last:
                self._last = {owner: self.kind(self.known, self.targets, self._parameters(slices[0]))}
            some = slice(None) if len(columns) == len(batch) else columns
            prediction = self._last[owner].predict(values[:, some], partition.bins(slices))
            guesses[:, some] = prediction.values
            variances += 0 if prediction.variances is None else prediction.variances
            if prediction.fitted is not None:
                fitted = np.zeros_like(values) if fitted is None else fitted
                fitted[:, some] = prediction.fitted
        if len(self.rows) == self.count:
            return guesses, variances, fitted
        everywhere = Entries.zeros(self.count, len(batch))
        everywhere.values[self.rows], everywhere.variances[self.rows] = guesses, variances
        return everywhere.values, everywhere.variances, fitted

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
        # A leader that only denoises has no rival to be weighed against.
        untried = job.partition.recipe.leader if not job.partition.fills else None
        has_new_offset = np.isin(tile.scored_kinds, UNRECORDED_OFFSETS)
        trials = (tile.training, ~has_new_offset), (np.flatnonzero(tile.has_seen_offset), has_new_offset)
        predictors = [
            (name, seen, rows, BatchPredictor(job, name, tile.known[seen], tile.scored[rows], tile.scored_kinds[rows]))
            for name in job.partition.local_predictors
            for seen, rows in trials
            if name != untried and len(seen) and rows.any()
        ]
        for batch in batches:
            known = KnownEntries.read(job, tile, batch)
            records = _at_scored_places(tile, known.model._replace(values=known.records), batch)
            blank = {name: Entries.zeros(*records.values.shape) for name in job.partition.local_predictors}
            guesses = {name: entries._replace(rejected=records.rejected) for name, entries in blank.items()}
            for name, seen, rows, predictor in predictors:
                guesses[name].values[rows], guesses[name].variances[rows], _ = predictor.predict(
                    known.repaired[seen], batch
                )
            job.check_still_wanted()
            for name, entries in ({RECORDS: records} | guesses).items():
                job.entry_files("validated", name).write(number, batch, entries)
    job.mark_done(ValidateStage.name, part)


def predict_part(job: Job, part: int, team: Team = ALONE) -> None:
    """Store the entries of a tile's traces of the output: the blend at the new ones, and the model at the records."""
    (number, batches), partition, listing = job.partition.part(part), job.partition, job.listing
    tile, names, blends = listing.tile(number), partition.recipe.predictors, job.weighing.blends
    is_new, is_known, distances = tile.outputs == NEW, tile.outputs >= 0, tile.targets.distances
    novelty = listing.held_out.novelty(tile.targets) if listing.held_out else Novelty.of_shots(len(distances))
    predictors = {
        name: BatchPredictor(job, name, tile.known, tile.targets, novelty.kinds) for name in partition.local_predictors
    }
    for batch in batches:
        entries, guesses, fits = Entries.zeros(len(tile.outputs), len(batch)), {}, dict[int, np.ndarray]()
        known = KnownEntries.read(job, tile, batch) if len(tile.known) else None
        for at, name in enumerate(names):
            # A predictor that follows the frequencies must see all of them.
            has_share = blends.needs(at, np.concatenate(batches) if PREDICTORS[name].follows_frequencies else batch)
            if name == LowRank.name and is_new.any():
                guesses[at] = job.low_rank.at_targets(tile, batch)
            elif known and ((has_share and is_new.any()) or (name == LearntWaves.name and partition.denoises)):
                guesses[at], variances, fitted = predictors[name].predict(known.repaired, batch)
                entries.variances[is_new] += variances
                fits |= {} if fitted is None else {at: fitted}
        entries.values[is_new], spread = blends(guesses, distances, novelty, batch)
        entries.variances[is_new] = job.weighing.uncertainty(entries.variances[is_new], spread, novelty)
        signal = _signal(job, tile, batch, known, fits) if known and partition.models_signal else None
        if known:
            entries.values[is_known], entries.rejected[is_known], _ = known.model.of(tile.outputs[is_known])
        if signal and (partition.denoises or (fits and partition.recipe.leader and partition.replaces_outliers)):
            entries.values[is_known] = signal.values[tile.outputs[is_known]]
        job.check_still_wanted()
        job.entry_files("predicted").write(number, batch, entries)
        if partition.models_signal and len(tile.scored):
            job.entry_files("validated", SIGNAL).write(number, batch, _at_scored_places(tile, signal, batch))
    job.mark_done(PredictStage.name, part)


def _signal(job: Job, tile: Tile, batch: Batch, known: KnownEntries, fits: dict[int, np.ndarray]) -> Entries:
    """Return the model of the known traces' signal, which is 0 where it is not needed. `fits` are the predictors'."""
    partition = job.partition
    if partition.shape.stack:
        # To judge new traces by, the middle of one tile is enough.
        values, is_needed = np.zeros_like(known.repaired), partition.denoises or tile.number == partition.middle_tile
        if is_needed:
            scatter, rows = tile.known.patch(len(tile.known) if partition.denoises else JUDGED_BINS)
            values[rows] = stack_signal(scatter, known.repaired[rows], partition.axis)
        return known.model._replace(values=values)
    if partition.shape.line:
        gathers = on_lattice(partition.shape.line, tile.known.traces, Positions.joined([]))[0]
        # To judge new traces by, one row of patches is enough.
        rows = (np.abs(gathers.shot - len(gathers.places) / 2 + 0.5) < PATCH / 2) | partition.denoises
        values = np.zeros_like(known.repaired)
        values[rows] = without_random_noise(gathers.only(rows), known.repaired[rows])
        return known.model._replace(values=values)
    if not fits:
        return known.model
    ((waves, fitted),), recipe = fits.items(), partition.recipe
    # Beside a leader, Algorithm 4 is fitted too quickly to add anything.
    share = np.zeros(fitted.shape, np.float32)
    if not recipe.leader:
        low_rank = recipe.predictors.index(LowRank.name)
        share = job.weighing.blends.by_kind[Kind.SHOT].share_against(
            low_rank, waves, tile.known.traces.distances, batch
        )
    # Where the waves were not fitted at all, Algorithm 4 has the only model.
    share[~fitted.any(axis=1) & (not partition.denoises)] = 1
    return known.model._replace(values=fitted + share * (known.model.values - fitted))


def _at_scored_places(tile: Tile, known: Entries | None, batch: Batch) -> Entries:
    """Return the scored traces among the `known` ones. A dead one is rejected throughout."""
    places, entries = tile.scored_places, Entries.zeros(len(tile.scored_places), len(batch))
    if known:
        entries.values[places >= 0], entries.rejected[places >= 0], _ = known.of(places[places >= 0])
    entries.rejected[places < 0] = True
    return entries


def _kinds(partition: Partition) -> list[type[Predictor]]:
    return [PREDICTORS[name] for name in partition.local_predictors]


def _tile_cost(partition: Partition, targets: int) -> Cost:
    """Return the cost of predicting so many traces in all slices."""
    kinds, traces = _kinds(partition), max(map(sum, partition.tiles))
    seconds = sum(
        kind.target_seconds * len(partition.batches) + kind.entry_seconds * len(partition.band) for kind in kinds
    )
    held = traces * (BYTES_A_TRACE + BYTES_AN_ENTRY * max(map(len, partition.batches)))
    fitted = sum(live for live, _ in partition.tiles) * len(partition.band)
    seconds = seconds * targets + fitted * sum(kind.known_entry_seconds for kind in kinds)
    ways_out = () if partition.denoises else ("go without them (blend=0)",)
    return Cost(seconds, held, f"the predictors' {traces:,} traces", ways_out)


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
        partition = load.partition
        cost = _tile_cost(partition, sum(new for _, new in partition.tiles))
        filtered = sum(live for live, _ in partition.tiles) * len(partition.band) * partition.denoises
        rate = BLOCKS_SECONDS if partition.shape.stack else EIGENFILTER_SECONDS * bool(partition.shape.line)
        return cost._replace(seconds=cost.seconds + rate * filtered)
