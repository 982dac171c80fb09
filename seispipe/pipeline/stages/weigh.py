"""The stage that judges the trial, in one task. It weighs the predictors, and models the errors of their blend."""

import numpy as np

from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.log import SliceLog
from seispipe.geometry.offsets import ring_at
from seispipe.methods.blend import LEVELLING, RAW_LEVELLING, Blend, HeldOutGuesses
from seispipe.methods.estimate.judging import PredictedRecords, fit_errors
from seispipe.methods.noise.ground_roll import frequencies_with_ground_roll
from seispipe.methods.predictors.baseline import NearestMean
from seispipe.methods.predictors.filters import LearntFilters
from seispipe.methods.predictors.kriging import LocalKriging
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.waves import LearntWaves
from seispipe.methods.repair import POOR_MODEL
from seispipe.methods.scores import Score, power
from seispipe.methods.trial.held_out import most_scored
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.base import Stage, Workload
from seispipe.pipeline.stages.edit import edited_logs
from seispipe.pipeline.stages.predict import RECORDS
from seispipe.pipeline.state.entries import STORED_ENTRY_BYTES, Entries
from seispipe.pipeline.state.partition import Partition
from seispipe.pipeline.state.weighing import WeighedLogs, Weighing
from seispipe.solvers.team import ALONE, Team

# A predictor knows its own errors better than the distances can tell. That counts where it has this share of the blend.
MOSTLY = 0.7
# Without a trial, the predictors after the first have this share. It lets them fill what that one cannot.
STAND_BY = 1e-3
# The blend at the sample of scored traces.
BLENDED_FILE = "blended.npz"


def weigh_predictors(job: Job, number: int, team: Team = ALONE) -> None:
    logs = job.low_rank.logs() if job.partition.has_low_rank else edited_logs(job)
    if job.listing.held_out:
        weighing, weighed = _judged(job, logs)
    else:
        blend = _given_blend(job.partition) or _untried_blend(job.partition)
        weighing, weighed = Weighing(blend, [log.level for log in logs]), WeighedLogs(slices=logs)
    job.check_still_wanted()
    weighing.write(job.paths.folder)
    job.mark_done(WeighStage.name, number, weighed.model_dump_json().encode())


def _given_blend(partition: Partition) -> Blend | None:
    """Return the blend that the user has set, or that of Algorithm 4 alone where nothing else can have a share."""
    if (kriged := partition.settings.blend if partition.is_blended else 0) == "auto":
        return None
    shares = {LowRank.name: 1 - kriged, LocalKriging.name: kriged}
    return Blend.even([shares.get(name, 0) for name in partition.recipe.predictors], len(partition.band))


def _untried_blend(partition: Partition) -> Blend:
    """Trust the first predictor besides Algorithm 4, which has little to go by where so few shots are live."""
    first = partition.local_predictors[0]
    shares = np.array([1 if name == first else STAND_BY for name in partition.recipe.predictors])
    return Blend.even(shares / shares.sum(), len(partition.band))


def _fitted_blend(partition: Partition, held: HeldOutGuesses, nearness: np.ndarray) -> tuple[Blend, float | None]:
    """Return the blend, and the frequency below which it leaves out ground roll, if there is any."""
    names, axis = partition.recipe.predictors, partition.axis
    blend = Blend.fit(held, nearness, RAW_LEVELLING if LearntFilters.name in names else LEVELLING)
    if LearntWaves.name not in names:
        return blend, None
    waves, slices = names.index(LearntWaves.name), np.arange(len(partition.band))
    blended = blend(dict(enumerate(held.guesses)), held.distances, held.in_gap, slices.tolist())
    if not (count := frequencies_with_ground_roll(held, held.guesses[waves], blended, axis.shape[1])):
        return blend, None
    return Blend.with_one_alone(waves, slices % axis.shape[1] < count, held, nearness), axis.frequency(axis.band[count])


