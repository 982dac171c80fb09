"""Telling the stations' own terms from geology.

A fit takes dips and folds for terms too, since those also delay or brighten a station's traces. But geology is smooth,
and mostly the same for a shot as for a receiver beside it. So the terms are split into smooth fields, which go back
to the model, and a rough part that is each station's own. The strength of each is the one that is most likely.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from seispipe.methods.stations.spectra import FEWEST_TRACES, Network

# The shortest field and the longest, in station spacings. Each is twice as long as the last.
SHORTEST_FIELD, LONGEST_FIELD = 4.0, 64.0
# The strengths are judged on this many stations. Fields must raise the logarithm of the likelihood by the evidence.
JUDGED, ROUNDS, EVIDENCE = 400, 15, 4.0
# Terms of less than this are as good as none.
NEGLIGIBLE_TERM = 2e-3

Fields = Literal["none", "shared", "separate"]


@dataclass(frozen=True, eq=False)
class Sites:
    """Stations of both kinds, in station spacings from their middle."""

    points: np.ndarray
    is_source: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Sites":
        return Sites(self.points[which], self.is_source[which])

    def covariances(self, lengths: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the covariances of each kind's own terms, and at each length of a shared field and of each kind's."""
        yield np.diag(self.is_source.astype(np.float32))
        yield np.diag((~self.is_source).astype(np.float32))
        points = self.points.astype(np.complex64)
        squares = np.square(np.abs(points[:, None] - points))
        for length in lengths.tolist():
            shared = np.exp(-np.minimum(squares / (2 * length**2), 30))
            yield shared
            for kind in (self.is_source, ~self.is_source):
                yield shared * kind * kind[:, None]


def rough_part(network: Network, terms: np.ndarray, spacing: float, expected: Fields) -> np.ndarray:
    """Return the stations' own terms, with a mean of 0 for each kind, which no trace can show.

    A station with too few traces gets no terms. `expected` are the fields that geology is likely to have left in the
    terms.
    """
    stations, rough = np.flatnonzero(network.counts()[: len(network.points)] >= FEWEST_TRACES), network.no_terms()
    if not len(stations):
        return rough
    points = network.points[stations]
    sites = Sites((points - points.mean()) / spacing, stations < len(network.sources))
    longest = np.clip(np.abs(sites.points).max(), SHORTEST_FIELD, LONGEST_FIELD)
    lengths = SHORTEST_FIELD * 2.0 ** np.arange(int(np.log2(longest / SHORTEST_FIELD) + 1.5))
    judged = _judged(sites)
    parts = np.stack(list(sites[judged].covariances(lengths)))
    for values, out in zip(terms[:, stations], rough, strict=True):
        own = _own(sites, values, lengths, _strengths(parts, values[judged], expected))
        for kind in (sites.is_source, ~sites.is_source):
            out[stations[kind]] = own[kind] - own[kind].sum() / max(kind.sum(), 1)
    return rough


def _own(sites: Sites, values: np.ndarray, lengths: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Return the expected values without the fields."""
    if not strengths[2:].any():
        return values
    total = np.zeros((len(values),) * 2, np.float32)
    for strength, part in zip(strengths.tolist(), sites.covariances(lengths), strict=True):
        total += strength * part
    return linalg.cho_solve(linalg.cho_factor(_steadied(total)), values) * np.where(sites.is_source, *strengths[:2])


def _strengths(parts: np.ndarray, values: np.ndarray, expected: Fields) -> np.ndarray:
    """Return the variance of each part.

    A field takes some of the stations' own terms with it, so one that is not expected must be clearly there.
    """
    is_own, is_shared = np.arange(len(parts)) < 2, np.arange(len(parts)) % 3 == 2
    first = {"none": is_own, "shared": is_own | is_shared, "separate": ~is_shared}[expected]
    strengths, likelihood = _most_likely(parts, values, first)
    richer, higher = _most_likely(parts, values, np.ones(len(parts), bool))
    return richer if higher > likelihood + EVIDENCE else strengths


def _most_likely(parts: np.ndarray, values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the strengths of the `used` parts by a fixed point, and the logarithm of their likelihood."""
    flat = parts.reshape(len(parts), -1)
    strengths = used * (np.mean(values**2) / 4 + 1e-12)
    for _ in range(ROUNDS):
        inverse = linalg.inv(_steadied((strengths.astype(np.float32) @ flat).reshape(parts.shape[1:])))
        weights = inverse @ values
        seen, expected = (flat @ each.astype(np.float32).ravel() for each in (np.outer(weights, weights), inverse))
        ratios = np.clip(seen / np.maximum(expected, 1e-30), 0.2, 5)
        strengths *= ratios**0.8
    return strengths, float(np.linalg.slogdet(inverse)[1] - weights @ values) / 2


def _steadied(covariance: np.ndarray) -> np.ndarray:
    """Single precision has rounded it, which could leave it indefinite."""
    return covariance + np.diag(1e-4 * covariance.diagonal().astype(float) + NEGLIGIBLE_TERM**2)


def _judged(sites: Sites) -> np.ndarray:
    """Return, of each kind of station, a patch that shows the short fields and a scatter for the long ones."""
    chosen, generator = [], np.random.default_rng(0)
    for kind in (np.flatnonzero(sites.is_source), np.flatnonzero(~sites.is_source)):
        outwards = kind[np.argsort(np.abs(sites.points[kind]), kind="stable")]
        chosen += [outwards[: JUDGED // 4], generator.permutation(outwards[JUDGED // 4 :])[: JUDGED // 4]]
    return np.concatenate(chosen)
