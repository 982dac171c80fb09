"""The loop over scattered traces, against this machine's GEMM."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Table, timed
from benchmarks.methods.scattered import modelled
from benchmarks.solvers.sweeps import gemm_rate
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.methods.scattered.model import Bases
from seispipe.methods.scattered.scatter import Scatter
from seispipe.methods.scattered.tuning import first_guess
from seispipe.settings import parse_settings
from seispipe.solvers.sampling.interpolated import kernels
from seispipe.solvers.sampling.interpolated.traces import NO_RECORDS

# For each real number of a trace's row: to interpolate it, multiply it with the other row and back, and spread it.
FLOPS = 17 + 4 + 3 + 16


def tables() -> Iterator[Table]:
    survey = Acquisition(Positions.of(modelled("land").known))
    scatter = Scatter(survey.traces.in_frame(survey.frame), survey.spacing, survey.is_narrow)
    smoothness = first_guess(scatter, parse_settings({})).smoothness
    bases = Bases.spanning(scatter.traces, smoothness, scatter.is_narrow)
    sampling, basis, rank = bases.sampling(scatter.traces), bases.of_side["left"], smoothness.rank
    table, others = basis.table(sampling.random_start(rank, 1).left), np.ones((len(scatter), 2 * rank), np.float32)
    one_pass = partial(
        kernels.normal, table, basis.samples, sampling.places["left"], others, NO_RECORDS, basis.blank_table(rank)
    )
    rate, limit = FLOPS * others.size / timed(one_pass, repeats=201)[1], gemm_rate()
    row = [f"{rate / 1e9:.0f} Gflop/s", f"{limit / 1e9:.0f} Gflop/s", f"{rate / limit:.0%}"]
    yield Table("scattered-kernel", [f"a pass over the land survey's traces at rank {rank}", "GEMM", "share"], [row])
