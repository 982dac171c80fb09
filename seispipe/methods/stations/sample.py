"""Which traces to look at, so that time and memory follow the stations and not the traces."""

from collections.abc import Iterator

import numpy as np

from seispipe.geometry.infer.shape import station_distance
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, ordinals
from seispipe.methods.stations.spectra import Network

CENTRAL_SHOTS, CENTRAL_TRACES = 36, 2400
# The stations of each kind share this many traces in a tile, but each gets a few at least.
TRACES_OF_A_KIND, FEWEST_EACH = 28_000, 12
# The most stations that are fitted together, and how many of them a larger survey keeps from each such tile.
TILE, CORE = 3000, 2000


def central_shots(sources: np.ndarray) -> np.ndarray:
    """Return the indices of the few of these distinct sources that lie around the middle one."""
    middle = sources[np.abs(sources - sources.mean()).argmin()]
    return np.sort(_nearest(sources, middle, CENTRAL_SHOTS))


def patch_rows(traces: Positions) -> np.ndarray:
    """Return the traces of the central shots at the receivers nearest to them."""
    sources, shot = distinct(traces.sources)
    shots = central_shots(sources)
    rows = np.flatnonzero(np.isin(shot, shots))
    return np.sort(rows[_nearest(traces.receivers[rows], sources[shots].mean(), CENTRAL_TRACES)])


def spacing_of(traces: Positions) -> float:
    """Return the spacing of the denser kind of station. The receivers' is taken within a shot, since they may move."""
    sources, shot = distinct(traces.sources)
    spread = np.unique(traces.receivers[shot == np.bincount(shot).argmax()])
    return min((distance for points in (sources, spread) if (distance := station_distance(points))), default=1.0)


def tiles(traces: Positions, network: Network) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Return each tile's stations, and the ascending rows that their terms are found from."""
    points, rows = network.points, _nearest_of_each_station(traces, network)
    everything = np.arange(len(points))
    for core in [everything] if len(points) <= TILE else _halved(points, everything):
        wanted = np.zeros(network.size, bool)
        wanted[core] = wanted[_nearest(points, points[core].mean(), TILE)] = True
        yield core, rows[wanted[network.ends[:, rows]].any(axis=0)]


def _nearest_of_each_station(traces: Positions, network: Network) -> np.ndarray:
    """Return each station's shortest offsets, which are the most alike and leave each trace near neighbours."""
    outwards, kept = np.argsort(traces.distances, kind="stable"), np.zeros(len(traces), bool)
    tile_share = min(TILE / len(network.points), 1)
    for stations, points in zip(network.ends, (network.sources, network.receivers), strict=True):
        if len(points):
            each = max(TRACES_OF_A_KIND / max(len(points) * tile_share, 1), FEWEST_EACH)
            kept[outwards[ordinals(stations[outwards]) < each]] = True
    return np.flatnonzero(kept)


def _halved(points: np.ndarray, which: np.ndarray) -> list[np.ndarray]:
    """Cut across its longer side, until each part is small enough."""
    if len(which) <= CORE:
        return [which]
    centred = points[which] - points[which].mean()
    along = (centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))).real
    halves = np.array_split(which[np.argsort(along, kind="stable")], 2)
    return [part for half in halves for part in _halved(points, half)]


def _nearest(points: np.ndarray, middle: complex, count: int) -> np.ndarray:
    distances = np.abs(points - middle)
    return np.arange(len(points)) if len(points) <= count else np.argpartition(distances, count)[:count]
