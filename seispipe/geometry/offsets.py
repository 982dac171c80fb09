"""Relations between the traces of a survey: equal offsets, rings of offset, and reciprocal pairs."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from seispipe.geometry.spreads import Axis, Geometry

# Half the length, in channels, of the windowed sinc that finds an offset between two channels.
SINC_REACH = 3
# Within this many station spacings of the source, amplitude changes so fast that each distance is its own ring.
NEAR_FIELD = 3
FIRST_WIDE_RING, RINGS = 10 * NEAR_FIELD, 256
# A ring needs this many traces for a median that one burst cannot sway.
FEWEST_IN_A_RING = 20


def next_shot(axis: Axis) -> sparse.csr_array:
    """Return the operator that gives each source and channel the next source's value at that offset, if it has one."""
    count, width = axis.offsets.shape
    channels = np.arange(width, dtype=float)
    places = np.full((count, width), np.nan)
    for source in range(count - 1):
        known = axis.offsets[source + 1]
        margin = 0.02 * axis.receiver_spacing
        inside = (axis.offsets[source] > known[0] - margin) & (axis.offsets[source] < known[-1] + margin)
        places[source, inside] = np.interp(axis.offsets[source, inside], known, channels)
    if width == 1:  # a lone receiver line has no equal offsets, so the next source's own trace is the nearest
        places[:-1] = 0
    (rows,) = np.nonzero(~np.isnan(places.ravel()))
    place = places.ravel()[rows, None]
    place = np.where(np.abs(place - place.round()) < 0.02, place.round(), place)
    taps = np.floor(place) + np.arange(1 - SINC_REACH, SINC_REACH + 1)
    # Near the end of the spread the window narrows, down to the two nearest channels.
    reach = np.clip(np.minimum(np.floor(place) + 1, width - np.ceil(place)), 1, SINC_REACH)
    weights = np.sinc(taps - place) * np.sinc((taps - place) / reach) * (np.abs(taps - place) < reach)
    weights /= weights.sum(axis=1, keepdims=True)
    tap, used = np.nonzero(np.abs(weights) > 1e-6)
    columns = (rows[tap] // width + 1) * width + taps[tap, used].astype(int)
    return sparse.csr_array((weights[tap, used], (rows[tap], columns)), shape=(count * width,) * 2)


@lru_cache(maxsize=4)
def reciprocals(axis: Axis) -> np.ndarray:
    """Return, for each source and channel, the flat index of the trace with source and receiver swapped, or -1."""
    tolerance = 0.1 * min(axis.receiver_spacing, axis.source_spacing)
    source = _station_at(axis.sources, axis.receivers, tolerance)[axis.start[:, None] + np.arange(axis.width)]
    receiver = _station_at(axis.receivers, axis.sources, tolerance)[:, None]
    channel = receiver - axis.start[source]
    exists = (source >= 0) & (receiver >= 0) & (channel >= 0) & (channel < axis.width)
    return np.where(exists, source * axis.width + channel, -1).ravel()


def has_reciprocals(geometry: Geometry) -> bool:
    """Return whether sources stand on receiver stations, so that some trace has a reciprocal other than itself."""
    images = [reciprocals(axis) for axis in geometry.axes]
    return bool(images) and all(((image >= 0) & (image != np.arange(image.size))).any() for image in images)


def _station_at(stations: np.ndarray, positions: np.ndarray, tolerance: float) -> np.ndarray:
    index = np.minimum(np.searchsorted(stations, positions - tolerance), len(stations) - 1)
    return np.where(np.abs(stations[index] - positions) <= tolerance, index, -1)


def ring_of(geometry: Geometry, offset_x: np.ndarray, offset_y: np.ndarray) -> np.ndarray:
    """Return the ring of each offset. Offsets come in steps of the denser kind of station."""
    return ring_at(np.hypot(offset_x, offset_y) / geometry.spacing)


def ring_at(radius: np.ndarray) -> np.ndarray:
    """Return the ring of each offset, in station spacings. Rings are 1 wide, finer near the source, wider far off."""
    middle = FIRST_WIDE_RING + np.minimum(radius, 30) - NEAR_FIELD + np.log(np.maximum(radius, 30) / 30) * 30
    return np.minimum(np.where(radius < NEAR_FIELD, 10 * radius, middle) + 0.499, RINGS - 1).astype(np.uint8)
