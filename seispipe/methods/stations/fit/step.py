"""A Gauss-Newton step in all the terms at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from seispipe.methods.stations.fit.comparison import Comparison
from seispipe.methods.stations.fit.prediction import TraceLinks
from seispipe.methods.stations.spectra import Network, StationSpectra

# The frequencies of a trace err alike, so together they are worth no more than this many independent ones.
INDEPENDENT = 4.0
LARGEST_STEP, LEAST_VARIANCE = 0.7, 1e-8
ITERATIONS, TOLERANCE = 80, 2e-3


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
        weighted_guess = seen.predicted.conj() * seen.trust * (2 * min(1, INDEPENDENT / len(powers)))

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

    @cached_property
    def _information(self) -> np.ndarray:
        """One over the variance of each term, were the others known."""
        return np.bincount(self.matrix.indices, np.square(self.matrix.data), self.matrix.shape[1]).reshape(2, -1)

    def solve(self, terms: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the most probable terms, if each is drawn about 0 with its variance."""
        forward, back, prior = self.matrix, self.matrix.T, (1 / variances).ravel().astype(np.float32)
        normal = LinearOperator((terms.size,) * 2, lambda x: back @ (forward @ x) + prior * x, dtype=np.float32)
        gradient = (back @ self.misses - prior * terms.ravel()).astype(np.float32)
        jacobi = sparse.diags_array(1 / (self._information.ravel() + prior), dtype=np.float32)
        change = cg(normal, gradient, rtol=TOLERANCE, maxiter=ITERATIONS, M=jacobi)[0]
        return terms + change.reshape(terms.shape).clip(-LARGEST_STEP, LARGEST_STEP)

    def variances(self, network: Network, terms: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return the variance of each term's kind, by MacKay's rule.

        Under it, terms that are only noise shrink to nothing.
        """
        variances = np.full(terms.shape, LEAST_VARIANCE)
        determined = self._information * before / (self._information * before + 1)
        for kind in network.kinds:
            variances[:, kind] += (np.square(terms[:, kind]).sum(axis=1) / (determined[:, kind].sum(axis=1) + 1e-9))[
                :, None
            ]
        return variances


def _by_station(entries: np.ndarray, stations: np.ndarray, size: int) -> sparse.csr_array:
    """Add `entries`, which are as (row, trace), to the columns of each trace's two `stations`."""
    starts = 2 * entries.shape[1] * np.arange(len(entries) + 1, dtype=np.int32)
    matrix = sparse.csr_array(
        (np.tile(entries, 2).ravel(), np.hstack(list(stations)).ravel(), starts), (len(entries), size)
    )
    matrix.sum_duplicates()
    return matrix
