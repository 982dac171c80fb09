"""`python -m benchmarks.scorecard.constants [PATTERN...]`: how much each tuning constant of `methods` matters.

Each is doubled and halved, on the quickest rows that read it, until a score moves. One that moves none is idle there.
Before you delete it, switch its rule off and run the whole scorecard and the tests: it may guard a rare case.
"""

import argparse
import ast
import inspect
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.common import timed
from benchmarks.scorecard.rows import ROWS, chosen_rows, use_one_thread

QUICK_ROWS = ("earth 1, ", "field, (pins|Soda Lakes|Fontaines)$", "^streamer, dead", "^land, statics")
# A score has moved from this many dB on.
MOVED = 0.1
# These bound the memory or estimate the cost, and change no result.
SIZES = re.compile(r"BATCH|AT_ONCE|BYTES|COPIES|(BLOCK|READ)_SAMPLES|GROUP_ENTRIES|SOURCE|RECEIVER")
# Noise hides the effect of most constants, so they get the clean rows first. Those of these modules get the noisy ones.
AGAINST_NOISE = re.compile(r"outliers|editing|repair|soundness|scattered.solve")

Constant = tuple[str, str]
"""The name of a module, and of a constant that it defines."""


@cache
def case(row: str):
    return ROWS[row]()


def methods_modules() -> list[str]:
    return [name for name in sys.modules if name.startswith("seispipe.methods.")]


def constants() -> Iterator[Constant]:
    """Yield all but those of the compiled loops, which are fixed in the machine code."""
    for module in sorted(methods_modules()):
        source = Path(inspect.getfile(sys.modules[module])).read_text("utf-8")
        statements = [] if module.endswith(("run_sums", "spectrum", "shifting")) else ast.parse(source).body
        targets = [target for each in statements if isinstance(each, ast.Assign) for target in each.targets]
        for name in (node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)):
            if name.isupper() and not SIZES.search(name) and is_number(getattr(sys.modules[module], name)):
                yield module, name


def is_number(value: object) -> bool:
    return all(map(is_number, value)) if type(value) is tuple else type(value) in (int, float)


def scaled(value, factor: float):
    """A share has its odds scaled, so that it stays below 1."""
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return value * factor / (1 + value * (factor - 1)) if 0 < value < 1 else value * factor


def survey_row(row: str) -> tuple[dict[str, float], float, set[Constant]]:
    """Return a row's scores, its seconds, and the names that its functions read, each with its module."""
    codes = {}

    def note(frame, event, _):
        codes[frame.f_code] = frame.f_globals.get("__name__")

    threading.settrace(note)
    sys.settrace(note)
    scores, seconds = timed(case(row).scores)
    sys.settrace(None)
    threading.settrace(None)
    return scores, seconds, {(module, name) for code, module in codes.items() for name in code.co_names}


def users_of(module: str, name: str) -> list[str]:
    value = getattr(sys.modules[module], name)
    return [each for each in methods_modules() if getattr(sys.modules[each], name, None) is value]


def largest_change(constant: Constant, rows: dict[str, dict[str, float]]) -> str:
    module, name = constant
    value, largest = getattr(sys.modules[module], name), 0.0
    for row, factor in ((row, factor) for factor in (2, 0.5) for row in rows):
        with ExitStack() as patches:
            for user in users_of(module, name):
                patches.enter_context(patch.object(sys.modules[user], name, scaled(value, factor)))
            try:
                scores = case(row).scores()
            except Exception as error:
                return f"breaks the run at × {factor}: {type(error).__name__}"
        change = max((scores[kind] - rows[row][kind] for kind in scores), key=abs)
        if abs(change) >= MOVED:
            return f"{change:+.1f} dB at × {factor}, on {row}"
        largest = max(largest, abs(change))
    return f"IDLE, within {largest:.2f} dB on {' and '.join(rows)}" if rows else "no quick row reads it"


def _judge(job: tuple[Constant, dict]) -> str:
    return f"{'.'.join(job[0]).removeprefix('seispipe.methods.'):<48}{largest_change(*job)}"


def _start_worker() -> None:
    use_one_thread()
    import seispipe.pipeline.api  # noqa: F401


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scorecard.constants", description=__doc__)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="vary only those whose module.NAME matches one")
    parser.add_argument("--rows", type=int, default=2, metavar="N", help="try each on so many rows")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), metavar="N")
    arguments, names = parser.parse_args(), chosen_rows(QUICK_ROWS, with_reserved=False)
    _start_worker()
    with get_context("spawn").Pool(arguments.processes, _start_worker) as pool:
        surveyed = sorted(zip(names, pool.map(survey_row, names, 1), strict=True), key=lambda pair: pair[1][1])
        jobs = []
        for module, name in constants():
            if any(re.search(pattern, f"{module}.{name}") for pattern in arguments.patterns or [""]):
                uses = {(user, name) for user in users_of(module, name)}
                rows = [(row, scores) for row, (scores, _, read) in surveyed if uses & read]
                rows.sort(key=lambda row: ("noisy" in row[0]) != bool(AGAINST_NOISE.search(module)))
                jobs.append(((module, name), dict(rows[: arguments.rows])))
        for line in pool.imap(_judge, jobs):
            print(line, flush=True)


if __name__ == "__main__":
    main()
