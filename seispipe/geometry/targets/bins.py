"""One trace at the centre of each midpoint bin and offset-vector tile, as migration wants them."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.grid import Lattice
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions, beyond_outline, nearest

MOST_BINS = 50_000_000


@dataclass(frozen=True)
class Binned:
    """Traces at bin centres, sorted by their `numbers`: the inline, crossline and tile of each, from 1."""

    positions: Positions
    numbers: dict[str, np.ndarray]


def binned(survey: Acquisition, size: complex, tile_size: complex, most_traces: int) -> Binned:
    """Return a trace for each bin and each offset tile that was recorded anywhere, if its ends lie inside the survey.

    Sizes are x + iy in the survey's frame. An inline runs along x, and one tile is centred on zero offset.
    """
    traces = survey.traces.in_frame(survey.frame)
    x, y = _lattice(traces.midpoints.real, size.real), _lattice(traces.midpoints.imag, size.imag)
    along, across = Lattice(0.0, tile_size.real), Lattice(0.0, tile_size.imag)
    tile = along.nearest(traces.offsets.real) + 1j * across.nearest(traces.offsets.imag)
    tiles = np.unique(tile)
    if x.count * y.count > MOST_BINS or x.count * y.count * len(tiles) > 8 * most_traces:
        raise InputError(
            f"{x.count:,} × {y.count:,} bins with {len(tiles):,} offset tiles are too many: the limit is "
            f"{most_traces:,} traces. Give larger bins or offset_bins, in metres."
        )
    centres = np.add.outer(1j * y.positions, x.positions).ravel()
    (covered,) = np.nonzero(nearest(np.unique(traces.midpoints), centres)[0] <= max(abs(size), 2 * survey.spacing))
    home = y.nearest(traces.midpoints.imag) * x.count + x.nearest(traces.midpoints.real)
    sources, receivers = survey.frame.to_grid(survey.sources), _outermost(survey.frame.to_grid(survey.stations))
    by_tile, bins = np.argsort(tile, kind="stable"), []
    offsets = along.at(tiles.real) + 1j * across.at(tiles.imag)
    recorded_bins = np.split(home[by_tile], np.searchsorted(tile[by_tile], tiles[1:]))
    for offset, recorded in zip(offsets, recorded_bins, strict=True):
        ends = centres[covered] - offset / 2, centres[covered] + offset / 2
        inside = np.maximum(beyond_outline(sources, ends[0]), beyond_outline(receivers, ends[1])) <= survey.spacing
        bins.append(np.union1d(covered[inside], recorded))
    number = np.repeat(np.arange(len(tiles)), [len(each) for each in bins])
    order = np.argsort(place := np.concatenate(bins), kind="stable")
    place, number = place[order], number[order]
    positions = Positions(centres[place] - offsets[number] / 2, centres[place] + offsets[number] / 2)
    numbers = {"inline": 1 + place // x.count, "crossline": 1 + place % x.count, "tile": 1 + number}
    return Binned(positions.on_map(survey.frame), {name: each.astype(np.int32) for name, each in numbers.items()})


def _lattice(values: np.ndarray, spacing: float) -> Lattice:
    """Return the bins along one axis, centred on the midpoints where those come in rows."""
    middle = float(np.median(values))
    phase = np.angle(np.exp(2j * np.pi * (thinned(np.sort(values), 100_000) - middle) / spacing).mean())
    lattice = Lattice(middle + spacing * float(phase) / (2 * np.pi), spacing)
    return lattice.between(*lattice.nearest(np.array([values.min(), values.max()])))


def _outermost(points: np.ndarray) -> np.ndarray:
    """Return enough of the points to give their outline."""
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 360, endpoint=False))
    return points[np.unique([(points * turn).real.argmax() for turn in turns])]
