"""Algorithms 1 to 3 of Baraldi, Kumar and Aravkin, at a fixed η. They minimise the paper's eq. 4,

    φ(w₁) + ‖Cx − w₁‖² / 2η₁ + ‖Ax − b − w₂‖² / 2η₂   subject to   ψ(w₂) ≤ σ,

and differ only in how `x` is found and in how far `w₁` and `w₂` move towards `Cx` and `Ax − b`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.solvers.bpdn.operators import Linear, energy
from seispipe.solvers.bpdn.proximal import Sparsity, prox
from seispipe.solvers.bpdn.x_step import XStep
from seispipe.solvers.projections import Ball, measure, project


class Point(NamedTuple):
    x: np.ndarray
    w1: np.ndarray
    w2: np.ndarray

    def beyond(self, earlier: "Point", momentum: float) -> "Point":
        return Point(*(now + momentum * (now - then) for now, then in zip(self, earlier, strict=True)))


@dataclass(frozen=True)
class Iterate:
    """One iteration's outcome. `gap` is how far `(w₁, w₂)` lies from `(Cx, Ax − b)`, and `move` how far it moved.

    They are η times the size of the multipliers and η times the size of the gradient mapping, so their ratio
    measures stationarity at any η. `signal` is the size of `Ax`, in the same unit.
    """

    point: Point
    objective: float
    misfit: float
    gap: float
    move: float
    signal: float


@dataclass(frozen=True)
class Relaxation:
    """The relaxed problem. `rho` is η₁ / η₂. `reach` is (β / η₁, β / η₂) for the step β, and (1, 1) in Algorithm 3."""

    A: Linear
    C: Linear
    b: np.ndarray
    misfit: Ball
    sigma: float
    rho: float
    x_step: XStep
    reach: tuple[float, float] = (1.0, 1.0)

    def origin(self) -> Point:
        x = np.zeros(self.A.shape[1], self.A.dtype)
        return Point(x, self.C.matvec(x), project(-self.b, self.misfit, self.sigma))

    def next_x(self, start: Point) -> np.ndarray:
        return self.x_step(self.C.rmatvec(start.w1) + self.rho * self.A.rmatvec(self.b + start.w2), start.x)

    def step(self, start: Point, penalty: Sparsity, eta: float) -> Iterate:
        x = self.next_x(start)
        coefficients, fit = self.C.matvec(x), self.A.matvec(x)
        residual = fit - self.b
        w1 = prox(_towards(start.w1, coefficients, self.reach[0]), penalty, self.reach[0] * eta)
        w2 = project(_towards(start.w2, residual, self.reach[1]), self.misfit, self.sigma)

        gap = energy(coefficients - w1) + self.rho * energy(residual - w2)
        move = energy(w1 - start.w1) / self.reach[0] ** 2 + self.rho * energy(w2 - start.w2) / self.reach[1] ** 2
        objective = measure(w1, penalty) + gap / (2 * eta)
        signal = self.rho * energy(fit)
        return Iterate(Point(x, w1, w2), objective, measure(residual, self.misfit), gap**0.5, move**0.5, signal**0.5)

    def descend(self, start: Point, penalty: Sparsity, eta: float, momentum: bool) -> Iterator[Iterate]:
        """Yield iterates without end, whose objective never rises.

        These are proximal gradient steps, so Nesterov's momentum applies. A step that it spoils is taken again
        without it.
        """
        earlier, run = start, 0
        now = self.step(start, penalty, eta)
        while True:
            yield now
            run += momentum
            trial = self.step(now.point.beyond(earlier, run / (run + 3)), penalty, eta) if run else None
            if trial is None or trial.objective > now.objective:
                trial, run = self.step(now.point, penalty, eta), 0
            earlier, now = now.point, trial


def _towards(start: np.ndarray, target: np.ndarray, reach: float) -> np.ndarray:
    return target if reach == 1 else start + reach * (target - start)
