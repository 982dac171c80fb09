"""The loops that use vector instructions, against the same loops in plain Numba, inside whole runs."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from statistics import median

from benchmarks.common import ROOT, Table, timed

SURVEYS = "earth 1, streamer", "earth 1, streamer, noisy", "earth 1, land"
LOOPS = {
    "sample": "the model at scattered traces",
    "sample_cells": "the same, cell by cell",
    "normal": "a factor's normal equations",
    "gather": "a factor's rows at the traces",
    "scatter": "the adjoint of that",
    "kriging_weights": "kriging weights",
    "learn_and_krige": "a line's dips",
    "summed_products": "the edit of a line's channels",
    "run": "the three runs, whole",
}
REPEATS = 3
# Numba leaves off the pass that packs single operations into vectors, so the plain form is tried with it too.
FORMS = {"instructions": {}, "plain": {}, "plain, packed": {"NUMBA_SLP_VECTORIZE": "1"}}


def seconds_by_loop(form: str) -> dict[str, float]:
    """Run the surveys in this process, once to compile and then timed."""
    from benchmarks.scorecard import earths, rows
    from seispipe.solvers.compiling.loops import Deferred

    if form != "instructions":
        sys.modules["seispipe.solvers.compiling.instructions"] = None
        warnings.filterwarnings("ignore", "The vector instructions")
    rows.use_one_thread()
    surveys, spent, rounds = [earths.cases((1,))[name]() for name in SURVEYS], Counter(), []

    def timed_call(loop: Deferred, *arguments: object) -> object:
        function, start = loop.made.function, time.perf_counter()
        result = function(*arguments)
        spent[function.__name__] += time.perf_counter() - start
        return result

    Deferred.__call__ = timed_call
    for _ in range(1 + REPEATS):
        spent.clear()
        spent["run"] = timed(lambda: [survey.run() for survey in surveys])[1]
        rounds.append(spent.copy())
    return {loop: median(each[loop] for each in rounds[1:]) for loop in LOOPS}


def in_own_process(form: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | FORMS[form] | {"NUMBA_CACHE_DIR": cache}
        return json.loads(subprocess.check_output([sys.executable, "-m", __name__, form], env=environment, cwd=ROOT))


def tables() -> Iterator[Table]:
    ours, *others = map(in_own_process, FORMS)
    table = Table("lanes", ["loop", "seconds", "plain Numba, times as long", "with its SLP vectoriser"])
    for loop, what in LOOPS.items():
        if ours[loop]:
            table.add(what, f"{ours[loop]:.2f}", *(other[loop] / ours[loop] for other in others))
    yield table


if __name__ == "__main__":
    print(json.dumps(seconds_by_loop(sys.argv[1])))
