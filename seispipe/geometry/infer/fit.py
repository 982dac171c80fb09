"""Inferring a survey's grid from its coordinates, and bending it to what the user asks for."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.grid import Frame, Grid, GridAxis, Lattice
from seispipe.geometry.infer.lattice import ERRORS, Fit, fit_lattice, fit_phase, rounded
from seispipe.geometry.infer.shape import distance_along, is_single_file, principal_angle, row_angle
from seispipe.geometry.infer.stations import Stations
from seispipe.geometry.matricization import FINEST_BINNING

Span = tuple[float, float]


@dataclass(frozen=True)
class AxisRequest:
    """The spacing and the span that the user gave for the sources or the receivers along one axis, in metres."""

    spacing: float | None = None
    span: Span | None = None


@dataclass(frozen=True)
class GridRequest:
    """The user's wishes for a grid. `sources` and `receivers` hold those for x and y. `areal` rules out a 2D line."""

    origin: complex | None = None
    bearing: float | None = None
    sources: tuple[AxisRequest, AxisRequest] = (AxisRequest(), AxisRequest())
    receivers: tuple[AxisRequest, AxisRequest] = (AxisRequest(), AxisRequest())
    areal: bool = False


def infer_grid(sources: np.ndarray, receivers: np.ndarray, unit: float, request: GridRequest) -> Grid:
    """Return the grid for traces at these map positions, none of them wild."""
    on_map = Stations.of(sources, receivers)
    centre = complex(on_map.receivers.mean())
    stations = on_map.moved(centre, unit)
    angle, is_line = _orientation(stations, request, unit)
    frame = Frame(centre, round(float(90 - np.degrees(angle)), 10), unit)
    turned = on_map.moved(centre, unit * frame.direction.conjugate())
    x, y = _fit_axes(turned, is_line, unit)
    frame = replace(frame, origin=_origin(Grid(frame, x, y), receivers) if request.origin is None else request.origin)
    shift = complex(frame.to_grid(np.array(centre)))
    sources, receivers = frame.to_grid(sources), frame.to_grid(receivers)
    x = _with_request(_shifted(x, shift.real), sources.real, receivers.real, request.sources[0], request.receivers[0])
    y = _with_request(_shifted(y, shift.imag), sources.imag, receivers.imag, request.sources[1], request.receivers[1])
    return Grid(frame, x, y)


def _orientation(stations: Stations, request: GridRequest, unit: float) -> tuple[float, bool]:
    """Return the direction of x in radians from east, and whether the survey is a 2D line."""
    clouds, distance = [stations.receivers, stations.sources], stations.receiver_distance
    given = None if request.bearing is None else float(np.radians(90 - request.bearing))
    angle = principal_angle(*clouds) if given is None else given
    turned = stations.moved(0, np.exp(-1j * angle))
    is_line = not request.areal and all(is_single_file(cloud, distance) for cloud in (turned.sources, *turned.spreads))
    if given is not None:
        return given, is_line
    if not is_line:
        angle = row_angle(clouds, distance)
    angle = _refined_angle(stations, angle, is_line, unit)
    # A line runs towards the east, or due north; an areal survey's x is its axis nearest to east.
    period = np.pi if is_line else np.pi / 2
    return float(angle - period * np.ceil(angle / period - 0.5 - 1e-9)), is_line


