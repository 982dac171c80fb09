"""What a stage tells the run, the plan and `status`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from seispipe.execution.runner import Capacity, Runner, Task, TeamSize
from seispipe.formats.location import Location
from seispipe.methods.recipe.steps import Recipe
from seispipe.pipeline.inventory import Cost, Inventory
from seispipe.pipeline.job import Job
from seispipe.pipeline.state.attempt import finished
from seispipe.pipeline.state.partition import Partition
from seispipe.progress import Progress


class Workload(NamedTuple):
    """A survey as it is cut up for these workers, of which `split` share each solve."""

    inventory: Inventory
    partition: Partition
    capacity: Capacity
    split: int


class Launch(NamedTuple):
    """How a stage runs: so many `tasks`, each on a `team` of whole workers, or on one thread if that is None."""

    runner: Runner
    tasks: int
    team: TeamSize | None
    progress: Progress


class Stage(ABC):
    """A stage's `name` is for the plan and `status`, and its `title` for the progress bar.

    `work(job, number, team)` is one of its tasks, which ends by leaving a marker. A run that resumes skips those.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    work: ClassVar[Callable[..., None]]
    reads_spectra: ClassVar[bool] = True
    can_split: ClassVar[bool] = False
    runs_itself: ClassVar[bool] = True

    @abstractmethod
    def tasks(self, load: Workload) -> int:
        """Return the number of its tasks, which is 0 where the recipe leaves the stage out."""

    @abstractmethod
    def cost(self, load: Workload) -> Cost: ...

    def finished(self, folder: Location, scratch: Location) -> set[int]:
        return finished(folder / self.name)

    def run(self, job: Job, launch: Launch) -> Recipe | None:
        """Run the tasks that are left. If they show that the recipe will not do, return one that will."""
        done = self.finished(job.paths.folder, job.paths.scratch)
        launch.progress(self.title, len(done), launch.tasks)
        tasks = [Task(type(self).work, (number,)) for number in range(launch.tasks) if number not in done]
        launch.runner.submit(job, tasks, launch.team)
        for count, _ in enumerate(launch.runner.completed(), len(done) + 1):
            launch.progress(self.title, count, launch.tasks)
        return None
