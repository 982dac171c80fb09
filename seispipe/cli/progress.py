"""Progress on stderr: bars on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from seispipe.progress import Progress

LOG_EVERY_SECONDS = 30


@contextmanager
def progress_bars() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _logger()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:
        known: dict[str, progress.TaskID] = {}

        def advance(stage: str, done: int, total: int) -> None:
            if stage not in known:
                known[stage] = bars.add_task(stage, total=total, completed=done)
            bars.update(known[stage], completed=done, total=total)

        yield advance


def _logger() -> Progress:
    last: dict[str, float] = {}

    def log(stage: str, done: int, total: int) -> None:
        if done == total or stage not in last or time.monotonic() - last[stage] > LOG_EVERY_SECONDS:
            last[stage] = time.monotonic()
            print(f"{stage}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return log
