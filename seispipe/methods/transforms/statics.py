"""Refining the statics against the model of the flattened records.

The first fit gives up the part of the statics that changes slowly along a line, which it cannot tell from geology. Over
an area, other lines see the same midpoints from other azimuths. So each trace is predicted here from stations that
stand well apart from its own, and each station's static moves by the delay that its traces have in common.
"""

from dataclasses import replace

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.offsets import ring_at
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging, weighted
from seispipe.methods.scattered.outliers import sound_traces
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.transforms.stations import StationCorrection
from seispipe.methods.windows import Windows

# It works on the shortest offsets that hold this many samples, and only if that gives each station so many traces.
STATICS_SAMPLES, TRACES_A_STATION, MOST_PREDICTED = 1 << 24, 20, 20_000
# In station spacings: how far apart two stations must stand, and the lengths of `Covariance`.
APART, LENGTHS = 3.0, (1.6, 3.0, 45.0)
# Of so many near traces, these few from distant stations are used, with this share of noise.
CANDIDATES, DISTANT_NEIGHBOURS, STATICS_NUGGET = 160, 48, 3e-3
# Each round takes this share of the delays, since the neighbours' stations move too.
STATICS_ROUNDS, SHARE = 3, 0.6
DELAY_WINDOWS = 8


def with_refined_statics(sample: Sample, slicing: Slicing) -> Slicing:
    """Return the slicing with better statics, if it has any and the survey covers an area."""
    if not (correction := slicing.find(StationCorrection)) or sample.shape.is_narrow:
        return slicing
    terms, dt, at = correction.terms, slicing.axis.dt, slicing.transforms.index(correction) + 1
    flattening = Slicing(slicing.axis, slicing.transforms[at:])
    rows = np.sort(np.argsort(sample.positions.distances, kind="stable")[: STATICS_SAMPLES // sample.samples])
    if len(rows) < TRACES_A_STATION * max(len(terms.sources), len(terms.receivers)):
        return slicing
    records = sample.read(rows)
    for transform in slicing.transforms[:at]:
        records = transform.forward(records, sample.positions[rows], dt)
    sound = sound_traces(sample.scatter[rows], records)
    records, traces, spacing = records[sound], sample.positions[rows[sound]], sample.scatter.spacing
    predicted = thinned(np.arange(len(traces)), MOST_PREDICTED)
    ring, links = ring_at(traces.distances[predicted] / spacing) // 4, _links(traces, predicted, spacing)
    stations, changes = terms.stations_of(traces[predicted]), [0 * terms.source_statics, 0 * terms.receiver_statics]
    for _ in range(STATICS_ROUNDS):
        change = replace(terms.without_gains(), source_statics=changes[0], receiver_statics=changes[1])
        corrected = change.removed(records, traces, dt)
        spectra = flattening.spectra(corrected, traces)
        for kind, statics in enumerate((terms.source_statics, terms.receiver_statics)):
            if statics.any():
                kriged = flattening.traces(weighted(spectra, *links[kind]), traces[predicted])
                delays = _delays(corrected[predicted], kriged, ring, stations[kind], len(statics))
                changes[kind] = changes[kind] + SHARE * dt * delays
    sources, receivers = terms.source_statics + changes[0], terms.receiver_statics + changes[1]
    return slicing.using(StationCorrection(replace(terms, source_statics=sources, receiver_statics=receivers)))


def _links(traces: Positions, predicted: np.ndarray, spacing: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the neighbours of the `predicted` rows and their weights: from other sources, and from other receivers."""
    midpoint, offset, azimuth = (length * spacing for length in LENGTHS)
    kriging = Kriging(traces, Covariance(midpoint, offset, azimuth, STATICS_NUGGET), CANDIDATES)

    def apart_from(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, reach = points[predicted, None], APART * spacing
        return kriging.weights(traces[predicted], lambda near: np.abs(points[near] - own) < reach, DISTANT_NEIGHBOURS)

    return [apart_from(traces.sources), apart_from(traces.receivers)]


def _delays(
    records: np.ndarray, predicted: np.ndarray, ring: np.ndarray, station: np.ndarray, stations: int
) -> np.ndarray:
    """Return the stations' delays in samples, about 0. Each entry counts by how well its like are predicted."""
    windows = Windows(records.shape[1], max(records.shape[1] // DELAY_WINDOWS, 4))
    turn, sums = 2 * np.pi * np.fft.rfftfreq(windows.size), np.zeros((2, stations + 1))
    for rows in (ring == each for each in np.unique(ring)):
        recorded, guessed = (windows.spectra(each[rows].astype(float)) for each in (records, predicted))
        guessed *= (guessed.conj() * recorded).real.sum(axis=0) / (np.square(np.abs(guessed)).sum(axis=0) + 1e-300)
        missed = np.square(np.abs(recorded - guessed))
        usual = missed.mean(axis=0)
        trust = 1 / (usual + 1e-4 * usual.max() + 1e-200)
        own = (missed * trust).mean(axis=(1, 2))
        trust = trust / (own + np.median(own) + 1e-30)[:, None, None]
        parts = -(guessed.conj() * recorded).imag * turn, np.square(np.abs(guessed) * turn)
        sums += [np.bincount(station[rows] + 1, (part * trust).sum(axis=(1, 2)), stations + 1) for part in parts]
    lag, certainty = sums[:, 1:]
    delays = lag / (certainty + 1e-3 * np.median(certainty) + 1e-300)
    return delays - delays.mean()
