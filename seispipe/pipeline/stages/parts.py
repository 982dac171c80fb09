"""A task for each part of a survey: a grid's tile of shots, or a table's block of rows."""

from collections.abc import Callable, Sequence
from typing import Any

from seispipe.execution.runner import Runner, Task, TeamSize
from seispipe.formats.location import Location
from seispipe.pipeline.state.job import Attempt, finished


def for_each_part(
    function: Callable[[Any, int], None],
    job: Attempt,
    sizes: Sequence[int],
    folder: Location,
    runner: Runner,
    progress: Callable[[int, int], None],
    team: TeamSize | None = None,
) -> None:
    """Runs `function` on the parts that have no file in `folder` yet. `progress` is told the sizes done, and all."""
    done, total = finished(folder), sum(sizes)
    size = sum(sizes[part] for part in done)
    progress(size, total)
    runner.submit(job, [Task(function, (part,)) for part in range(len(sizes)) if part not in done], team)
    for task, _ in runner.completed():
        if task.function is function:
            size += sizes[task.args[0]]
            progress(size, total)
