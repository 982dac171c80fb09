"""What a job will take in workers, memory, disk and time, worked out from its stages before any work."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

from dask.utils import format_bytes

from seispipe.errors import InputError, counted
from seispipe.execution.runner import Capacity, TeamSize
from seispipe.formats.location import Location
from seispipe.formats.opening import AnyRecords
from seispipe.formats.project.reading import ProjectReader, check_project
from seispipe.formats.store.arrays import read_geometry
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Volume
from seispipe.methods.faults.stations import find_faulty_channels
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.project.known import Project
from seispipe.methods.recipe.choose import choose_recipe
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.band import whole_record
from seispipe.methods.transforms.nmo import Nmo
from seispipe.methods.transforms.slicing import Slicing
from seispipe.pipeline import room
from seispipe.pipeline.grid.inventory import GridInventory
from seispipe.pipeline.inventory import Cost, Inventory
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.base import Stage, Workload
from seispipe.pipeline.stages.order import STAGES
from seispipe.pipeline.state.attempt import GEOMETRY_FILE, read_partition
from seispipe.pipeline.state.entries import STORED_ENTRY_BYTES
from seispipe.pipeline.state.partition import Partition
from seispipe.pipeline.tables.asked import like_headers
from seispipe.pipeline.tables.inventory import TableInventory
from seispipe.pipeline.tables.rows import SurveyRows


@dataclass(frozen=True, eq=False)
class Plan:
    """A job on these workers. Sizes are in bytes. A run that resumes has no `slicing`, since that is saved."""

    inventory: Inventory
    partition: Partition
    capacity: Capacity
    slicing: Slicing | None = None

    @cached_property
    def fewest_members(self) -> int | None:
        """How many workers one solve needs, or None if no number would do."""
        counts, free = range(1, self._most_members + 1), room.room_in_a_worker(self.capacity)
        return next((count for count in counts if self.inventory.solve_cost(self.partition, count).bytes <= free), None)

    @property
    def _most_members(self) -> int:
        return 1 if self.capacity.shared else max(self.inventory.most_members(), 1)

    @cached_property
    def split(self) -> int:
        """How many workers share each solve."""
        if not (self.partition.has_low_rank and self.inventory.most_members()):
            return 1
        if self.partition.settings.split != "auto":
            return self.partition.settings.split
        spare = min(self.capacity.workers // len(self.partition.band), self._most_members)
        return max(spare, self.fewest_members or 1)

    @property
    def _load(self) -> Workload:
        return Workload(self.inventory, self.partition, self.capacity, self.split)

    @cached_property
    def tasks(self) -> dict[str, int]:
        """The number of tasks in each stage that the job has."""
        return {stage.name: count for stage in STAGES if (count := stage.tasks(self._load))}

    @cached_property
    def costs(self) -> dict[Stage, Cost]:
        return {stage: stage.cost(self._load) for stage in STAGES if stage.name in self.tasks}

    def team(self, stage: Stage) -> TeamSize | None:
        """Return the whole workers that a task takes: if it is split, or if their threads should not each take one."""
        if stage.can_split and self.split > 1:
            return TeamSize(self.split, min(self.split, self.fewest_members or 1))
        is_contended = stage.can_split and self.capacity.shared and self.inventory.is_contended()
        return TeamSize(1) if is_contended or self.costs[stage].bytes > room.room_for_a_task(self.capacity) else None

    @property
    def peak_bytes(self) -> int:
        """The most that one worker holds."""
        partition, threads = self.partition, self.capacity.threads
        tasks = max(cost.bytes * (1 if self.team(stage) else threads) for stage, cost in self.costs.items())
        has_loops = (
            partition.local_predictors or partition.recipe.transforms or (partition.band and partition.shape.line)
        )
        return room.IDLE_WORKER_BYTES + room.COMPILER_BYTES * bool(has_loops) + tasks

    @property
    def disk_bytes(self) -> tuple[int, int, int]:
        """The size of the output, of the scratch, and of the factors and entries that wait beside the output."""
        partition, slices = self.partition, len(self.partition.band)
        (live, written), factors = self.inventory.trace_counts(partition), self.inventory.factor_bytes(partition)
        output = factors if partition.keep == "factors" else 4 * written * partition.axis.samples
        entries = written * partition.is_blended + (0 if partition.has_low_rank else live)
        waiting = factors * partition.has_low_rank + slices * entries * STORED_ENTRY_BYTES
        waiting += 2 * output * partition.keeps_noise
        return output, slices * self.inventory.spectra_count(partition) * ENTRY.itemsize, waiting

    @property
    def output_size(self) -> str:
        return f"{self.inventory.describe(self.partition)['Output']}: {format_bytes(self.disk_bytes[0])}"

    @property
    def seconds(self) -> float:
        seconds, workers = self.inventory.start_seconds, self.capacity.workers
        for stage, cost in self.costs.items():
            team, tasks = self.team(stage), self.tasks[stage.name]
            at_once = max(1, workers // team.wanted) if team else workers * self.capacity.threads
            seconds += cost.seconds / tasks * ceil(tasks / at_once)
        return seconds

    @property
    def work_seconds(self) -> float:
        """The time of all the tasks on one thread."""
        return sum(cost.seconds * (self.split if stage.can_split else 1) for stage, cost in self.costs.items())

    @property
    def fits(self) -> bool:
        has_workers = self.split <= self.capacity.workers or self.capacity.shared
        return has_workers and max(cost.bytes for cost in self.costs.values()) <= room.room_in_a_worker(self.capacity)

    def check(self) -> None:
        """Refuse a job that these workers cannot hold."""
        capacity = self.capacity
        if self.fits:
            return
        if self.partition.settings.split != "auto" and self.split > capacity.workers and not capacity.shared:
            raise InputError(
                f"split={self.split} needs {self.split} workers, and there are {capacity.workers}. "
                "Lower split, leave it at auto, or add workers."
            )
        stages = [stage for stage in self.costs if stage.can_split or self.split <= capacity.workers or capacity.shared]
        stage = max(stages, key=lambda each: self.costs[each].bytes)
        what, ways_out = self.costs[stage].what, [f"give each worker {format_bytes(self._enough_memory())}"]
        ways_out += self.costs[stage].ways_out
        if stage.can_split and self.inventory.most_members():
            what += f" on {counted(min(self.split, capacity.workers), 'worker')}"
            if self.fewest_members:
                ways_out.append(f"split it over {self.fewest_members} workers (split=auto, with that many)")
        raise InputError(
            f"A worker's memory of {format_bytes(capacity.memory)} is too little for {what}. "
            f"To run this job, {', or '.join(ways_out)}."
        )

    def _enough_memory(self) -> int:
        """Find it by trial, because batches grow with the memory. The last step makes up for a message's rounding."""
        memory = max(self.capacity.memory, room.IDLE_WORKER_BYTES)
        while not replace(self, capacity=replace(self.capacity, memory=memory)).fits:
            memory += memory // 30
        return memory + memory // 30

    def with_recipe(self, recipe: Recipe) -> "Plan":
        return replace(self, partition=self.partition.with_recipe(recipe))


