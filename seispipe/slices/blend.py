"""The baseline as a correction to a fit, and folding that correction into the factors as further columns."""

from collections.abc import Iterator

import numpy as np

from seispipe.slices.gathered import Gathered
from seispipe.slices.lines import correct_line
from seispipe.slices.problem import Choice, Problem
from seispipe.solvers.blocks import Blocks
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling import Side
from seispipe.solvers.start import Product, random_basis, subspace_iteration
from seispipe.survey.baseline import Baseline
from seispipe.survey.matricization import MidpointOffset

# Missing shots are predicted this many entries at a time, and kept between passes if they are no more in all.
BATCH = 1 << 22
# The most columns that a correction takes, on an areal survey and on a line.
AREAL_COLUMNS, LINE_COLUMNS = 160, 400


def model_shots(gathered: Gathered, factors: Factors, shots: np.ndarray) -> np.ndarray:
    """The model at these shots, transposed as the records are."""
    layout, shape = gathered.layout, (len(shots), *gathered.values.shape[1:])
    if isinstance(layout, MidpointOffset):
        rows, columns = (cell[shots.sum(axis=1)] for cell in layout.cells)
        return (factors.left @ factors.right.conj().T)[rows, columns].reshape(shape)
    return Blocks(gathered.live, gathered.geometry.shot_shape, shots).sample(factors).reshape(shape)


def baseline_part(gathered: Gathered, repaired: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What this member's shots add to the baseline at `targets`, and which channels any shot covers."""
    shape = (len(targets), *gathered.values.shape[1:])
    repaired = repaired.reshape(gathered.values.shape)
    local = gathered.local.tolist()
    total, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    baseline = Baseline(gathered.geometry, gathered.shots, targets)
    for target in range(len(targets)):
        for shot, weight, to, source in baseline.terms(target):
            weights[target][to[::-1]] += weight
            if local[shot] >= 0:
                total[target][to[::-1]] += weight * repaired[local[shot]][source[::-1]]
    covered = weights > 0
    total *= np.divide(1, weights, out=weights, where=covered)
    return total, covered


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
    baseline, covered = baseline_part(gathered, problem.repaired, missing)
    blended = model + choice.blend * (baseline - model * covered)
    correction = correct_line(problem, factors, choice, missing, blended) - model
    matrix = np.zeros(layout.shape, np.complex64)
    matrix[tuple(cell[missing.sum(axis=1)] for cell in layout.cells)] = correction.reshape(len(missing), -1)
    return lambda side, other: (matrix if side == "left" else matrix.conj().T) @ other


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
