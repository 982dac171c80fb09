"""The baseline as a correction to a fit, and folding that correction into the factors."""

from collections.abc import Iterator

import numpy as np

from seispipe.slices.gathered import Gathered
from seispipe.slices.problem import Problem
from seispipe.solvers.blocks import Blocks
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling import Side
from seispipe.solvers.start import factor_product, subspace_iteration, unit_columns
from seispipe.survey.baseline import Baseline
from seispipe.survey.matricization import MidpointOffset

# Missing shots are predicted this many entries at a time, and kept between passes if they are no more in all.
BATCH = 1 << 22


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
    local = np.full(len(gathered.shots), -1)
    local[gathered.own] = np.arange(len(gathered.own))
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


def fold(problem: Problem, factors: Factors, blend: float, rank: int) -> Factors:
    """The nearest factors of this rank to: the model at the live shots, and its blend with the baseline elsewhere."""
    gathered = problem.gathered
    basis = unit_columns(getattr(problem.start(rank, factors), gathered.order[1]))
    problem.repair(factors)
    if isinstance(gathered.layout, MidpointOffset):
        matrix = _blended_line(problem, gathered.layout, factors, blend)

        def product(side: Side, other: np.ndarray) -> np.ndarray:
            return (matrix if side == "left" else matrix.conj().T) @ other
    else:
        product = _BlendedAreal(problem, factors, blend).product
    return subspace_iteration(product, basis, gathered.order, passes=2)


def _blended_line(problem: Problem, layout: MidpointOffset, factors: Factors, blend: float) -> np.ndarray:
    gathered = problem.gathered
    matrix = factors.left @ factors.right.conj().T
    missing = np.argwhere(~gathered.live)
    baseline, covered = (
        part.reshape(-1, layout.axis.width) for part in baseline_part(gathered, problem.repaired, missing)
    )
    cells = tuple(cell[missing.sum(axis=1)][covered] for cell in layout.cells)
    matrix[cells] += blend * (baseline[covered] - matrix[cells])
    return matrix


class _BlendedAreal:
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

    def product(self, side: Side, other: np.ndarray) -> np.ndarray:
        whole = factor_product(self.factors, side, other)
        parts = (blocks.own_product(side, values, other) for blocks, values in self.kept or self._corrections())
        return whole + self.blend * self.problem.gathered.team.sum(sum(parts, np.zeros_like(whole)))
