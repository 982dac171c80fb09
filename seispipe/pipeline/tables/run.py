"""The stages of a trace table, from its plan to its last row."""

from collections.abc import Callable
from functools import partial

from seispipe.execution.runner import Task
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.table.traces import TraceTable
from seispipe.pipeline.course import Course
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.state.job import finished
from seispipe.pipeline.state.slices import read_slice_logs
from seispipe.pipeline.tables.job import TableJob, read_saved_rows
from seispipe.pipeline.tables.plan import TablePlan, plan_table
from seispipe.pipeline.tables.solve import solve_groups, transform_block
from seispipe.pipeline.tables.write import finish_table, judge_table, write_block


def run_on_table(table: TraceTable, course: Course) -> Callable[..., object]:
    """Gives the last step, which takes the facts for the log and makes the store a result."""
    workspace, progress = course.workspace, course.workers.progress
    if course.resuming:
        plan = TablePlan(*read_saved_rows(workspace.folder), course.capacity)
    else:
        plan = plan_table(table, course.request, course.capacity, course.workers.scan)
    runner, partition = course.begin(plan), plan.partition
    job = TableJob(workspace.job_paths(table), partition, plan.rows, table)
    if not course.resuming:
        if partition.keep == "volume":
            job.writer.create_amplitude()
        job.save(plan.terms)
    workspace.check_held()
    job.start_attempt()

    folder, spectra = job.paths.folder, job.paths.scratch / "spectra"
    if len(finished(folder / "slices")) < len(partition.band):
        with course.timing("transform"):
            for_each_part(
                transform_block, job, [1] * partition.reads, spectra, runner, partial(progress, "Transforming blocks")
            )
        with course.timing("solve"):
            solve_groups(job, runner, plan.team, progress)
    spectra.remove()  # now, to make room for the output
    slices = read_slice_logs(job)
    write_arrays(folder / "solved.npz", level=[log.level for log in slices])
    with course.timing("write"):
        runner.submit(job, [Task(judge_table, ())])
        list(runner.completed())
        for_each_part(
            write_block, job, [1] * partition.writes, folder / "tiles", runner, partial(progress, "Writing blocks")
        )
    return partial(finish_table, job, course.request, slices)
