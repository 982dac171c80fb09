"""Refining the statics against the model of the flattened records.

The first fit gives up the part of the statics that changes slowly along a line, which it cannot tell from geology. Over
an area, other lines see the same midpoints from other azimuths. So each trace is predicted here from stations that
stand well apart from its own, and each station's static moves by the delay that its traces have in common.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.offsets import ring_at
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging, weighted
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.outliers import octave_levels, suspect_traces
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.windows import Windows
from seispipe.solvers.kriging import kriging_weights

# It works on the shortest offsets that hold this many samples, and only if that gives each station so many traces.
SAMPLES, FEWEST_EACH = 1 << 24, 20
MOST_PREDICTED = 20_000
# In station spacings: how far apart two stations must stand, and the lengths of `Covariance`.
APART, MIDPOINT, OFFSET, AZIMUTH = 3.0, 1.6, 3.0, 45.0
NUGGET = 3e-3
CANDIDATES, NEIGHBOURS = 160, 48
# Each round takes this share of the delays, since the neighbours' stations move too.
ROUNDS, SHARE = 3, 0.6
WINDOWS = 8


def with_refined_statics(
    terms: StationTerms,
    scatter: Scatter,
    traces: Positions,
    read: Callable[[np.ndarray], np.ndarray],
    whole: Flattening,
) -> StationTerms:
    """`traces` are those of `scatter` in the terms' own coordinates, and `read` gives rows of them without `terms`."""
    rows = np.sort(np.argsort(traces.distances, kind="stable")[: SAMPLES // whole.samples])
    if scatter.is_narrow or len(rows) < FEWEST_EACH * max(len(terms.sources), len(terms.receivers)):
        return terms
    records = read(rows)
    sound = _is_sound(replace(scatter, traces=scatter.traces[rows]), records)
    records, traces = records[sound], traces[rows[sound]]
    probes = thinned(np.arange(len(traces)), MOST_PREDICTED)
    ring, distances = ring_at(traces.distances[probes] / scatter.spacing) // 4, traces.distances
    links = _links(traces, probes, scatter.spacing)
    stations, changes = terms.stations_of(traces[probes]), [0 * terms.source_statics, 0 * terms.receiver_statics]
    for _ in range(ROUNDS):
        change = replace(terms.without_gains(), source_statics=changes[0], receiver_statics=changes[1])
        corrected = change.removed(records, traces, whole.dt)
        spectra = whole.spectra(corrected, distances)
        for kind, statics in enumerate((terms.source_statics, terms.receiver_statics)):
            if statics.any():
                predicted = whole.traces(weighted(spectra, *links[kind]), distances[probes])
                delays = _delays(corrected[probes], predicted, ring, stations[kind], len(statics))
                changes[kind] = changes[kind] + SHARE * whole.dt * delays
    return replace(
        terms, source_statics=terms.source_statics + changes[0], receiver_statics=terms.receiver_statics + changes[1]
    )


def _is_sound(scatter: Scatter, records: np.ndarray) -> np.ndarray:
    return records.any(axis=1) & ~suspect_traces(scatter, octave_levels(records))


def _links(traces: Positions, probes: np.ndarray, spacing: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The probes' neighbours and their weights: from other sources, and from other receivers."""
    covariance = Covariance(MIDPOINT * spacing, OFFSET * spacing, AZIMUTH * spacing, NUGGET)
    near, places = (
        Kriging(traces, covariance, CANDIDATES).neighbours(traces[probes])[1],
        covariance.places(traces),
    )
    links = []
    for points in (traces.sources, traces.receivers):
        is_close = np.abs(points[near] - points[probes, None]) < APART * spacing
        rows = np.take_along_axis(near, np.argsort(is_close, axis=1, kind="stable")[:, :NEIGHBOURS], axis=1)
        links.append((rows, kriging_weights(places, places[probes], rows, NUGGET)))
    return links


def _delays(
    records: np.ndarray, predicted: np.ndarray, ring: np.ndarray, station: np.ndarray, stations: int
) -> np.ndarray:
    """In samples, with a mean of 0. Each time, frequency and offset counts by how well it is predicted."""
    windows = Windows(records.shape[1], max(records.shape[1] // WINDOWS, 4))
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
