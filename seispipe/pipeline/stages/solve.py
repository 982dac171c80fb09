"""Algorithm 4's two stages: tuning each band, and solving its slices."""

from seispipe.execution.runner import Task
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.base import Launch, Stage, Workload
from seispipe.pipeline.state.attempt import finished
from seispipe.solvers.team import ALONE, Team


def tune_band(job: Job, anchor: int, team: Team = ALONE) -> None:
    job.low_rank.tune(anchor, team)


def solve_slices(job: Job, number: int, team: Team = ALONE) -> None:
    job.low_rank.solve(number, team)


class TuneStage(Stage):
    """The next stage runs its tasks, so that a band's slices start as soon as the band is tuned."""

    name, title, can_split, runs_itself = "tune", "Tuning bands", True, False

    def tasks(self, load: Workload) -> int:
        return load.inventory.tunings(load.partition)[0] if load.partition.has_low_rank else 0

    def cost(self, load: Workload) -> Cost:
        count, seconds = load.inventory.tunings(load.partition)
        return load.inventory.solve_cost(load.partition, load.split)._replace(seconds=count * seconds / load.split)


class SolveStage(Stage):
    name, title, can_split = "solve", "Solving slices", True

    def tasks(self, load: Workload) -> int:
        return load.inventory.solves(load.partition) if load.partition.has_low_rank else 0

    def cost(self, load: Workload) -> Cost:
        return load.inventory.solve_cost(load.partition, load.split)

    def run(self, job: Job, launch: Launch) -> None:
        bands, solved = job.partition.bands, finished(job.paths.folder / self.name)
        untuned = set(bands) - finished(job.paths.folder / TuneStage.name) if job.low_rank.is_tuned else set()
        band_of: dict[int, int] = {}

        def start(anchor: int) -> None:
            ready = job.low_rank.ready_solves(anchor, solved)
            fresh = [number for number in ready if number not in solved and number not in band_of]
            band_of.update(dict.fromkeys(fresh, anchor))
            launch.runner.submit(job, [Task(solve_slices, (number,)) for number in fresh], launch.team)

        if job.low_rank.is_tuned:
            launch.progress(TuneStage.title, len(bands) - len(untuned), len(bands))
        launch.progress(self.title, len(solved), launch.tasks)
        launch.runner.submit(job, [Task(tune_band, (anchor,)) for anchor in sorted(untuned)], launch.team)
        for anchor in sorted(set(bands) - untuned):
            start(anchor)
        for task, _ in launch.runner.completed():
            (number,) = task.args
            if task.function is tune_band:
                untuned.remove(number)
                launch.progress(TuneStage.title, len(bands) - len(untuned), len(bands))
                start(number)
            else:
                solved.add(number)
                launch.progress(self.title, len(solved), launch.tasks)
                start(band_of[number])
