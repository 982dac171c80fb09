"""The stage that judges the trial, in one task. It weighs the predictors, and models the errors of their blend."""

from dataclasses import replace
from itertools import compress

import numpy as np

from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.log import SliceLog
from seispipe.methods.blend import LEVELLING, RAW_LEVELLING, Blend, HeldOutGuesses
from seispipe.methods.blends import Blends, along_knots, spread_weights
from seispipe.methods.estimate.by_kind import Circumstances
from seispipe.methods.estimate.judging import PredictedRecords, fit_errors
from seispipe.methods.kinds import Kind
from seispipe.methods.noise.ground_roll import frequencies_with_ground_roll
from seispipe.methods.predictors.baseline import NearestMean
from seispipe.methods.predictors.filters import LearntFilters
from seispipe.methods.predictors.kriging import LocalKriging
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.predictors.waves import LearntWaves
from seispipe.methods.repair import POOR_MODEL
from seispipe.methods.scores import Score, power
from seispipe.methods.trial.held_out import HiddenTraces, most_scored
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
# Fewer held-out receivers or channels than this get the blend of the shots.
FEWEST_FOR_A_BLEND = 100
# The blend at the sample of scored traces.
BLENDED_FILE = "blended.npz"


def weigh_predictors(job: Job, number: int, team: Team = ALONE) -> None:
    logs = job.low_rank.logs() if job.partition.has_low_rank else edited_logs(job)
    if job.listing.held_out:
        weighing, weighed = _judged(job, logs)
    else:
        blend = _given_blend(job.partition) or _untried_blend(job.partition)
        weighing, weighed = (
            Weighing(Blends({Kind.SHOT: blend}, {}), [log.level for log in logs]),
            WeighedLogs(slices=logs),
        )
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
    first = next(name for name in partition.local_predictors if _serves(name, Kind.SHOT))
    shares = np.array([1 if name == first else STAND_BY for name in partition.recipe.predictors])
    return Blend.even(shares / shares.sum(), len(partition.band))


def _fitted_blend(
    partition: Partition, kind: Kind, held: HeldOutGuesses, nearness: np.ndarray
) -> tuple[Blend, float | None]:
    """Return the blend of the predictors that serve a kind, and the frequency below which it leaves out ground roll."""
    serves, axis = np.array([_serves(name, kind) for name in partition.recipe.predictors]), partition.axis
    names = list(compress(partition.recipe.predictors, serves))
    held, below = held._replace(guesses=list(compress(held.guesses, serves))), None
    blend = Blend.fit(held, nearness, RAW_LEVELLING if LearntFilters.name in names else LEVELLING)
    if LearntWaves.name in names:
        waves, slices = names.index(LearntWaves.name), np.arange(len(partition.band))
        blended = blend(dict(enumerate(held.guesses)), held.distances, held.in_gap, slices.tolist())
        if count := frequencies_with_ground_roll(held, held.guesses[waves], blended, axis.shape[1]):
            blend = Blend.with_one_alone(waves, slices % axis.shape[1] < count, held, nearness)
            below = axis.frequency(axis.band[count])
    return blend.among(serves), below


def _held_by_kind(job: Job, guesses: list[Entries]) -> dict[Kind, tuple[np.ndarray, HeldOutGuesses]]:
    """Return the rows of each kind in the sample of scored traces, with their guesses and records."""
    scored, records, by_kind = job.listing.scored, at_scored(job, RECORDS), {}
    for kind, rows in scored.novelty.of(slice(len(scored.weights))).groups().items():
        positions, novelty = scored.positions[rows], scored.novelty.of(rows)
        weights = (scored.weights[rows] * job.slicing.gains(positions) ** 2)[:, None].astype(np.float32)
        values, places = [each.values[rows] for each in guesses], along_knots(kind, positions.distances, novelty)
        held = HeldOutGuesses(values, records.values[rows], weights * ~records.rejected[rows], places, novelty.in_gap)
        by_kind[kind] = rows, held
    return by_kind


