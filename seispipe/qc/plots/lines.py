"""The horizontal axis of a gather: a few lines of stations, side by side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.ticker import MaxNLocator

from seispipe.geometry.spreads import Axis, Geometry

# A single line is cut to what a panel can show. Short lines get neighbours until the panel has enough traces.
MOST_TRACES = 400
ENOUGH_TRACES = 100
MOST_LINES = 6
SHORT_LABEL, DIGIT_INCHES = 5, 0.09


def span(centre: int, size: int, count: int) -> range:
    """Return up to `size` of `count` indices, around `centre`."""
    first = max(0, min(centre - size // 2, count - size))
    return range(first, min(count, first + size))


def ticks(positions: np.ndarray, most: int = 6) -> tuple[np.ndarray, list[str]]:
    """Return round positions as fractional indices, and their labels. The stations need not be evenly spaced."""
    values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(positions[0], positions[-1]))
    margin = 0.1 * np.ptp(positions) / len(positions)
    values = values[(values > positions[0] - margin) & (values < positions[-1] + margin)] if margin else positions
    return np.interp(values, positions, np.arange(len(positions))), [metres(value) for value in values]


def put_ticks(axis: XAxis | YAxis, places: np.ndarray, labels: list[str]) -> None:
    """Set as many ticks as fit. Long labels, such as map coordinates, are turned along the axis."""
    longest, is_upright = max(map(len, labels), default=0), isinstance(axis, YAxis)
    step = 1
    if len(places) > 1 and (longest > SHORT_LABEL or not is_upright):
        length = axis.axes.bbox.size[int(is_upright)] / axis.figure.dpi
        apart = length * np.diff(places).min() / np.ptp(axis.get_view_interval())
        step = int(np.ceil((longest + 1) * DIGIT_INCHES / apart))
    style: dict[str, Any] = {"rotation": 90, "va": "center"} if is_upright and longest > SHORT_LABEL else {}
    axis.set_ticks(places[step // 2 :: step], labels[step // 2 :: step], **style)


def metres(position: float) -> str:
    return f"{round(position, 2) + 0:.10g}".replace("-", "−")


def line_image(geometry: Geometry, sources: range, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """Arrange a 2D line's values by source and channel in columns by receiver, or by offset if the spread rolls.

    Returns the image, with NaN where there is no channel, and the columns' positions and name.
    """
    name, axis = line_axis(geometry)
    values = values.reshape(len(sources), -1)
    if not axis.start.any():
        return values, axis.receivers[: axis.width], f"Receiver {name} (m)"
    nearest = axis.offsets[sources, 0]
    columns = np.round((nearest[:, None] - nearest.min()) / axis.receiver_spacing).astype(int) + np.arange(axis.width)
    image = np.full((len(sources), columns.max() + 1), np.nan)
    np.put_along_axis(image, columns, values, axis=1)
    return image, nearest.min() + axis.receiver_spacing * np.arange(image.shape[1]), "Offset (m)"


def line_axis(geometry: Geometry) -> tuple[str, Axis]:
    """Return the name and the axis of the direction in which a 2D line runs."""
    return ("x", geometry.x) if geometry.y.is_point else ("y", geometry.y)


@dataclass(frozen=True)
class Lines:
    """A selection from a grid of stations at `x` and `y`: the `lines` along axis `along`, and each one's `stations`."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    along: int
    stations: np.ndarray
    lines: np.ndarray

    @classmethod
    def around(cls, kind: str, x: np.ndarray, y: np.ndarray, used: np.ndarray, focus: np.ndarray) -> "Lines":
        """Select lines among the stations that are `used`, which have a trace, centred on the highest `focus`."""
        used = used if used.any() else ~used
        indices = [np.flatnonzero(used.any(axis=1 - axis)) for axis in (0, 1)]
        along = int(len(indices[1]) > len(indices[0]))
        focus = focus[np.ix_(*indices)]
        centre = np.unravel_index(focus.argmax(), focus.shape)
        stations, lines = indices[along], indices[1 - along]
        stations = stations[span(int(centre[along]), MOST_TRACES, len(stations))]
        count = int(np.clip(ENOUGH_TRACES // len(stations), 1, MOST_LINES))
        return cls(kind, x, y, along, stations, lines[span(int(centre[1 - along]), count, len(lines))])

    def moved(self, x: np.ndarray, y: np.ndarray) -> "Lines":
        """Return the same channels of a spread that stands elsewhere."""
        return replace(self, x=x, y=y)

    @property
    def positions(self) -> np.ndarray:
        return (self.x, self.y)[self.along][self.stations]

    def split(self, values: np.ndarray) -> np.ndarray:
        """Rearrange values from (x, y, ...) to (line, station, ...)."""
        return np.moveaxis(values, self.along, 1)[np.ix_(self.lines, self.stations)]

    def join(self, values: np.ndarray) -> np.ndarray:
        """Rearrange values from (x, y, ...) to (trace, ...), one line after another."""
        return self.split(values).reshape(-1, *values.shape[2:])

    def label(self, axes: Axes) -> None:
        name, other = ("x", "y") if self.along == 0 else ("y", "x")
        across, width = (self.y, self.x)[self.along], len(self.stations)
        if len(self.lines) == 1:
            line = f", on the line at {other} = {metres(across[self.lines[0]])} m" if len(across) > 1 else ""
            put_ticks(axes.xaxis, *ticks(self.positions))
            axes.set_xlabel(f"{self.kind} {name} (m){line}")
            return
        starts = width * np.arange(len(self.lines)) - 0.5
        put_ticks(axes.xaxis, starts + width / 2, [metres(at) for at in across[self.lines]])
        axes.tick_params(axis="x", length=0)
        axes.vlines(starts[1:], 0, 1, transform=axes.get_xaxis_transform(), color="black", linewidth=0.8)
        first, last = map(metres, self.positions[[0, -1]])
        axes.set_xlabel(f"{self.kind} line at {other} (m)\n{name} = {first} to {last} m in each")
