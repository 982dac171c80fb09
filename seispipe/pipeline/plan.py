"""What a job will take in workers, memory, disk and time, worked out before any work."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError, counted
from seispipe.execution.runner import Capacity, TeamSize
from seispipe.formats.location import Location
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.survey import Mapper, Survey, find_survey, in_turn
from seispipe.formats.store.volume import Volume
from seispipe.geometry.matricization import matricize
from seispipe.geometry.spreads import Geometry
from seispipe.methods.estimate.judging import most_probes
from seispipe.methods.local.area import WEIGHT_BYTES
from seispipe.methods.slices import cost
from seispipe.methods.slices.layouts.choose import layout_for
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.slicing import Slicing
from seispipe.pipeline.partition import (
    COMPILER_BYTES,
    IDLE_WORKER_BYTES,
    batch_bytes,
    cut_up,
    room_for_a_task,
    room_in_a_worker,
    whole_record,
)
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.slicing import choose_slicing
from seispipe.pipeline.state.batches import MENDED
from seispipe.pipeline.state.job import GridPartition, read_saved

# A smaller slice spends its time in Python, so the threads of one process would only fight over the GIL.
SMALLEST_THREADED_SLICE = 256 << 10
# Shot-sized arrays alive at once, in the first stage and in the last.
READ_COPIES, WRITE_COPIES = 3, 7
# What the local predictor holds for each trace, and how many copies of a batch of slices.
LOCAL_BYTES, LOCAL_COPIES = 200, 3
# Copies of a batch's live entries while they are mended. By offset, a fixed spread is twice as wide as it is.
MEND_COPIES = 10
# The rates behind the rough time, for one thread of the core that `slowness` compares a machine with.
FLOPS, BYTES_A_SECOND, GATHER_BYTES_A_SECOND = 30e9, 150e6, 2e5
START_SECONDS, SLICE_SECONDS, TUNING_IN_SLICES = 8, 0.03, 16
# For one trace: following the dips in a slice, and finding its kriging weights.
DIP_SECONDS, WEIGHT_SECONDS = 2e-6, 2e-5


@dataclass(frozen=True, eq=False)
class Plan:
    """Sizes are in bytes."""

    survey: Survey
    partition: GridPartition
    capacity: Capacity
    terms: StationTerms | None = None

    @property
    def geometry(self) -> Geometry:
        return self.survey.geometry

    @property
    def samples(self) -> int:
        return len(self.survey.volume.time)

    @cached_property
    def live_shots(self) -> int:
        return int(np.count_nonzero(self.survey.live))

    @property
    def slices(self) -> int:
        return len(self.partition.band)

    @property
    def shot_bytes(self) -> int:
        return 4 * prod(self.geometry.shot_shape) * self.samples

    @property
    def slice_bytes(self) -> int:
        return ENTRY.itemsize * prod(self.geometry.shot_shape) * self.live_shots

    @cached_property
    def rank(self) -> int:
        return cost.expected_rank(self.geometry, self.partition.settings)

    def solve_bytes(self, members: int) -> int:
        return cost.peak_bytes(self.geometry, self.live_shots, self.partition.settings, members) if self.slices else 0

    @cached_property
    def fewest_members(self) -> int | None:
        """How many workers one slice needs, or None if no number would do."""
        counts = range(1, self._most_members + 1)
        return next((count for count in counts if self.solve_bytes(count) <= room_in_a_worker(self.capacity)), None)

    @property
    def _most_members(self) -> int:
        """Members share out the source lines."""
        can_split = layout_for(self.geometry).can_split and not self.capacity.shared
        return int(self.survey.live.any(axis=1).sum()) if can_split else 1

    @cached_property
    def split(self) -> int:
        if not self.slices or not layout_for(self.geometry).can_split:
            return 1
        if self.partition.settings.split != "auto":
            return self.partition.settings.split
        spare = min(self.capacity.workers // self.slices, self._most_members)
        return max(spare, self.fewest_members or 1)

    @property
    def team(self) -> TeamSize | None:
        """A slice takes whole workers if it is split, or if a worker's threads should not each take one."""
        contended = self.capacity.shared and self.slice_bytes < SMALLEST_THREADED_SLICE
        alone = contended or self.solve_bytes(1) > room_for_a_task(self.capacity)
        return TeamSize(self.split, min(self.split, self.fewest_members or 1)) if self.split > 1 or alone else None

    @property
    def local_entries(self) -> int:
        """In one slice of the local predictor, live and new."""
        return self.survey.live.size * prod(self.geometry.shot_shape) if self.partition.local_batch else 0

    @property
    def local_bytes(self) -> int:
        batch = min(self.partition.local_batch, max(map(len, self.partition.local_parts), default=0))
        predicting = self.local_entries * (LOCAL_BYTES + LOCAL_COPIES * batch * ENTRY.itemsize)
        return max(predicting, self.partition.dips_lead * MEND_COPIES * batch * self.slice_bytes)

    @property
    def kept_share(self) -> float:
        """Of an area's kriging weights, which a task keeps from batch to batch in up to half of its spare room."""
        if self.partition.follows_dips or all(len(batches) == 1 for batches in self.partition.local_batches):
            return 0
        spare = room_for_a_task(self.capacity) - self.local_bytes
        return float(np.clip(spare / 2 / (WEIGHT_BYTES * self.local_entries), 0, 1))

    @property
    def local_team(self) -> TeamSize | None:
        return TeamSize(1) if self.local_bytes > room_for_a_task(self.capacity) else None

    @cached_property
    def shot_task_bytes(self) -> int:
        """The most that a task of the first or of the last stage holds."""
        batch, volume = batch_bytes(self.capacity), self.survey.volume
        reading = volume.decoding_bytes + (batch if volume.source_chunks() != (1, 1) else 0)
        if not self.slices:
            from seispipe.methods.sparse.repair import gather_bytes

            return reading + gather_bytes((*self.geometry.shot_shape, self.samples))
        spectra = min(
            max(prod(self.partition.read_tile) * self.scratch_bytes // self.live_shots, batch), self.scratch_bytes
        )
        factors = 2 * sum(self.geometry.shot_shape) * self.rank * self.slices * ENTRY.itemsize
        factors = max(factors, min(batch, self.factor_bytes))
        channels = prod(self.geometry.shot_shape)
        probes = channels + min(most_probes(self.samples), self.live_shots * channels // 3)
        judging = probes * self.slices * (ENTRY.itemsize + 1)
        writing = max(factors, judging) + WRITE_COPIES * self.shot_bytes
        return reading + max(spectra + READ_COPIES * self.shot_bytes, writing)

    @property
    def peak_bytes(self) -> int:
        """Of one worker."""
        runs_compiled_loops = bool(self.local_entries or self.terms or (self.slices and self.geometry.is_line))
        return IDLE_WORKER_BYTES + COMPILER_BYTES * runs_compiled_loops + self.task_bytes

    @property
    def task_bytes(self) -> int:
        """Of all that one worker runs at a time."""
        threads = self.capacity.threads
        solving = self.solve_bytes(self.split) * (1 if self.team else threads)
        kept = int(self.kept_share * WEIGHT_BYTES * self.local_entries)
        predicting = (self.local_bytes + kept) * (1 if self.local_team else threads)
        return max(solving, predicting, self.shot_task_bytes * threads)

    @property
    def factor_bytes(self) -> int:
        return self.slices * sum(matricize(self.geometry).shape) * self.rank * ENTRY.itemsize

    @property
    def scratch_bytes(self) -> int:
        return self.slices * self.slice_bytes

    @property
    def output_bytes(self) -> int:
        if self.partition.keep == "factors":
            return self.factor_bytes
        return self.shot_bytes * (self.survey.live.size if self.slices else self.live_shots)

    @property
    def disk_bytes(self) -> tuple[int, int, int]:
        """Of the output, the scratch, and the factors and the local predictor's entries that wait beside the output."""
        waiting = self.slices * max(ENTRY.itemsize * self.local_entries - self.slice_bytes, 0)
        mended = self.partition.dips_lead * self.scratch_bytes * MENDED.itemsize // ENTRY.itemsize
        return self.output_bytes, self.scratch_bytes, self.factor_bytes + waiting + mended

    @property
    def output_size(self) -> str:
        shots = self.survey.live.size if self.slices else self.live_shots
        return f"{counted(shots, 'shot')}, {shots - self.live_shots:,} of them new: {format_bytes(self.output_bytes)}"

    @property
    def moved_bytes(self) -> int:
        """The records are read twice, and the spectra written and read."""
        return 2 * self.live_shots * self.shot_bytes + 2 * self.scratch_bytes + self.output_bytes

    @property
    def seconds(self) -> float:
        return START_SECONDS + self._seconds_on(self.capacity.workers, self.capacity.threads, self.split)

    @property
    def work_seconds(self) -> float:
        """Of all the tasks, on one thread."""
        return self._seconds_on(1, 1, 1)

    @property
    def _local_seconds(self) -> float:
        if self.partition.follows_dips:
            return DIP_SECONDS * self.local_entries * self.slices
        found_again = 1 - self.kept_share
        passes = sum(1 + found_again * (len(batches) - 1) for batches in self.partition.local_batches)
        return WEIGHT_SECONDS * self.local_entries * passes

    def _seconds_on(self, workers: int, each: int, split: int) -> float:
        threads, partition = workers * each, self.partition
        if not self.slices:
            return self.live_shots * self.shot_bytes / GATHER_BYTES_A_SECOND / min(threads, self.live_shots)
        one = SLICE_SECONDS + cost.flops(self.geometry, self.live_shots, partition.settings) / FLOPS / split
        at_once = max(1, workers // split) if self.team else threads
        rounds = TUNING_IN_SLICES * ceil(partition.tunings / at_once) + ceil(self.slices / at_once)
        solving = 0 if partition.dips_lead else rounds * one
        local = self._local_seconds / max(1, min(threads, len(partition.local_parts)))
        return self.moved_bytes / BYTES_A_SECOND / threads + solving + local

    @property
    def fits(self) -> bool:
        has_workers = self.split <= self.capacity.workers or self.capacity.shared
        return has_workers and self.task_bytes <= room_in_a_worker(self.capacity)

    def check(self) -> None:
        """Refuses a job that these workers cannot hold."""
        capacity = self.capacity
        if self.fits:
            return
        if self.partition.settings.split != "auto" and self.split > capacity.workers and not capacity.shared:
            raise InputError(
                f"split={self.split} needs {self.split} workers, and there are {capacity.workers}. "
                "Lower split, leave it at auto, or add workers."
            )
        ways_out = [f"give each worker {format_bytes(self._enough_memory())}"]
        if self.shot_task_bytes * capacity.threads > room_in_a_worker(capacity):
            what = f"{counted(capacity.threads, 'shot')} of {format_bytes(self.shot_bytes)} at a time"
            ways_out += ["fewer threads"] * (capacity.threads > 1)
        elif self.local_bytes > max(room_in_a_worker(capacity), self.solve_bytes(self.split)):
            what = f"the local predictor's {self.local_entries:,} traces"
            ways_out.append("go without it (blend=0)")
        else:
            members = counted(min(self.split, capacity.workers), "worker")
            what = f"a frequency slice of {format_bytes(self.slice_bytes)} on {members}"
            ways_out.append("set a lower rank")
            if self.fewest_members:
                ways_out.append(f"split it over {self.fewest_members} workers (split=auto, with that many)")
        raise InputError(
            f"A worker's memory of {format_bytes(capacity.memory)} is too little for {what}. "
            f"To run this job, {', or '.join(ways_out)}."
        )

    def _enough_memory(self) -> int:
        """By trial, because batches grow with the memory. The last step makes up for the rounding in a message."""
        memory = max(self.capacity.memory, IDLE_WORKER_BYTES)
        while not replace(self, capacity=replace(self.capacity, memory=memory)).fits:
            memory += memory // 30
        return memory + memory // 30


def make_plan(volume: Volume, request: Request, capacity: Capacity, scan: Mapper | None = None) -> Plan:
    """`scan` spreads a search for the live traces over workers. A dry run has none, and trusts the store's marks."""
    survey, sample = _sampled_survey(volume, request, scan or in_turn, trust_marks=True)
    if scan and not sample:  # all the sampled shots that are marked live proved empty
        survey, sample = _sampled_survey(volume, request, scan, trust_marks=False)
    settings = request.settings
    plain, outside = whole_record(survey, sample or [survey.blank().traces], settings)
    # Stored factors are read back through the plain FFT.
    is_plain = not (plain.band and sample) or request.keep == "factors"
    slicing, dips_lead = (Slicing(plain), False) if is_plain else choose_slicing(survey, plain, settings)
    partition = cut_up(survey, slicing.flattening, outside, settings, request.keep, capacity)
    plan = Plan(survey, partition.model_copy(update={"dips_lead": dips_lead}), capacity, slicing.terms)
    return plan if plan.fits else replace(plan, partition=partition)  # mending may be what takes too much


def _sampled_survey(
    volume: Volume, request: Request, scan: Mapper, trust_marks: bool
) -> tuple[Survey, list[np.ndarray]]:
    survey = find_survey(volume, scan, trust_marks)
    if request.settings.offsets == "all":
        survey = replace(survey, geometry=volume.labels.fixed_spread())
    gathers = dict(survey.gathers(survey.sample()))
    # Sorted, so that the band does not depend on how the input is stored.
    return survey, [gathers[shot].traces for shot in sorted(gathers)]


def recall_plan(volume: Volume, request: Request, capacity: Capacity, folder: Location) -> Plan:
    """That of the interrupted run in `folder`, on these workers. The split is the one setting that may have changed."""
    partition, survey = read_saved(folder, volume)
    return Plan(survey, partition.model_copy(update={"settings": request.settings}), capacity)