def _refined_angle(stations: Stations, angle: float, is_line: bool, unit: float) -> float:
    """Refine the angle by least squares on the nodes. Round it to a right angle or a degree if within the error."""
    turned = stations.moved(0, np.exp(-1j * angle))
    x, y = _fit_axes(turned, is_line, unit)
    clouds = [(turned.sources, x.sources, y.sources)]
    clouds += [] if x.offsets or y.offsets else [(turned.receivers, x.receivers, y.receivers)]
    nodes = [along.at(along.nearest(at.real)) + 1j * across.at(across.nearest(at.imag)) for at, along, across in clouds]
    arms = np.concatenate([node - node.mean() for node in nodes])
    misses = np.concatenate([cloud[0] - node for cloud, node in zip(clouds, nodes, strict=True)])
    if (leverage := float(np.sum(np.abs(arms) ** 2))) < 100 * stations.receiver_distance**2 and len(clouds) == 1:
        return angle  # a few shots say less about the direction than the streamer did
    turn = float(np.sum(arms.conj() * misses).imag / leverage) if leverage else 0.0
    error = np.sqrt(np.mean(np.abs(misses - 1j * turn * arms) ** 2) / (2 * leverage or 1))
    return rounded(angle + turn, error, np.radians([90, 1]))


def _fit_axes(stations: Stations, is_line: bool, unit: float) -> tuple[GridAxis, GridAxis]:
    across = stations.moved(0, -1j)
    return _fit_axis(stations, unit), _single_row(across) if is_line else _fit_axis(across, unit)


def _single_row(stations: Stations) -> GridAxis:
    """Return the axis across a 2D line. Shots keep their own row only if they clearly stand beside the receivers."""
    sources, receivers = stations.sources.real, stations.receivers.real
    both = np.concatenate([sources, receivers])
    if abs(sources.mean() - receivers.mean()) <= sources.std() + receivers.std():
        return GridAxis(Lattice(float(both.mean())), Lattice(float(both.mean())))
    return GridAxis(Lattice(float(sources.mean())), Lattice(float(receivers.mean())))


def _fit_axis(stations: Stations, unit: float) -> GridAxis:
    """Fit the source and receiver lattices along the stations' x."""
    distance = stations.receiver_distance
    gap = float(np.median([distance_along(spread, 0.4 * distance) for spread in stations.spreads]))
    scale = gap if np.isfinite(gap) else distance
    receivers = _fit_cloud(stations.receivers, distance, scale, gap, unit)
    offsets = _fit_cloud(stations.offsets, distance, scale, gap, unit)
    towed = np.isfinite(gap) and _is_towed(stations, receivers, offsets)
    base = offsets if towed else receivers
    apart = stations.source_distance
    narrowest = min(apart, distance)
    source_gap = distance_along(stations.sources, 0.4 * narrowest)
    if not np.isfinite(source_gap):  # no two stand side by side, so more scatter passes for one row
        narrowest = max(narrowest, 0.4 * apart)
    if np.ptp(stations.sources.real) < 0.3 * distance:
        narrowest = max(narrowest, 2 * distance)
    scale = min(source_gap, apart, distance)
    sources = _fit_cloud(stations.sources, narrowest, scale, source_gap, unit, base.lattice.spacing)
    if towed:
        return GridAxis(sources.lattice, offsets.lattice.shifted(sources.lattice.first), offsets.lattice)
    return GridAxis(_snap_to_receivers(sources, receivers), receivers.lattice)


def _fit_cloud(points: np.ndarray, narrowest: float, scale: float, gap: float, unit: float, base: float = 0) -> Fit:
    """Fit a lattice along x, with no cell much wider than `gap`. Points well within `narrowest` are one row."""
    values = points.real
    if values.std() < 0.25 * narrowest and np.diff(np.sort(values)).max(initial=0) < 0.6 * narrowest:
        return Fit(Lattice(float(values.mean())), float(values.std()), count=len(values))
    return fit_lattice(values, scale, 1.5 * gap, unit, base)


def _is_towed(stations: Stations, receivers: Fit, offsets: Fit) -> bool:
    """Return whether offsets are more regular than positions, or as regular on a spread that trails its source."""
    spacing, centres = offsets.lattice.spacing, stations.centres.real
    if not spacing or len(centres) < 2:
        return False
    follows = np.median(np.abs(centres - np.median(centres))) < 0.25 * np.std(stations.sources.real)
    trails = abs(np.sign(stations.offsets.real).mean()) > 0.9
    return bool(follows and offsets.sharpness > (0.8 if trails else 1.2) * receivers.sharpness)


