"""The matrix-completion experiments of Aravkin et al.: Table 8.6's synthetic matrix, and ratings."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks.common import Table, snr, timed
from benchmarks.papers.problems import half_observed
from seispipe import complete_matrix

SOLVERS = ("bcd", "spglr")
MOVIELENS = (6040, 3706), 1_000_209


def tables() -> Iterator[Table]:
    yield rank_ten()
    yield ratings()


def rank_ten() -> Table:
    table = Table("rank-10", ["rank", "σ / ‖b‖", "`bcd`, dB", "`spglr`, dB", "paper, dB"])
    for rank, share, printed in [
        (10, 0.1, 16.5),
        (10, 0.01, 36.7),
        (10, 0.005, 42.7),
        (10, 1e-4, 76.2),
        (40, 1e-4, 75.3),
    ]:
        scores = []
        for whole, observed in map(half_observed, range(10)):
            results = (
                complete_matrix(observed, rank, share * np.linalg.norm(observed.data), solver=s) for s in SOLVERS
            )
            scores.append([snr(whole, result.left @ result.right.T) for result in results])
        table.add(rank, f"{share:g}", *np.median(scores, axis=0), printed)
    return table


def ratings() -> Table:
    """Ratings of 1 to 5 from tastes of rank 8 and chance, with a few users and films far busier than the rest."""
    (shape, count), rng = MOVIELENS, np.random.default_rng(0)
    busy = [weights / weights.sum() for weights in (rng.lognormal(size=side) for side in shape)]
    drawn = np.unique(
        rng.choice(shape[0], 2 * count, p=busy[0]) * shape[1] + rng.choice(shape[1], 2 * count, p=busy[1])
    )
    users, films = np.divmod(rng.permutation(drawn), shape[1])
    tastes = np.vecdot(rng.normal(size=(shape[0], 8))[users], rng.normal(size=(shape[1], 8))[films])
    stars = np.clip(np.round(3.6 + 0.25 * tastes + rng.normal(0, 0.7, tastes.size)), 1, 5)
    observed = sparse.coo_array((stars[:count], (users[:count], films[:count])), shape)

    table = Table(
        "ratings",
        ["σ / ‖b‖", "solver", "RMSE, unseen", "seconds", "peak bytes an entry", "paper, RMSE", "paper, seconds"],
    )
    for share, *printed in [(0.3, "1.14", 11.1), (0.2, "0.88", 58.7)]:
        for solver in SOLVERS:
            solve = partial(complete_matrix, observed, 10, share * np.linalg.norm(observed.data), solver=solver)
            tracemalloc.start()
            result, seconds = timed(solve)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            error = np.sqrt(np.mean((result.predict(users[count:], films[count:]) - stars[count:]) ** 2))
            table.add(f"{share:g}", f"`{solver}`", f"{error:.2f}", seconds, round(peak / count), *printed)
    return table
