"""A 5D volume as a trace table, for a run whose targets lie off its grid."""

from collections.abc import Iterator

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.segy.extras import GRID, TABLE_DIM, Extras, copy_extras, map_grid
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.store.survey import Survey, find_survey
from seispipe.formats.store.volume import Volume
from seispipe.formats.table.traces import FRAME, HEADER_ROW
from seispipe.formats.table.writer import TableWriter
from seispipe.geometry.table.positions import Positions
from seispipe.progress import Progress

BATCH_BYTES = 32 << 20


def write_as_table(volume: Volume, store: Location, progress: Progress) -> None:
    """Write the live shots' channels as a table, in grid coordinates. Those from SEG-Y get their true positions."""
    survey, grid = find_survey(volume), map_grid(volume)
    x, y, parts = survey.geometry.x, survey.geometry.y, []
    for sx, sy in np.argwhere(survey.live):
        cx, cy = np.nonzero(survey.geometry.wanted(sx, sy))
        parts.append(np.broadcast_arrays(sx, sy, x.start[sx] + cx, y.start[sy] + cy))
    sx, sy, rx, ry = np.concatenate(parts, axis=1)
    positions = Positions(x.sources[sx] + 1j * y.sources[sy], x.receivers[rx] + 1j * y.receivers[ry])
    attrs, columns = {key: value for key, value in volume.attrs.items() if key != GRID}, {}
    if grid:
        attrs[FRAME] = grid.frame.to_json()
        if "src_y" not in volume.labels.dims:
            source_y, receiver_y = grid.y.sources.first, grid.y.receivers.first
            positions = Positions(positions.sources + 1j * source_y, positions.receivers + 1j * receiver_y)
        is_whole = tuple(volume.labels.size(dim) for dim in SPATIAL_DIMS) == grid.shape
        if is_whole and volume.location and (extras := Extras.of(volume.location)):
            cells = np.ravel_multi_index((sx, sy, rx, ry), grid.shape)
            at = np.searchsorted(extras.cells, cells)
            columns[HEADER_ROW] = np.where(np.append(extras.cells, -1)[at] == cells, at, -1)
            positions = _surveyed(positions, extras.positions().in_frame(grid.frame), columns[HEADER_ROW])
            copy_extras(volume.location, store, TABLE_DIM)
    writer, live = TableWriter(store, len(positions), volume.labels.coords["time"]), list[np.ndarray]()
    writer.write_in_order(_channels(survey, live, progress))
    writer.finish(positions, columns | {"live": np.concatenate(live)}, attrs)


def _surveyed(nodes: Positions, true: Positions, header_rows: np.ndarray) -> Positions:
    """Return the true positions. A trace with no header takes those that other traces give its two nodes."""
    known = np.flatnonzero(header_rows >= 0)

    def moved(points: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
        places, node = np.unique(points, return_inverse=True)
        places[node[known]] = surveyed[header_rows[known]]
        return places[node]

    receivers = moved(nodes.receivers, true.receivers)
    receivers[known] = true.receivers[header_rows[known]]
    return Positions(moved(nodes.sources, true.sources), receivers)


def _channels(survey: Survey, live: list[np.ndarray], progress: Progress) -> Iterator[np.ndarray]:
    """Yield each live shot's traces in turn, and append to `live` which of them are present."""
    shots = [(sx, sy) for sx, sy in np.argwhere(survey.live).tolist()]
    step = max(1, BATCH_BYTES // survey.blank().traces.nbytes)
    for first in range(0, len(shots), step):
        gathers = dict(survey.gathers(shots[first : first + step]))
        for shot in shots[first : first + step]:
            gather, wanted = gathers.get(shot) or survey.blank(), survey.geometry.wanted(*shot)
            live.append(gather.present[wanted])
            yield gather.traces[wanted]
        progress("Listing traces", len(live), len(shots))
