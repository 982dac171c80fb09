"""The scorecard's rows by name, and running them side by side."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.common import timed
from benchmarks.scorecard import earths, reference

ROWS = reference.CASES | earths.cases(earths.SEEDS)
RESERVED = set(earths.cases((earths.RESERVED_SEED,)))

Outcome = tuple[str, dict[str, float] | None, float]
"""A row's name, its scores or None where its data is absent, and the seconds that the run took."""


def chosen_rows(patterns: Sequence[str], with_reserved: bool) -> list[str]:
    names = [name for name in ROWS if with_reserved or name not in RESERVED]
    return [name for name in names if any(re.search(pattern, name) for pattern in patterns or [""])]


def run_row(name: str) -> Outcome:
    try:
        case = ROWS[name]()
    except FileNotFoundError:
        return name, None, 0.0
    return name, *timed(case.scores)


def use_one_thread() -> None:
    """Rows run side by side, so each takes one thread for its tasks."""
    import dask.system

    dask.system.CPU_COUNT = 1


def run_rows(names: Sequence[str], processes: int) -> Iterator[Outcome]:
    with ProcessPoolExecutor(processes, get_context("spawn"), use_one_thread) as pool:
        yield from pool.map(run_row, names)
