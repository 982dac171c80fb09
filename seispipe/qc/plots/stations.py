"""The statics and gains that the fit found at the shots and the receivers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_station_terms
from seispipe.geometry.infer.shape import thinned
from seispipe.methods.stations.terms import StationTerms
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, TRUE

MOST_POINTS = 20_000
# Stations make a line when they spread less than this across it, beside their spread along it.
LINE = 0.1
# For the shots and for the receivers: their positions, and their values.
Kinds = dict[str, tuple[np.ndarray, np.ndarray]]


def station_terms(result: Subject) -> Figure:
    """Draw the statics and gains that the fit took out of the records."""
    return stored_station_terms(Inspection.of(result).result.location)


def stored_station_terms(result: Location) -> Figure:
    if not (terms := read_station_terms(result)):
        raise NothingToDraw("The fit used no station terms.")
    return draw_station_terms(terms)


def draw_station_terms(terms: StationTerms) -> Figure:
    """Draw maps of the statics and the gains, or curves along a 2D line."""
    quantities: dict[str, Kinds] = {
        "Static (ms)": {
            "Shots": (terms.sources, 1000 * terms.source_statics),
            "Receivers": (terms.receivers, 1000 * terms.receiver_statics),
        },
        "Gain (dB)": {
            "Shots": (terms.sources, 20 * np.log10(terms.source_gains)),
            "Receivers": (terms.receivers, 20 * np.log10(terms.receiver_gains)),
        },
    }
    points = np.r_[terms.sources, terms.receivers]
    if turn := turn_onto_line(points):
        figure, panels = drawing.new_figure(5.8, 1, 2, heading="Station terms")
        for axes, (label, kinds) in zip(panels, quantities.items(), strict=True):
            named = {_label_with_rms(name, kind[1]): kind for name, kind in kinds.items()}
            draw_along_line(axes, label, named, turn, (points * turn).real.min())
        return figure
    figure, panels = drawing.new_figure(10.5, 2, 2, heading="Station terms", bar=True)
    for row, (label, kinds) in zip((panels[:2], panels[2:]), quantities.items(), strict=True):
        _maps(row, label, kinds, points)
    return figure


def turn_onto_line(points: np.ndarray) -> complex | None:
    """Return the factor that turns stations onto the x axis, if they make a line."""
    centred = points - points.mean()
    turn = complex(np.exp(-0.5j * np.angle(np.sum(centred**2))))
    return turn if (centred * turn).imag.std() <= LINE * (centred * turn).real.std() else None


def draw_along_line(axes: Axes, label: str, kinds: Kinds, turn: complex, start: float) -> None:
    for (name, (points, values)), style, colour in zip(kinds.items(), ("o-", "v-"), (LIVE, TRUE), strict=True):
        along = (points * turn).real - start
        order = np.argsort(along)
        axes.plot(along[order], values[order], style, color=colour, lw=0.6, ms=3.5, label=name)
    drawing.chart(axes, "", "Along the line (m)", label)
    drawing.legend_above(axes, "right")


def _maps(panels: list[Axes], label: str, kinds: Kinds, everywhere: np.ndarray) -> None:
    """Map the shots' and the receivers' values on one scale, and over the same ground."""
    sizes = np.concatenate([values for _, values in kinds.values()])
    clip = drawing.clip_level(sizes[sizes != 0])
    for axes, (name, (points, values)), marker in zip(panels, kinds.items(), "ov", strict=True):
        shown = thinned(np.arange(len(points)), MOST_POINTS)
        size = float(np.clip(170 / np.sqrt(max(len(shown), 1)), 1.5, 8))
        x, y = points[shown].real, points[shown].imag
        dots = axes.scatter(x, y, size**2, values[shown], marker=marker, cmap="RdBu_r", vmin=-clip, vmax=clip)
        dots.set(edgecolor=FAINT, linewidth=size / 20)
        drawing.station_map(axes, _label_with_rms(name, values), everywhere)
    drawing.colour_bar(panels[-1], dots, label)


def _label_with_rms(name: str, values: np.ndarray) -> str:
    return f"{name}: rms {np.sqrt(np.mean(values**2)):.2g}" if values.any() else f"{name}: none"