def _snap_to_receivers(sources: Fit, receivers: Fit) -> Lattice:
    """Return the source lattice, moved onto receiver stations or simple fractions between them if within the error."""
    error = np.hypot(sources.scatter / np.sqrt(sources.count), receivers.scatter / np.sqrt(receivers.count))
    for parts in (1, 2, 4):
        finer = replace(receivers.lattice, spacing=receivers.lattice.spacing / parts)
        first = float(finer.at(finer.nearest(np.array(sources.lattice.first))))
        if abs(first - sources.lattice.first) <= ERRORS * error:
            return replace(sources.lattice, first=first)
    return sources.lattice


def _origin(grid: Grid, receivers: np.ndarray) -> complex:
    """Return the first receiver node as origin. An east-north grid keeps the map's origin, save across a line."""
    at = grid.frame.to_grid(receivers)
    first = grid.x.receivers.nearest(at.real.min()), grid.y.receivers.nearest(at.imag.min())
    corner = complex(grid.receiver_node(*first))
    corner = complex(round(corner.real, 6), round(corner.imag, 6))
    if grid.frame.bearing != 90:
        return corner
    return 0j if grid.y.sources.spacing or grid.y.receivers.spacing else 1j * corner.imag


def _shifted(axis: GridAxis, distance: float) -> GridAxis:
    return GridAxis(axis.sources.shifted(distance), axis.receivers.shifted(distance), axis.offsets)


def _with_request(
    axis: GridAxis, sources: np.ndarray, receivers: np.ndarray, source: AxisRequest, receiver: AxisRequest
) -> GridAxis:
    """Return the axis with the user's spacings and spans, and otherwise from the first station to the last."""
    fallback = axis.receivers.spacing or axis.sources.spacing
    shots = _respaced(axis.sources, sources, source, fallback)
    shots = _spanning(shots, shots.nearest(sources), source)
    if axis.offsets and not receiver.spacing:
        axis = GridAxis(shots, _towed_receivers(shots, axis.offsets), axis.offsets)
    else:
        axis = GridAxis(shots, _respaced(axis.receivers, receivers, receiver, fallback))
    shot, station = axis.place(sources, receivers)
    inside = (shot >= 0) & (shot < shots.count)
    return replace(axis, receivers=_spanning(axis.receivers, station[inside] if inside.any() else station, receiver))


def _respaced(lattice: Lattice, values: np.ndarray, asked: AxisRequest, fallback: float) -> Lattice:
    if asked.span and asked.spacing:
        return Lattice(asked.span[0], asked.spacing)
    if not asked.spacing:
        return replace(lattice, spacing=lattice.spacing or (fallback if asked.span else 0.0))
    if not lattice.spacing:
        return lattice
    ratio = max(lattice.spacing, asked.spacing) / min(lattice.spacing, asked.spacing)
    if abs(ratio - round(ratio)) < 1e-6:
        return replace(lattice.between(lattice.nearest(values).min(), 0), spacing=asked.spacing)
    return fit_phase(np.unique(values), asked.spacing)


def _spanning(lattice: Lattice, indices: np.ndarray, asked: AxisRequest) -> Lattice:
    if asked.span and lattice.spacing:
        low, high = (np.array(asked.span) - lattice.first) / lattice.spacing
        return lattice.between(int(np.ceil(low - 0.25)), int(np.floor(high + 0.25)))
    return lattice.between(indices.min(), indices.max())


def _towed_receivers(sources: Lattice, offsets: Lattice) -> Lattice:
    """Return a lattice with every shot's channels on nodes, if a simple fraction of their spacing gives one."""
    steps = sources.spacing / offsets.spacing
    exact = (n for n in range(1, FINEST_BINNING + 1) if abs(steps * n - round(steps * n)) * sources.count < 0.25)
    return Lattice(sources.first + offsets.first, offsets.spacing / next(exact, 1))