def _judged(job: Job, logs: list[SliceLog]) -> tuple[Weighing, WeighedLogs]:
    listing, partition, scored, held_out = job.listing, job.partition, job.listing.scored, job.listing.held_out
    assert held_out
    names, slices, sample = partition.recipe.predictors, range(len(logs)), slice(len(scored.weights))
    positions, distances = scored.positions[sample], scored.positions.distances
    remoteness = held_out.seen.remoteness(listing.in_own_axes(positions))
    guesses, blend, shares = [at_scored(job, name) for name in names], _given_blend(partition), {}
    blended, rejected, ground_roll_below = guesses[0].values, guesses[0].rejected[sample], None
    if partition.local_predictors:
        records = at_scored(job, RECORDS).of(sample)
        weights = (scored.weights * job.slicing.gains(positions) ** 2)[:, None].astype(np.float32) * ~records.rejected
        values = [each.values[sample] for each in guesses]
        held = HeldOutGuesses(values, records.values, weights, distances[sample], scored.in_block)
        if not blend:
            blend, ground_roll_below = _fitted_blend(partition, held, held_out.nearness(remoteness))
        in_gap = np.r_[scored.in_block, np.zeros(len(distances) - len(weights), bool)]
        blended = blend({at: each.values for at, each in enumerate(guesses)}, distances, in_gap, slices)
        by_slice = blend.shares_in(held)
        logs = _rescored(job, logs, held, blended[sample], by_slice)
        totals = by_slice.T @ [log.energies[0] if log.energies else 0 for log in logs]
        shares = dict(zip(names, (totals / (totals.sum() or 1)).tolist(), strict=True))
    assert blend
    with_variances = [name for name, each in zip(names, guesses, strict=True) if each.variances.any()]
    if has_own_variance := sum(shares[name] for name in with_variances) > MOSTLY:
        remoteness = remoteness._replace(variance=np.sum([each.variances[sample] for each in guesses], axis=0))
    if partition.models_signal:
        job.check_still_wanted()
        write_arrays(job.paths.folder / BLENDED_FILE, values=blended[sample])
    rings = ring_at(distances[sample] / partition.shape.spacing)
    predicted = PredictedRecords(positions, rings, remoteness, listing.read_scored(), blended[sample], rejected)
    errors = fit_errors(predicted, job.slicing, has_own_variance)
    listing.save_shown_shot(job.slicing.traces(blended[sample.stop :], scored.positions[sample.stop :]))
    logs = [log.model_copy(update={"probe": listing.shown_shot}) for log in logs]
    signal, missed = (sum(log.energies[at] for log in logs if log.energies) for at in (0, 1))
    weighing = Weighing(blend, [log.level for log in logs], errors, has_own_variance, missed > POOR_MODEL * signal)
    shares = shares if partition.is_blended else {}
    return weighing, WeighedLogs(slices=logs, shares=shares, ground_roll_below=ground_roll_below)


def at_scored(job: Job, name: str) -> Entries:
    if name == LowRank.name:
        return job.low_rank.at_scored()
    count, slices = len(job.listing.scored.positions), range(len(job.partition.band))
    return job.entry_files("validated", name).merged(job.listing.scored_pieces, count, slices)


def _rescored(
    job: Job, logs: list[SliceLog], held: HeldOutGuesses, blended: np.ndarray, shares: np.ndarray
) -> list[SliceLog]:
    """Give the slices the scores of the blend outside wide gaps. `shares` are as (slice, predictor)."""
    names = job.partition.recipe.predictors
    weights, baseline = held.weights * ~held.in_gap[:, None], held.guesses[names.index(NearestMean.name)]
    energies = np.transpose([(power(each - held.records) * weights).sum(axis=0) for each in (0, blended, baseline)])
    for row, log in zip(energies, logs, strict=True):
        if log.energies and log.energies[0]:  # a grid's slice has scored the baseline at equal offset
            row[2] = row[0] * log.energies[2] / log.energies[0]
    logs = [log.with_score(Score(*row)) for log, row in zip(logs, energies.tolist(), strict=True)]
    if not job.partition.has_low_rank:
        return [log.model_copy(update={"local_share": 1.0}) for log in logs]
    others = np.delete(shares, names.index(LowRank.name), axis=1).sum(axis=1)
    return list(map(job.low_rank.with_local_share, logs, np.round(others, 2).tolist()))


class WeighStage(Stage):
    name, title, work, reads_spectra = "weigh", "Weighing predictors", weigh_predictors, False

    def tasks(self, load: Workload) -> int:
        return int(bool(load.partition.band))

    def cost(self, load: Workload) -> Cost:
        local = len(load.partition.local_predictors)
        return held_out_cost(load, entry_copies=1 + local + 5 * bool(local), trace_copies=1, transforms=3)


def held_out_cost(load: Workload, entry_copies: int, trace_copies: int, transforms: int) -> Cost:
    """Return the cost of a task that holds copies of the scored traces, and takes them to or from the slices."""
    partition, live = load.partition, load.inventory.trace_counts(load.partition)[0]
    scored = min(most_scored(partition.axis.samples), live // 3)
    a_trace = entry_copies * STORED_ENTRY_BYTES * len(partition.band) + trace_copies * 4 * partition.axis.samples
    seconds = load.inventory.block_cost(partition, load.capacity, transforms * scored).seconds
    return Cost(seconds, scored * a_trace, f"the trial's {scored:,} held-out traces")
