"""The sparse-recovery experiments of Baraldi, Kumar and Aravkin: Tables II to V and Figure 1."""

import sys
from collections.abc import Iterator

import numpy as np
import segyio
from matplotlib.figure import Figure
from spgl1 import spg_bpdn

from benchmarks.common import ROOT, Table, data_file, snr, timed
from benchmarks.papers.problems import linear_program, one_of_each_pair, spike_train, with_spikes
from seispipe import bpdn
from seispipe.methods.sparse.repair import repair_gather
from seispipe.settings import parse_settings
from seispipe.solvers.bpdn.frames import SINGLE, curvelet_frame
from seispipe.solvers.bpdn.operators import restriction
from seispipe.solvers.projections import measure

DRAWS = 10
SPIKES_PRINTED = {
    ("l1", "l2"): 0.2,
    ("l1", "l1"): 33.7,
    ("l1", "linf"): -0.7,
    ("l1", "l0"): 45.1,
    ("l0", "l2"): -1.3,
    ("l0", "l0"): 44.4,
}
CURVELETS_PRINTED = {
    ("l1", "l2"): (1.0, 6199),
    ("l1", "l1"): (15.0, 5037),
    ("l1", "linf"): (0.0, 1527),
    ("l1", "l0"): (14.9, 6262),
    ("l0", "l2"): (0.2, 4084),
    ("l0", "l0"): (14.0, 4086),
}
SCHEMES = {
    "Algorithm 1": {"algorithm": 1},
    "1 CG step": {"x_step": "cg", "cg_steps": 1},
    "5 CG steps": {"x_step": "cg", "cg_steps": 5},
    "20 CG steps": {"x_step": "cg", "cg_steps": 20},
    "exact solve": {"x_step": "cholesky"},
}


def tables() -> Iterator[Table]:
    yield from spikes()
    yield decay()
    yield from curvelets()


def spikes() -> Iterator[Table]:
    trains = [spike_train(seed) for seed in range(DRAWS)]
    found = {key: [bpdn(t.A, t.b, t.sigma(key[1]), *key).x for t in trains] for key in SPIKES_PRINTED}
    peers = {
        "l1": ("`linprog`", 35.4, [linear_program(t.A, t.b, t.sigma("l1")) for t in trains]),
        "l2": ("`spgl1`", 0.2, [spg_bpdn(t.A, t.b, t.sigma("l2"), opt_tol=1e-8)[0] for t in trains]),
    }
    table = Table("spike-train", ["penalty", "misfit", "solver", "median, dB", "worst", "best", "paper, dB"])
    rows = [(*key, "`bpdn`", SPIKES_PRINTED[key], answers) for key, answers in found.items()]
    for *labels, printed, answers in rows + [("l1", misfit, *peer) for misfit, peer in peers.items()]:
        scores = [snr(train.x, x) for train, x in zip(trains, answers, strict=True)]
        table.add(*labels, float(np.median(scores)), min(scores), max(scores), printed)
    yield table

    table = Table("spike-train-peers", ["misfit", "peer", "largest difference in ‖x‖₁", "largest difference in x"])
    for misfit, (name, _, answers) in peers.items():
        pairs = list(zip(found["l1", misfit], answers, strict=True))
        in_norm = max(abs(np.abs(ours).sum() / np.abs(theirs).sum() - 1) for ours, theirs in pairs)
        in_x = max(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) for ours, theirs in pairs)
        table.add(misfit, name, f"{in_norm:.4%}", f"{in_x:.2%}")
    yield table


def decay() -> Table:
    # CG ends in two steps on orthonormal rows, so here A is Gaussian, as the paper has it.
    train = spike_train(0)
    train = train._replace(A=np.random.default_rng(0).standard_normal(train.A.shape))
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    table = Table("figure-1", ["x step", "objective after 1", "after 3", "after 10", "after 100"])
    for name, scheme in SCHEMES.items():
        options = {"misfit": "l1", "eta": 1e-4, "momentum": False, "iterations": 100, **scheme}
        objectives = [step.objective for step in bpdn(train.A, train.b, train.sigma("l1"), **options).history]
        axes.loglog(range(1, len(objectives) + 1), objectives, "k--" if name == "exact solve" else "-", label=name)
        table.add(name, *(f"{objectives[count - 1]:.4g}" for count in (1, 3, 10, 100)))
    axes.set(xlabel="iteration", ylabel="objective")
    axes.legend(frameon=False)
    if "--write" in sys.argv:
        figure.savefig(ROOT / "docs" / "figure-1.png", dpi=90)
    return table


def curvelets() -> Iterator[Table]:
    with segyio.open(data_file("marine_gather.segy"), ignore_geometry=True) as file:
        truth = file.trace.raw[:][-256:, :512]
    present = one_of_each_pair(len(truth))
    noisy, count = with_spikes(truth, present)
    A, C = restriction(np.repeat(present, 512), SINGLE), curvelet_frame(truth.shape)

    def solve(gather: np.ndarray, sigma: float, *kinds: str) -> tuple[float, float]:
        result, seconds = timed(lambda: bpdn(A, gather[present].ravel(), sigma, *kinds, C))
        return snr(truth.ravel(), result.x), seconds

    table = Table("curvelets", ["penalty", "misfit", "SNR, dB", "seconds", "paper, dB", "paper, seconds"])
    clean = solve(truth, 0, "l1", "l0")
    table.add("l1", "no outliers", *clean, "about 13", "")
    for (penalty, misfit), printed in CURVELETS_PRINTED.items():
        sigma = count if misfit == "l0" else measure(noisy - truth, misfit)
        table.add(penalty, misfit, *solve(noisy, sigma, penalty, misfit), *printed)
    yield table

    table = Table("curvelet-draws", ["draw of the outliers", "SNR, dB", "loss against no outliers, dB"])
    for seed in range(1, 5):
        other = solve(*with_spikes(truth, present, seed), "l1", "l0")[0]
        table.add(seed + 1, other, f"{clean[0] - other:.2f}")
    yield table

    table = Table("gathers", ["method", "no outliers, dB", "with outliers, dB", "seconds"])
    for method in ("curvelet", "fourier"):
        settings = parse_settings({"method": method})
        runs = [
            timed(lambda g=g, s=settings: repair_gather(g[:, None], present[:, None], s)[0]) for g in (truth, noisy)
        ]
        table.add(f"`{method}`", *(snr(truth, output[:, 0]) for output, _ in runs), runs[1][1])
    yield table
