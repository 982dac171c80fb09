"""What a store's SEG-Y headers know of the project: the bins' numbers, and the statics."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.targets.bin_grid import BinNumbers
from seispipe.methods.project.statics import StationStatics, SurveyedStatics

SAMPLED_HEADERS = 100_000


class HeaderBins(NamedTuple):
    """Some traces' bin `numbers`, their `midpoints`, and the `centres` that they state, rounded to `rounding`."""

    numbers: BinNumbers
    midpoints: np.ndarray
    centres: np.ndarray
    rounding: float


def header_bins(extras: Extras) -> HeaderBins | None:
    """Return the bins of a sample of the traces, or None if the headers number none."""
    if extras.is_su:
        return None
    most = SAMPLED_HEADERS // len(extras.chunks()) + 1
    rows = Originals.joined([chunk[thinned(np.flatnonzero(chunk.is_live), most)] for chunk in extras])
    inlines, crosslines = h.INLINE.read(rows.headers), h.CROSSLINE.read(rows.headers)
    if not (inlines.any() or crosslines.any()):
        return None
    scalars = h.SCALAR.read(rows.headers)
    x, y = (h.scaled(field.read(rows.headers), scalars) for field in h.MIDPOINT)
    rounding = float(h.scaled(np.ones(len(rows)), scalars).max())
    return HeaderBins(BinNumbers(inlines, crosslines), (rows.sources + rows.receivers) / 2, x + 1j * y, rounding)


def cdp_places(extras: Extras) -> tuple[np.ndarray, np.ndarray]:
    """Return the CDP numbers that the headers have, ascending, and the mean midpoint of each."""
    sums = []
    for live in (chunk[chunk.is_live] for chunk in extras):
        midpoints = (live.sources + live.receivers) / 2
        sums.append(_sums_by(h.CDP.read(live.headers), np.array([np.ones(len(live)), midpoints.real, midpoints.imag])))
    numbers, (counts, x, y) = _sums_by(*map(np.hstack, zip(*sums, strict=True)))
    return numbers, (x + 1j * y) / counts


def header_statics(chunks: Iterable[Originals], is_su: bool = False) -> SurveyedStatics | None:
    """Return the statics of bytes 99-102 by station, on the map, or None if all are zero."""
    by_kind: list[list[tuple[np.ndarray, np.ndarray]]] = [[], []]
    step = np.inf
    for chunk in chunks:
        live = chunk[chunk.is_live]
        units = time_units(live.headers, is_su)
        step = min(step, units.min(initial=np.inf))
        for sums, points, field in zip(by_kind, (live.sources, live.receivers), h.STATICS, strict=False):
            seconds = field.read(live.headers) * units
            sums.append(_sums_by(points, np.array([np.ones(len(live)), seconds, seconds**2])))
    stations, scatter = [], 0.0
    for sums in by_kind:
        points, (counts, totals, squares) = _sums_by(*map(np.hstack, zip(*sums, strict=True)))
        stations.append(StationStatics(points, totals / counts))
        scatter += max(np.sum(squares - totals**2 / counts), 0) / max(counts.sum(), 1)
    if not any(each.seconds.any() for each in stations):
        return None
    return SurveyedStatics(stations[0], stations[1], float(step), float(np.sqrt(scatter)))


def time_units(headers: np.ndarray, is_su: bool = False) -> np.ndarray:
    """Return the seconds that 1 stands for in each header's times. Only a power of ten counts as their scalar."""
    scalars = h.TIME_SCALAR.read(headers)
    return 1e-3 * h.scaled(np.ones(len(headers)), np.where(np.isin(scalars, h.SCALARS) & (not is_su), scalars, 1))


def _sums_by(keys: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys, and each of some rows summed by key."""
    found, place = np.unique(keys, return_inverse=True)
    return found, np.array([np.bincount(place, row, len(found)) for row in rows])