def make_plan(
    records: AnyRecords, request: Request, capacity: Capacity, scan: Callable[..., Iterable] | None = None
) -> Plan:
    """Find the live traces, by a `scan` over the workers if there is one, and plan the job."""
    like = like_headers(request) if request.project.statics else None
    project = ProjectReader(records, request.targets.grid).read(request.project, like)
    records = replace(records, mute=project.mute)
    inventory = _scanned(records, request, project, scan)
    check_project(project, request.project, inventory.sample.positions, records.time)
    if request.settings.undoes_faults and request.keep == "volume" and not inventory.sample.shape.stack:
        sample = inventory.sample
        if gains := find_faulty_channels(sample.positions, sample.read, sample.samples, bool(sample.shape.line)):
            inventory = _scanned(replace(records, channel_gains=gains), request, project, scan)
    return plan_of(inventory, capacity)


def _scanned(
    records: AnyRecords, request: Request, project: Project, scan: Callable[..., Iterable] | None
) -> Inventory:
    if isinstance(records, Volume):
        return GridInventory.scanned(records, request, project, scan)
    return TableInventory.scanned(records, request, project, scan)


def plan_of(inventory: Inventory, capacity: Capacity) -> Plan:
    """Choose a survey's recipe, and cut the job up."""
    records, request = inventory.records, inventory.request
    recipe, slicing, outside = Recipe(), Slicing(SliceAxis(samples=len(records.time), dt=records.dt)), 0.0
    if request.settings.method == "lowrank":
        axis, outside = whole_record(inventory.sampled_shots, records.dt, request.settings)
        recipe, slicing = choose_recipe(inventory.sample, axis)
    cuts = inventory.cut_up(recipe, slicing, capacity)
    of_project = _project_warnings(inventory.sample.project, recipe, slicing)
    cuts["warnings"] = [*cuts.get("warnings", []), *of_project, *_changed_window(request.settings.window, slicing.axis)]
    partition = Partition(
        settings=request.settings,
        keep=request.keep,
        channel_gains=records.channel_gains,
        mute=records.mute,
        fills=request.fills,
        keeps_noise=bool(request.noise),
        recipe=recipe,
        axis=slicing.axis,
        out_of_band_share=outside,
        shape=inventory.sample.shape,
        batch=room.slices_in_a_batch(cuts["tiles"], len(slicing.axis.band), capacity),
        **cuts,
    )
    plan = Plan(inventory, partition, capacity, slicing)
    return next((each for each in _with_leaner_recipes(plan) if each.fits), plan)


