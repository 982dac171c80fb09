"""The stage in which a block of the output is put together from its records and entries, graded and stored."""

import numpy as np

from seispipe.formats.store.arrays import write_arrays
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.by_kind import Circumstances
from seispipe.methods.estimate.tally import Tally, grade
from seispipe.methods.faults.kinds import Fault, flagged
from seispipe.methods.noise.profile import NoiseProfile
from seispipe.methods.noise.removed import Removed
from seispipe.methods.repair import repair_traces
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.listing import Finished, OutputRows
from seispipe.pipeline.stages.base import Launch, Stage, Workload
from seispipe.solvers.team import ALONE, Team

# For each sample that a method without slices repairs.
SPARSE_SECONDS = 2e-5
# What was removed is summed by station once so many traces have gathered, which bounds its memory.
MOST_UNSUMMED = 100_000


def write_block(job: Job, block: int, team: Team = ALONE) -> None:
    """Write a block. Its marker has what its `OutputBlock` returns, its `Tally`, `Removed` and `unpredicted` count."""
    marker, partition = job.marker(WriteStage.name, block), job.partition
    if marker.exists():
        return
    output, tally, unpredicted, removed = job.output(block), Tally(), 0, []
    cells = partition.shape.spacing, bool(partition.shape.line)
    is_model = partition.settings.output != "repaired" or partition.keep == "factors"
    for rows in output.read():
        traces, faults = _traces(job, rows)
        new, snr = rows.wanted & ~rows.present, np.full(len(faults), np.nan, np.float32)
        if traces is not None and (silent := new & ~traces.any(axis=1) & ~_is_all_muted(job, rows)).any():
            new, unpredicted = new & ~silent, unpredicted + int(silent.sum())
        live = new | rows.present
        if partition.band and job.weighing.errors and new.any():
            snr[new], live[new], more = _graded(job, rows, traces, new)
            tally += more
        if traces is not None:
            traces[~live] = 0
        faults = faults * rows.present | rows.faults
        if traces is not None and (heard := rows.present | (faults > 0)).any():
            samples = (rows.stored[heard], traces[heard]) if partition.denoises else None
            places = rows.positions[heard]
            if not partition.shape.has_sources:  # a stack has bins in place of stations
                places = Positions(places.midpoints, places.midpoints)
            removed.append(Removed.of(places, faults[heard], samples))
        if sum(len(each.sources) for each in removed) > MOST_UNSUMMED:
            removed = [Removed.joined(removed, *cells)]
        repaired = (faults > 0) & rows.present & (traces is not None)
        job.check_still_wanted()
        output.write(rows, Finished(traces, live, repaired, snr, rows.are_examples if is_model else repaired))
    job.check_still_wanted()
    sums = Removed.joined(removed, *cells)
    write_arrays(marker, unpredicted=unpredicted, **output.close(), **vars(tally), **vars(sums))


def _traces(job: Job, rows: OutputRows) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the output's traces, unless only the factors are kept, and the faults that the model shows in records."""
    settings = job.partition.settings
    if settings.method != "lowrank":
        from seispipe.methods.sparse.repair import repair_gather

        gather = rows.records.reshape(*rows.shape, -1), rows.present.reshape(rows.shape)
        traces, repaired = repair_gather(*gather, settings, rows.positions.distances.reshape(rows.shape))
        return rows.with_own_tops(traces.reshape(rows.records.shape)), flagged(Fault.NOISY, repaired.ravel())
    if rows.entries is None:
        return None, np.zeros_like(rows.faults)
    model = rows.entries.values, rows.entries.rejected, job.weighing.levels
    traces, faults = repair_traces(
        rows.records, rows.present, *model, rows.positions, job.slicing, settings, rows.neighbours, job.weighing.is_poor
    )
    if job.partition.denoises and (present := rows.present).any():
        parts = traces[present], job.slicing.traces(rows.entries.values[present], rows.positions[present])
        # With too few shots for a trial, these traces must speak for themselves.
        profile = job.assessment.profile or NoiseProfile.fit(*parts, job.partition.shape.has_sources)
        signal = profile.signal(*parts)
        traces[present] = signal + np.float32(settings.add_back) * (rows.stored[present] - signal)
    is_plain_model = settings.output == "model" and not job.partition.mute
    return traces if is_plain_model else rows.with_own_tops(traces), faults


def _is_all_muted(job: Job, rows: OutputRows) -> np.ndarray:
    mute, time = job.partition.mute, job.records.time
    return mute.tops(rows.positions.distances, time) == len(time) if mute else np.zeros(len(rows.present), bool)


def _graded(
    job: Job, rows: OutputRows, traces: np.ndarray | None, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Tally]:
    """Return the `new` traces' expected SNR, which of them are kept, and their tally."""
    listing, errors, positions = job.listing, job.weighing.errors, rows.positions[new]
    assert listing.held_out and errors
    own = listing.in_own_axes(positions)
    remoteness, spread = listing.held_out.remoteness(own, is_held_out=False), np.zeros(len(own))
    if listing.frame:
        remoteness = remoteness._replace(place=listing.frame.to_map(remoteness.place))
    if rows.entries:
        spread = rows.entries.variances[new]
    known = Circumstances(own.distances, remoteness, listing.held_out.novelty(own), spread, job.partition.shape.spacing)
    made = traces if traces is None or new.all() else traces[new]
    usual_depth = bins.between_lines if (bins := job.partition.bins_made) else 0
    return grade(errors, known, made, job.partition.settings.min_snr, usual_depth)


class WriteStage(Stage):
    name, title, work, reads_spectra = "write", "Writing shots", write_block, False

    def tasks(self, load: Workload) -> int:
        return load.partition.writes

    def cost(self, load: Workload) -> Cost:
        live, written = load.inventory.trace_counts(load.partition)
        cost = load.inventory.block_cost(load.partition, load.capacity, live + written)
        return (
            cost if load.partition.band else cost._replace(seconds=SPARSE_SECONDS * live * load.partition.axis.samples)
        )

    def run(self, job: Job, launch: Launch) -> None:
        job.make_room_for_output()
        super().run(job, launch)
