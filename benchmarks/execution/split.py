"""A slice of the papers' size on two one-thread workers against one, beside what two cores give to plain GEMMs."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import Table
from benchmarks.solvers.sweeps import PAPER_SETTINGS, paper_slice
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.executor import Teams
from seispipe.execution.team.member import WorkerTeam
from seispipe.geometry.matricization import matricize
from seispipe.methods.slices.solve import prepare, solve
from seispipe.settings import parse_settings

PRIORS = {"no priors": {"damping": 1e-3, "smoothing": 0}, "smoothing": {}}
REPEATS = 3


class Measured(NamedTuple):
    """`moved` is the bytes that all members sent in a solve, over those of its factors."""

    seconds: float
    moved: float
    records_held: list[int]


def team_seconds(team: WorkerTeam, work: Callable[[], object]) -> float:
    """From a common start until the last member has finished."""
    team.collect(None)
    start = time.perf_counter()
    work()
    return max(team.collect(time.perf_counter() - start))


def gemm_rate(team: WorkerTeam) -> float:
    """The products a second of all members together, each working by itself."""
    matrix = np.ones((2000, 2000), np.complex64)
    return team.size / float(np.median([team_seconds(team, lambda: matrix @ matrix) for _ in range(9)]))


def whole_solve(priors: dict, team: WorkerTeam) -> Measured:
    made, settings = paper_slice(), parse_settings(PAPER_SETTINGS | priors)
    # The shots are made before the clock starts.
    shots_of = cache(made.read)
    slice_ = replace(made, read=lambda lines: shots_of(lines).copy())
    held = team.collect(prepare(slice_, parse_settings({"misfit": "l2"}), team).shots.values.nbytes)
    before = team.bytes_sent
    seconds = team_seconds(team, lambda: solve(slice_, settings, team=team))
    factor_bytes = 8 * settings.rank * sum(matricize(made.geometry).shape)
    return Measured(seconds, team.sum(team.bytes_sent - before) / factor_bytes, held)


def tables() -> Iterator[Table]:
    rates, solves = [], {name: [] for name in PRIORS}
    with open_cluster(2) as client, Teams(client) as teams:
        for _ in range(REPEATS):
            rates.append([teams.submit(size, gemm_rate).result() for size in (1, 2)])
            for name, priors in PRIORS.items():
                solves[name].append([teams.submit(size, partial(whole_solve, priors)).result() for size in (1, 2)])
    one, two = np.median(rates, axis=0)
    limit = two / one
    table = Table("split", ["", "one worker", "two workers", "speed-up", "of the limit", "bytes moved ÷ factors"])
    table.add("independent GEMMs", "", "", f"{limit:.2f}", "", "")
    for name, pairs in solves.items():
        alone, split = np.median([[measured.seconds for measured in pair] for pair in pairs], axis=0)
        speed_up = alone / split
        figures = f"{alone:.1f} s", f"{split:.1f} s", f"{speed_up:.2f}", f"{speed_up / limit:.0%}"
        table.add(f"a whole solve, {name}", *figures, f"{pairs[0][1].moved:.0f}")
    held = (" + ".join(f"{size / 1e6:.0f}" for size in measured.records_held) for measured in solves["smoothing"][0])
    table.add("records held", *(f"{sizes} MB" for sizes in held), "", "", "")
    yield table