def _weighed(
    job: Job, logs: list[SliceLog], guesses: list[Entries], held_out: HiddenTraces, nearness: np.ndarray
) -> tuple[Blends, WeighedLogs]:
    """Fit a blend for each kind of held-out trace. The shots give the slices their scores."""
    partition, names, given = job.partition, job.partition.recipe.predictors, _given_blend(job.partition)
    by_kind, blends, weights, below = _held_by_kind(job, guesses), dict[Kind, Blend](), {}, {}
    for kind, (rows, held) in by_kind.items():
        if given and any(
            given.needs(at, range(len(logs))) and not _serves(name, kind) for at, name in enumerate(names)
        ):
            continue
        if given or (kind in (Kind.RECEIVER, Kind.CHANNEL) and len(rows) < FEWEST_FOR_A_BLEND):
            blends[kind] = given or blends[Kind.SHOT]
        else:
            own_nearness = nearness[rows] if kind == Kind.SHOT else np.ones(len(rows))
            blends[kind], below[kind] = _fitted_blend(partition, kind, held, own_nearness)
        weights[kind] = spread_weights(blends[kind], held, names.index(NearestMean.name))
    shares = {kind: blend.shares_in(by_kind[kind][1]) for kind, blend in blends.items()}
    held = by_kind[Kind.SHOT][1]
    blended = blends[Kind.SHOT](dict(enumerate(held.guesses)), held.distances, held.in_gap, range(len(logs)))
    logs = _rescored(job, logs, held, blended, shares[Kind.SHOT])
    # Without new traces, the shares are those in the held-out shots.
    counts = {kind: held_out.count(kind) + 1e-9 * (kind == Kind.SHOT) for kind in Kind}
    totals = sum(count * _signal_by_slice(logs) @ shares.get(kind, shares[Kind.SHOT]) for kind, count in counts.items())
    in_all = (
        dict(zip(names, np.divide(totals, np.sum(totals) or 1).tolist(), strict=True)) if partition.is_blended else {}
    )
    return Blends(blends, weights), WeighedLogs(slices=logs, shares=in_all, ground_roll_below=below.get(Kind.SHOT))


def _serves(name: str, kind: Kind) -> bool:
    return kind in PREDICTORS[name].serves


def _signal_by_slice(logs: list[SliceLog]) -> np.ndarray:
    return np.array([log.energies[0] if log.energies else 0 for log in logs])


def _judged(job: Job, logs: list[SliceLog]) -> tuple[Weighing, WeighedLogs]:
    listing, partition, scored, held_out = job.listing, job.partition, job.listing.scored, job.listing.held_out
    assert held_out
    names, sample, distances = partition.recipe.predictors, slice(len(scored.weights)), scored.positions.distances
    positions, guesses = scored.positions[sample], [at_scored(job, name) for name in names]
    for name, each in zip(names, guesses, strict=True):
        each.values[~np.isin(scored.novelty.kinds, list(PREDICTORS[name].serves))] = 0
    remoteness = held_out.remoteness(listing.in_own_axes(positions), is_held_out=True)
    if partition.local_predictors:
        blends, weighed = _weighed(job, logs, guesses, held_out, held_out.nearness(remoteness))
    else:
        blends, weighed = Blends({Kind.SHOT: Blend.even([1], len(logs))}, {}), WeighedLogs(slices=logs)
    blended, spread = blends(
        {at: each.values for at, each in enumerate(guesses)}, distances, scored.novelty, range(len(logs))
    )
    if partition.models_signal:
        job.check_still_wanted()
        write_arrays(job.paths.folder / BLENDED_FILE, values=blended[sample])
    listing.save_shown_shot(job.slicing.traces(blended[sample.stop :], scored.positions[sample.stop :]))
    weighed.slices = logs = [log.model_copy(update={"probe": listing.shown_shot}) for log in weighed.slices]

    shares = blends.by_kind[Kind.SHOT].mean_shares(_signal_by_slice(logs))
    has_own_variance = bool(shares @ [each.variances.any() for each in guesses] > MOSTLY)
    signal, missed = (sum(log.energies[at] for log in logs if log.energies) for at in (0, 1))
    weighing = Weighing(blends, [log.level for log in logs], None, has_own_variance, missed > POOR_MODEL * signal)
    uncertainty = weighing.uncertainty(np.sum([each.variances for each in guesses], axis=0), spread, scored.novelty)
    novelty, records = scored.novelty.of(sample), listing.read_scored()
    # A new offset that got no blend of its own was not tried.
    records[novelty.has_new_offset & ~np.isin(novelty.kinds, list(blends.by_kind))] = 0
    known = Circumstances(distances[sample], remoteness, novelty, uncertainty[sample], partition.shape.spacing)
    predicted = PredictedRecords(positions, known, records, blended[sample], guesses[0].rejected[sample])
    return replace(weighing, errors=fit_errors(predicted, job.slicing, has_own_variance)), weighed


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