def _project_warnings(project: Project, recipe: Recipe, slicing: Slicing) -> list[str]:
    warnings = [*project.warnings, *(each.warning for each in slicing.transforms if each.warning)]
    if project.velocities and (reason := recipe.left_out.get(Nmo.name)):
        warnings.append(f"The given velocities play no part in the fit, which has no moveout correction: {reason}.")
    return warnings


def _changed_window(given: float | str, axis: SliceAxis) -> list[str]:
    """Return a warning if the windows differ from the given ones by more than their rounding to whole samples."""
    used = axis.window_seconds
    if isinstance(given, str) or not used or abs(used - given) <= 1.001 * axis.dt:
        return []
    return [f"window {given:g} s is too short for this sample interval. {used:.3g} s is used."]


def _with_leaner_recipes(plan: Plan) -> Iterable[Plan]:
    """Yield the plan, and then those that take less memory: without the trace editing, and without a grid's tiles."""
    yield plan
    if plan.partition.band and not plan.partition.has_low_rank:
        yield (plan := plan.with_recipe(plan.partition.recipe.with_predictor(LowRank.name)))
    if isinstance(plan.inventory, GridInventory) and len(plan.partition.tiles) > 1 and not plan.partition.denoises:
        reason = f"a worker's memory of {format_bytes(plan.capacity.memory)} cannot hold a tile"
        yield plan.with_recipe(plan.partition.recipe.without(plan.partition.local_predictors, reason))


def recall_plan(records: AnyRecords, request: Request, capacity: Capacity, folder: Location) -> Plan:
    """Return the plan of the interrupted run in `folder`, on these workers. Only the split may have changed."""
    partition = read_partition(folder).model_copy(update={"settings": request.settings})
    if isinstance(records, Volume):
        survey = Survey(records, *read_geometry(folder / GEOMETRY_FILE))
        return Plan(GridInventory(survey, request), partition, capacity)
    return Plan(TableInventory(records, request, SurveyRows.read(folder)), partition, capacity)
