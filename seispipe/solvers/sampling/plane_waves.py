"""Sampling a sum of plane waves, each times a few functions of offset, at scattered traces.

The waves are summed on a grid by matrix products, and the grid is read at the traces through quadratic splines.
"""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, load, repeat, store
from seispipe.solvers.compiling.loops import compiled

# The slices that are sampled together, which fill one vector with their real and imaginary parts.
SLICES = WIDTH // 2
# The grid has this many nodes for each wave along an axis. The shortest waves hold little, and may be read roughly.
OVERSAMPLING = 1.2


class PlaneWaves:
    """So many `waves` along each axis of a square, which repeat after `period` times its width.

    The traces lie at `places` from 0 to 1, as (trace, axis), and are read fastest if sorted along the first axis.
    Coefficients are as (function, slice, wave), values as (trace, slice), and `functions` as (trace, function).
    """

    def __init__(self, places: np.ndarray, waves: int, period: float) -> None:
        self.count, step = waves, period / waves / OVERSAMPLING
        on_grid = places / step + 1
        nearest = np.rint(on_grid).astype(np.int64)
        rest = on_grid - nearest
        self.nodes = round(1 / step) + 4
        self._corners = (nearest[:, 0] - 1) * self.nodes + nearest[:, 1] - 1
        self._taps = np.stack([(0.5 - rest) ** 2 / 2, 0.75 - rest**2, (0.5 + rest) ** 2 / 2], -1).astype(np.float32)
        cycles_a_node = np.fft.fftfreq(waves) / OVERSAMPLING
        spline_response = np.sinc(cycles_a_node) ** 3
        at_nodes = np.exp(2j * np.pi * np.outer(np.arange(self.nodes), cycles_a_node)) / spline_response
        self._to_nodes, self._to_waves = at_nodes.astype(np.complex64), at_nodes.conj().astype(np.complex64)

    def forward(self, coefficients: np.ndarray, functions: np.ndarray) -> np.ndarray:
        grid, waves = coefficients, self._to_nodes.shape[1]
        # Each product sums over the last axis and puts the nodes first, so nothing needs transposing.
        for _ in range(2):
            grid = self._to_nodes @ grid.reshape(-1, waves).T
        values = np.empty((len(functions), SLICES), np.complex64)
        _read(_flat(grid), self.nodes, self._corners, self._taps, functions, _flat(values))
        return values

    def adjoint(self, values: np.ndarray, functions: np.ndarray) -> np.ndarray:
        grid = np.zeros((self.nodes, self.nodes, functions.shape[1], SLICES), np.complex64)
        _spread(_flat(grid), self.nodes, self._corners, self._taps, functions, _flat(np.ascontiguousarray(values)))
        for _ in range(2):
            grid = grid.reshape(self.nodes, -1).T @ self._to_waves
        return grid.reshape(functions.shape[1], SLICES, -1)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.view(np.float32).ravel()


@compiled
def _read(
    grid: np.ndarray, nodes: int, corners: np.ndarray, taps: np.ndarray, functions: np.ndarray, values: np.ndarray
) -> None:
    node = functions.shape[1] * WIDTH
    for trace in range(len(corners)):
        value = repeat(0.0)
        for row in range(3):
            first = second = third = repeat(0.0)
            start = (corners[trace] + row * nodes) * node
            for function in range(functions.shape[1]):
                weight, at = repeat(functions[trace, function]), start + function * WIDTH
                first = first + weight * load(grid, at)
                second = second + weight * load(grid, at + node)
                third = third + weight * load(grid, at + 2 * node)
            in_row = repeat(taps[trace, 1, 0]) * first + repeat(taps[trace, 1, 1]) * second
            value = value + repeat(taps[trace, 0, row]) * (in_row + repeat(taps[trace, 1, 2]) * third)
        store(values, trace * WIDTH, value)


@compiled
def _spread(
    grid: np.ndarray, nodes: int, corners: np.ndarray, taps: np.ndarray, functions: np.ndarray, values: np.ndarray
) -> None:
    node = functions.shape[1] * WIDTH
    for trace in range(len(corners)):
        for row in range(3):
            in_row = load(values, trace * WIDTH) * repeat(taps[trace, 0, row])
            first, second = in_row * repeat(taps[trace, 1, 0]), in_row * repeat(taps[trace, 1, 1])
            third = in_row * repeat(taps[trace, 1, 2])
            start = (corners[trace] + row * nodes) * node
            for function in range(functions.shape[1]):
                weight, at = repeat(functions[trace, function]), start + function * WIDTH
                store(grid, at, load(grid, at) + weight * first)
                store(grid, at + node, load(grid, at + node) + weight * second)
                store(grid, at + 2 * node, load(grid, at + 2 * node) + weight * third)
