"""The baseline as a correction to a fit, and folding that correction into the factors as further columns."""

from collections.abc import Iterator

import numpy as np

from seispipe.geometry.matricization import MidpointOffset
from seispipe.methods.slices.layouts.coupling import correct_line
from seispipe.methods.slices.predictions import baseline_part, blended, line_product, model_shots
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling.base import Side
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.svd import Product, random_basis, subspace_iteration

# Missing shots are predicted this many entries at a time, and kept between passes if they are no more in all.
BATCH = 1 << 22
# The most columns that a correction takes, on an areal survey and on a line.
AREAL_COLUMNS, LINE_COLUMNS = 160, 400


def fold(problem: Problem, factors: Factors, choice: Choice) -> Factors:
    """The factors, with columns added that move the missing shots by `choice.blend` and `choice.coupling`."""
    gathered = problem.gathered
    if not (choice.blend or choice.coupling) or gathered.live.all():
        return factors
    problem.repair(factors)
    if isinstance(gathered.layout, MidpointOffset):
        product, columns = _line_correction(problem, gathered.layout, factors, choice), LINE_COLUMNS
    else:
        product, columns = _ArealCorrection(problem, factors, choice.blend), AREAL_COLUMNS
    shape = gathered.layout.shape
    order = gathered.order
    basis = random_basis(shape[order[1] == "right"], min(*shape, columns), np.dtype(np.complex64))
    extra = subspace_iteration(product, basis, order, passes=1 if min(shape) <= columns else 2)
    # A full fallback is kept whole; a partial blend can spare its weakest columns.
    tail = np.cumsum(np.linalg.norm(extra.left, axis=0)[::-1].astype(float) ** 4)[::-1]
    kept = tail > (0.01 * (1 - choice.blend) + 1e-9) * tail[0]
    return Factors(*(np.hstack([fit, more[:, kept]]) for fit, more in zip(factors, extra, strict=True)))


def _line_correction(problem: Problem, layout: MidpointOffset, factors: Factors, choice: Choice) -> Product:
    gathered = problem.gathered
    missing = np.argwhere(~gathered.live)
    model = model_shots(gathered, factors, missing)
    shots = blended(model, *baseline_part(gathered, problem.repaired, missing), choice.blend)
    correction = correct_line(problem, factors, choice, missing, shots) - model
    return line_product(layout, missing, correction)


class _ArealCorrection:
    """Each member adds what its own shots give to the baseline, so no record travels."""

    def __init__(self, problem: Problem, factors: Factors, blend: float) -> None:
        self.problem, self.factors, self.blend = problem, factors, blend
        missing = np.argwhere(~problem.gathered.live)
        size = max(1, BATCH // int(np.prod(problem.gathered.geometry.shot_shape)))
        self.batches = [missing[start : start + size] for start in range(0, len(missing), size)]
        self.kept = list(self._corrections()) if len(self.batches) == 1 else None

    def _corrections(self) -> Iterator[tuple[Blocks, np.ndarray]]:
        gathered = self.problem.gathered
        lines = gathered.lines[gathered.team.member]
        for shots in self.batches:
            correction, covered = baseline_part(gathered, self.problem.repaired, shots)
            mine = (shots[:, 0] >= lines.start) & (shots[:, 0] < lines.stop)
            correction[mine] -= model_shots(gathered, self.factors, shots[mine]) * covered[mine]
            yield Blocks(gathered.live, gathered.geometry.shot_shape, shots), correction.ravel()

    def __call__(self, side: Side, other: np.ndarray) -> np.ndarray:
        parts = (blocks.own_product(side, values, other) for blocks, values in self.kept or self._corrections())
        return self.blend * self.problem.gathered.team.sum(sum(parts))
