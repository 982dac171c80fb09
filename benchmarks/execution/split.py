"""A slice of the papers' size on two one-thread workers against one, beside what two cores give to plain GEMMs."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.common import Table
from benchmarks.solvers.sweeps import PAPER_RANK, paper_slice
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.executor import Teams
from seispipe.execution.team.member import WorkerTeam
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solve import prepare
from seispipe.settings import parse_settings
from seispipe.solvers.lowrank.misfits import Gap

CHOICES = {"no priors": Choice(PAPER_RANK, 1e-3, 0.0), "smoothing": Choice(PAPER_RANK, 1e-4, 20.0)}
SWEEPS = 3


class Sweep(NamedTuple):
    seconds: float
    moved_over_factors: float


class Clocked(Outliers):
    """The default misfit, which also notes the time and the bytes sent at the end of each sweep."""

    def __init__(self, problem: Problem, team: WorkerTeam) -> None:
        super().__init__(problem.rings, problem.amplitude)
        self.team, self.marks = team, []

    def step(self, *arguments, **options) -> Gap:
        gap = super().step(*arguments, **options)
        self.marks.append((time.perf_counter(), self.team.bytes_sent))
        return gap


def gemm_rate(team: WorkerTeam) -> float:
    """The products a second of all members together, each working by itself."""
    matrix, times = np.ones((2000, 2000), np.complex64), []
    for _ in range(8):
        team.collect(None)
        start = time.perf_counter()
        matrix @ matrix
        times.append(max(team.collect(time.perf_counter() - start)))
    return team.size / min(times)


def measure(team: WorkerTeam) -> tuple[dict[str, Sweep], float, list[int]]:
    problem, sweeps = prepare(paper_slice(), parse_settings({}), team), {}
    for name, choice in CHOICES.items():
        misfit = Clocked(problem, team)
        result = problem.fit(choice, misfit, SWEEPS)
        seconds, sent = np.diff(misfit.marks, axis=0).T
        sweeps[name] = Sweep(seconds.min(), team.sum(sent.max()) / (result.left.nbytes + result.right.nbytes))
    return sweeps, gemm_rate(team), team.collect(problem.gathered.values.nbytes)


def tables() -> Iterator[Table]:
    with open_cluster(2) as client, Teams(client) as teams:
        (alone, gemm_alone, whole), (split, gemm_split, held) = (teams.submit(n, measure).result() for n in (1, 2))
    limit = gemm_split / gemm_alone
    table = Table("split", ["", "one worker", "two workers", "speed-up", "of the limit", "bytes moved ÷ factors"])
    table.add("independent GEMMs", "", "", f"{limit:.2f}", "", "")
    for name, sweep in split.items():
        gain = alone[name].seconds / sweep.seconds
        times = f"{alone[name].seconds:.2f} s", f"{sweep.seconds:.2f} s"
        table.add(f"a sweep, {name}", *times, f"{gain:.2f}", f"{gain / limit:.0%}", float(sweep.moved_over_factors))
    table.add(
        "records held", *(" + ".join(f"{n / 1e6:.0f}" for n in each) + " MB" for each in (whole, held)), "", "", ""
    )
    yield table
