"""A Gauss-Newton step in all the terms at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from seispipe.methods.stations.fit.comparison import Comparison
from seispipe.methods.stations.fit.prediction import TraceLinks
from seispipe.methods.stations.spectra import StationSpectra

# The variance that is expected of a term, as the logarithm of a gain or as a lag in radians.
PRIOR_VARIANCE = 0.1
MOST_CG_STEPS, TOLERANCE = 80, 2e-3


@dataclass(frozen=True, eq=False)
class Linearised:
    """A linear model: `matrix @ change` is what a change in the terms takes off `misses`, of variance 1.

    A trace has two rows: how much louder it is than its prediction, and how much later. Its neighbours' terms move the
    prediction, so they are in those rows too.
    """

    matrix: sparse.csr_array
    misses: np.ndarray

    @classmethod
    def of(cls, spectra: StationSpectra, values: np.ndarray, links: TraceLinks) -> "Linearised":
        seen, network = Comparison.of(values, links, spectra.ring[links.rows]), spectra.network
        powers = np.vander(spectra.frequencies, 3, increasing=True).astype(np.complex64)
        weighted_guess = seen.predicted.conj() * seen.trust * 2

        # A gain changes a trace by itself, and a lag by −i times the frequency. So their products with the prediction
        # are moments of order 0, 1 and 2 in frequency.
        own, missed = ((weighted_guess * each) @ powers for each in (seen.predicted, seen.recorded - seen.predicted))
        weighted_guess *= seen.scale
        theirs = np.stack([(weighted_guess * values[rows]) @ powers for rows in links.neighbours.T], axis=1)
        moments = np.concatenate([own[:, None], -links.weights[..., None] * theirs], axis=1)
        stations = np.concatenate([network.ends[:, links.rows, None], network.ends[:, links.neighbours]], axis=2)
        zeroth, first, second = (_by_station(moments[..., order], stations, network.size) for order in range(3))

        matrix = sparse.vstack([sparse.hstack([zeroth.real, first.imag]), sparse.hstack([-first.imag, second.real])])
        scales = 1 / np.sqrt(np.r_[own[:, 0].real, own[:, 2].real] + 1e-20)
        matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
        return cls(matrix, scales * np.r_[missed[:, 0].real, -missed[:, 1].imag])

    def __add__(self, other: "Linearised") -> "Linearised":
        return Linearised(sparse.vstack([self.matrix, other.matrix]), np.r_[self.misses, other.misses])

    def solve(self, terms: np.ndarray) -> np.ndarray:
        """Return the most probable terms."""
        forward, back, prior = self.matrix, self.matrix.T, 1 / PRIOR_VARIANCE
        normal = LinearOperator((terms.size,) * 2, lambda x: back @ (forward @ x) + prior * x, dtype=np.float32)
        gradient = (back @ self.misses - prior * terms.ravel()).astype(np.float32)
        diagonal = np.bincount(forward.indices, np.square(forward.data), terms.size) + prior
        jacobi = sparse.diags_array(1 / diagonal, dtype=np.float32)
        return terms + cg(normal, gradient, rtol=TOLERANCE, maxiter=MOST_CG_STEPS, M=jacobi)[0].reshape(terms.shape)


def _by_station(entries: np.ndarray, stations: np.ndarray, size: int) -> sparse.csr_array:
    """Add `entries`, which are as (row, trace), to the columns of each trace's two `stations`."""
    starts = 2 * entries.shape[1] * np.arange(len(entries) + 1, dtype=np.int32)
    matrix = sparse.csr_array(
        (np.tile(entries, 2).ravel(), np.hstack(list(stations)).ravel(), starts), (len(entries), size)
    )
    matrix.sum_duplicates()
    return matrix
