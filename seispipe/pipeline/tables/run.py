"""The stages of a trace table, from its plan to its last row."""

from collections.abc import Callable
from functools import partial

from seispipe.execution.runner import Task
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.table.traces import TraceTable
from seispipe.pipeline.course import Course
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.state.job import finished
from seispipe.pipeline.tables.finish import finish_table
from seispipe.pipeline.tables.handouts import Judging
from seispipe.pipeline.tables.job import Rows, TableJob, read_partition
from seispipe.pipeline.tables.plan import TablePlan, plan_table
from seispipe.pipeline.tables.solve import solve_groups, transform_block, whole_slice_logs
from seispipe.pipeline.tables.write import judge_table, write_block


def run_on_table(table: TraceTable, course: Course) -> Callable[..., object]:
    """Gives the last step, which takes the facts for the log and makes the store a result."""
    workspace, progress = course.workspace, course.workers.progress
    if course.resuming:
        plan = TablePlan(read_partition(workspace.folder), Rows.read(workspace.folder), course.capacity)
    else:
        plan = plan_table(table, course.request, course.capacity, course.workers.scan)
    runner, partition = course.begin(plan), plan.partition
    job = TableJob(workspace.job_paths(table), partition, table)
    if plan.cutting:
        if partition.keep == "volume":
            job.writer.create_amplitude()
        plan.rows.write(job.paths.folder)
        plan.cutting.write_handouts(job.paths.folder, partition, table.positions)
        job.save(plan.terms)
    workspace.check_held()
    job.start_attempt()

    folder, spectra = job.paths.folder, job.paths.scratch / "spectra"
    if len(finished(folder / "slices")) < partition.solves:
        with course.timing("transform"):
            for_each_part(
                transform_block, job, [1] * partition.reads, spectra, runner, partial(progress, "Transforming blocks")
            )
        with course.timing("solve"):
            solve_groups(job, runner, plan.team, progress)
    spectra.remove()  # now, to make room for the output
    slices = whole_slice_logs(job)
    write_arrays(folder / "solved.npz", level=[log.level for log in slices])
    with course.timing("write"):
        if Judging.exists(folder):
            runner.submit(job, [Task(judge_table, ())])
            list(runner.completed())
        for_each_part(
            write_block, job, [1] * partition.writes, folder / "tiles", runner, partial(progress, "Writing blocks")
        )
    return partial(finish_table, job, plan.rows, course.request, slices)
