"""A task for each tile of shots."""

from collections.abc import Callable

from seispipe.execution.runner import Runner, Task
from seispipe.formats.location import Location
from seispipe.formats.store.labels import Shot
from seispipe.pipeline.state.job import Job, finished


def for_each_tile(
    function: Callable[[Job, int], None],
    job: Job,
    tiles: list[list[Shot]],
    folder: Location,
    runner: Runner,
    progress: Callable[[int, int], None],
) -> None:
    """Runs `function` on the tiles that have no file in `folder` yet. `progress` is told the shots done, and all."""
    done, total = finished(folder), sum(map(len, tiles))
    shots = sum(len(tiles[tile]) for tile in done)
    progress(shots, total)
    runner.submit(job, [Task(function, (tile,)) for tile in range(len(tiles)) if tile not in done])
    for task, _ in runner.completed():
        if task.function is function:
            shots += len(tiles[task.args[0]])
            progress(shots, total)
