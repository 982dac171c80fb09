"""The papers' survey on 10, 100 and 1,000 workers: an estimate from this machine's rates, and its task graph."""

import tempfile
import time
from collections.abc import Iterator
from math import ceil
from pathlib import Path

import numpy as np
from distributed import Client

from benchmarks.common import Table, timed
from benchmarks.solvers.sweeps import PAPER_RANK, paper_slice
from seispipe.execution.on_dask import DaskRunner
from seispipe.execution.runner import Capacity, Task
from seispipe.execution.team.executor import Teams
from seispipe.formats.location import Location
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import open_volume
from seispipe.formats.store.writer import SurveyWriter
from seispipe.methods.slices.solve import solve
from seispipe.pipeline.grid.inventory import GridInventory
from seispipe.pipeline.job import Job
from seispipe.pipeline.plan import Plan, plan_of
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.solve import solve_slices
from seispipe.pipeline.stages.transform import transform_block
from seispipe.pipeline.stages.write import write_block
from seispipe.pipeline.state.attempt import JobPaths
from seispipe.settings import Settings, parse_settings

SAMPLES, DT, MEMORY = 500, 0.004, 8 << 30
SETTINGS = parse_settings({"rank": PAPER_RANK, "sweeps": 8, "damping": 1e-4, "smoothing": 20, "fmin": 2, "fmax": 60})


def papers_survey(folder: Path) -> Survey:
    """Its shape and its live shots, without the samples."""
    slice_ = paper_slice()
    SurveyWriter.create(folder / "survey.zarr", slice_.geometry, DT * np.arange(SAMPLES), masks=()).finish()
    return Survey(open_volume(folder / "survey.zarr"), slice_.geometry, slice_.live)


def plan_for(survey: Survey, capacity: Capacity, settings: Settings = SETTINGS) -> Plan:
    return plan_of(GridInventory(survey, Request([], "", settings)), capacity)


def graph(survey: Survey, folder: Path) -> Table:
    """On a scheduler with no workers, so that nothing runs."""
    here = Location.parse(folder)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(**options) as client, Teams(client) as teams:
        start = time.perf_counter()
        plan = plan_for(survey, Capacity(100, 1, MEMORY))
        job = Job(JobPaths("survey", here, None, here, here, here, 0, ""), plan.partition, survey.volume)
        works = {"transform": transform_block, "solve": solve_slices, "write": write_block}
        tasks = [Task(work, (number,)) for stage, work in works.items() for number in range(plan.tasks[stage])]
        runner = DaskRunner(client, teams)
        runner.submit(job, tasks)
        while len(client.cluster.scheduler.tasks) < len(tasks):
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        runner.release()
    table = Table("graph", ["tasks of the papers' survey", "from the plan until the scheduler holds them all"])
    table.add(f"{len(tasks):,}", f"{seconds:.1f} s")
    return table


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        survey = papers_survey(Path(folder))
        yield graph(survey, Path(folder))
        plans = [plan_for(survey, Capacity(workers, 1, MEMORY)) for workers in (10, 100, 1000)]
    _, slice_seconds = timed(lambda: solve(paper_slice(), SETTINGS))
    header = ["workers", "split", "peak for a worker", f"solving, at {slice_seconds:.0f} s a slice"]
    table = Table("sizing", [*header, "reading and writing", "storage must deliver"])
    for plan in plans:
        workers = plan.capacity.workers
        solving = ceil(len(plan.partition.band) / (workers // plan.split)) * slice_seconds / plan.split
        moving = sum(cost.seconds for stage, cost in plan.costs.items() if not stage.can_split) / workers
        output, scratch, _ = plan.disk_bytes
        moved = output + 2 * scratch + 2 * plan.inventory.live_shots * plan.inventory.shot_bytes
        times = (f"{seconds / 60:.1f} min" for seconds in (solving, moving))
        rate = f"{moved / moving / 1e9:.0f} GB/s"
        table.add(f"{workers:,}", plan.split, f"{plan.peak_bytes / 1e9:.1f} GB", *times, rate)
    yield table
