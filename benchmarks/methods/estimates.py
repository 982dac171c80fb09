"""The expected SNR against the true one, offset by offset, for every kind of new trace."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import ROOT, Table
from benchmarks.scorecard.rows import use_one_thread
from benchmarks.targets import HIGHEST_SCORE, NAMED, Graded, seeded
from seispipe.qc.plots.drawing import FAINT, LIVE, NEW

# The estimate was developed on the seeds below 200.
SEEDS = range(200, 230)
# An offset's median expected SNR should lie no more dB than these above the true one, and under it.
ABOVE, UNDER = 4, 6


def run_named(name: str) -> Graded:
    return NAMED[name]().run()


def run_seeded(seed: int) -> Graded:
    return seeded(seed)[1].run()


def total(graded: Graded) -> float:
    return float(10 * np.log10(graded.signal.sum() / graded.error.sum()))


def draw(pairs: np.ndarray) -> None:
    figure = Figure((5.6, 5.2), 110, layout="constrained")
    axes, (true, expected) = figure.subplots(), pairs.T
    ends, is_inside = (
        np.array([min(pairs.min(), 0) - 1, HIGHEST_SCORE + 1]),
        (expected - true <= ABOVE) & (true - expected <= UNDER),
    )
    axes.fill_between(ends, ends - UNDER, ends + ABOVE, color=FAINT, alpha=0.2, linewidth=0)
    axes.plot(*pairs[is_inside].T, ".", color=LIVE, markersize=4, label=f"from {UNDER} dB under to {ABOVE} dB over")
    axes.plot(*pairs[~is_inside].T, ".", color=NEW, markersize=5, label="farther off")
    axes.set(xlim=ends, ylim=ends, xlabel="True SNR (dB)", ylabel="Expected SNR (dB)", aspect="equal")
    axes.set_title(f"The median trace of each offset, in {len(SEEDS)} surveys", loc="left", fontsize=11)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(ROOT / "docs/estimate.png")


def tables() -> Iterator[Table]:
    with ProcessPoolExecutor(None, get_context("spawn"), use_one_thread) as pool:
        named, surveys = pool.map(run_named, NAMED), list(pool.map(run_seeded, SEEDS))
        by_survey = [graded.by_offset() for graded in surveys]
        draw(pairs := np.concatenate(by_survey))
        misses = pairs[:, 1] - pairs[:, 0]
        whole = sum(all(-UNDER <= expected - true <= ABOVE for true, expected in each) for each in by_survey)
        ungraded = np.mean(np.isnan(np.concatenate([graded.expected for graded in surveys])))
        table = Table("estimates-seeded", ["of the seeded surveys", ""])
        table.add("offsets that were scored", f"{len(misses):,}")
        table.add(f"those over {ABOVE} dB too high", f"{np.mean(misses > ABOVE):.1%}, by up to {misses.max():.1f} dB")
        table.add(f"those over {UNDER} dB too low", f"{np.mean(misses < -UNDER):.1%}, by up to {-misses.min():.1f} dB")
        table.add("surveys with no such offset", f"{whole} of {len(surveys)}")
        table.add("new traces that got no figure", f"{ungraded:.1%}")
        yield table

        table = Table("estimates-named", ["new traces", "true SNR", "expected less true, by offset", "no figure"])
        for name, graded in zip(NAMED, named, strict=True):
            misses = np.diff(graded.by_offset(fewest=1)).ravel()
            table.add(
                name,
                total(graded),
                f"{misses.min():+.1f} to {misses.max():+.1f}",
                f"{np.isnan(graded.expected).mean():.0%}",
            )
        yield table
