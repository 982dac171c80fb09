"""The loop over scattered traces, against this machine's GEMM."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Table
from benchmarks.methods.scattered import modelled
from benchmarks.solvers.sweeps import beside_gemm
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.methods.scattered.model import Bases
from seispipe.methods.scattered.tuning import first_guess
from seispipe.settings import parse_settings
from seispipe.solvers.sampling.interpolated.cells import Cells, normal
from seispipe.solvers.sampling.interpolated.traces import NO_RECORDS

# For each real number of a trace's row: to interpolate it, multiply it with the other row and back, and spread it.
FLOPS = 16 + 4 + 3 + 16


def tables() -> Iterator[Table]:
    survey = Acquisition(Positions.of(modelled("land").known))
    traces = survey.traces.in_frame(survey.frame)
    smoothness = first_guess(survey.spacing, parse_settings({}))
    bases = Bases.spanning(traces, smoothness, survey.is_narrow)
    sampling, basis, rank = bases.sampling(traces), bases.of_side["left"], smoothness.rank
    table, others = basis.table(sampling.random_start(rank, 1).left), np.ones((len(traces), 2 * rank), np.float32)
    cells = Cells.of(sampling.places["left"], sampling.places["right"])
    one_pass = partial(normal, table, basis.samples, cells, others, NO_RECORDS, basis.blank_table(rank))
    rate, limit, share = beside_gemm(one_pass, FLOPS * others.size, repeats=201)
    row = [f"{rate / 1e9:.0f} Gflop/s", f"{limit / 1e9:.0f} Gflop/s", f"{share:.0%}"]
    yield Table("scattered-kernel", [f"a pass over the land survey's traces at rank {rank}", "GEMM", "share"], [row])
