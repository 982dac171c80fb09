"""Traces beside their predictions, and how far each can be trusted."""

from dataclasses import dataclass

import numpy as np

from seispipe.methods.stations.fit.prediction import TraceLinks
from seispipe.methods.stations.spectra import StationSpectra, medians

# No trace is trusted as if it missed less than this share of the typical energy.
FAINTEST = 1e-6
# A station is noise when its traces agree with their predictions less than this share of what is typical.
INCOHERENT = 0.5
# A trace is a burst when it misses more than its prediction's energy, and this many times more than is typical.
BURST_MISS = 20.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """All are as (trace, frequency). `predicted` is the kriging times `scale`, and `trust` one over the variance of
    its miss."""

    recorded: np.ndarray
    predicted: np.ndarray
    scale: np.ndarray
    trust: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, links: TraceLinks, ring: np.ndarray) -> "Comparison":
        recorded, kriged = values[links.rows], links.predict(values)
        weighted_guess = _trust(recorded - kriged, links, ring) * kriged.conj()
        match, energy = (weighted_guess * recorded).real, (weighted_guess * kriged).real
        scale = np.concatenate([_scale(match[stage], energy[stage], links.weights[stage]) for stage in links.stages])
        predicted = kriged * scale
        return cls(recorded, predicted, scale, _trust(recorded - predicted, links, ring))


def _scale(match: np.ndarray, energy: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a factor for the kriging, whose own errors in loudness must not pass for a station's gain.

    It is too loud at some frequencies, and too quiet at the survey's edges, where its weights sum to less.
    """
    shortfall = 1 / np.maximum(weights.sum(axis=1), 0.3) - 1
    features = np.column_stack([np.ones(len(weights)), shortfall])
    normal = np.einsum("tf,tij->fij", energy, features[:, :, None] * features[:, None], optimize=True)
    normal += (1e-9 * normal[:, :1, :1] + 1e-30) * np.eye(2)
    coefficients = np.linalg.solve(normal, (match.T @ features)[..., None])[..., 0]
    return (features @ coefficients.T).clip(0, 4).astype(np.float32)


def _trust(misses: np.ndarray, links: TraceLinks, ring: np.ndarray) -> np.ndarray:
    """Return one over the variance of each miss, by stage, frequency and offset. An outlier counts for little."""
    missed = np.square(np.abs(misses)) + FAINTEST / misses.shape[1]
    usual = np.empty_like(missed)
    for stage in links.stages:
        usual[stage] = np.median(missed[stage], axis=0)
    own = (missed / usual).mean(axis=1)
    return 2 / (medians(ring, own)[ring] + own)[:, None] / usual


def sound_rows(spectra: StationSpectra, values: np.ndarray, links: TraceLinks) -> np.ndarray:
    """All but the bursts, and the traces of stations that hold only noise, whose loudness is no gain."""
    recorded, predicted = values[links.rows], links.predict(values)
    energy, expected, missed = (
        np.square(np.abs(each)).sum(axis=1, dtype=float) + 1e-30 for each in (recorded, predicted, recorded - predicted)
    )
    ring, sound = spectra.ring[links.rows], np.ones(len(spectra), bool)
    sound[links.rows] = (missed < expected) | (missed < BURST_MISS * medians(ring, missed)[ring])
    agreement = (energy + expected - missed) / (2 * np.sqrt(energy * expected))
    usual = medians(ring, agreement)[ring].clip(0)
    for stations in spectra.network.ends:
        seen, hoped = (
            np.bincount(stations[links.rows], each * usual, spectra.network.size) for each in (agreement, usual)
        )
        sound &= (seen >= INCOHERENT * hoped)[stations]
    return np.flatnonzero(sound)
