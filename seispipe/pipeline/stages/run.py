"""The stages of a survey that lies on a grid, from its plan to its last shot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from seispipe.formats.store.volume import Volume
from seispipe.pipeline.course import Course
from seispipe.pipeline.plan import make_plan, recall_plan
from seispipe.pipeline.stages.finish import finish
from seispipe.pipeline.stages.mend import mend_records
from seispipe.pipeline.stages.predict import predict_locally
from seispipe.pipeline.stages.solve import solve_slices
from seispipe.pipeline.stages.sort import needs_sorting, sort_by_shot
from seispipe.pipeline.stages.transform import transform_shots
from seispipe.pipeline.stages.write import MASKS, write_shots
from seispipe.pipeline.state.job import Job, finished
from seispipe.pipeline.state.slices import read_slice_logs


def run_on_grid(volume: Volume, course: Course) -> Callable[..., object]:
    """Gives the last step, which takes the facts for the log and makes the store a result."""
    request, workspace, workers, progress = course.request, course.workspace, course.workers, course.workers.progress
    by_shot = sort_by_shot(volume, workspace.scratch, workers.runner, progress) if needs_sorting(volume) else None
    volume = volume.with_samples_from(by_shot) if by_shot else volume
    if course.resuming:
        plan = recall_plan(volume, request, course.capacity, workspace.folder)
    else:
        plan = make_plan(volume, request, course.capacity, workers.scan)
    if plan.split > course.capacity.workers:
        course.capacity = workers.machines.capacity(plan.split)
        plan = replace(plan, capacity=course.capacity)
    runner = course.begin(plan)
    plan = replace(plan, capacity=course.capacity)  # a small job goes without workers
    paths = replace(workspace.job_paths(volume, by_shot), kept_share=plan.kept_share)
    job = Job(paths, plan.partition, plan.survey)
    if not course.resuming:
        job.writer.create_arrays(MASKS, amplitude=request.keep == "volume")
        job.writer.create_expected_snr()
        job.save(plan.terms)
    workspace.check_held()
    job.start_attempt()

    # A method with no slices has only the last stage.
    is_solved = len(finished(job.paths.folder / "slices")) >= len(job.partition.band)
    if not (is_solved or finished(job.paths.folder / "parts")):
        with course.timing("transform"):
            transform_shots(job, runner, progress)
        with course.timing("solve"):
            if job.may_be_mended:
                mend_records(job, runner, plan.local_team, progress)
            if not job.is_mended:
                solve_slices(job, runner, plan.team, progress)
    slices = [] if job.is_mended else read_slice_logs(job)
    if job.has_local_stage:
        with course.timing("predict"):
            slices = predict_locally(job, runner, plan.local_team, progress)
    (job.paths.scratch / "spectra").remove()  # now, to make room for the output
    with course.timing("write"):
        write_shots(job, slices, runner, progress)
    return partial(finish, job, slices, split=plan.split)
