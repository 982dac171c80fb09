"""Where the traces are, and the fold that they give."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.geometry.infer.shape import thinned
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import LIVE, NEW, REPAIRED, TRUE
from seispipe.qc.table.inspection import TableInspection, TableSubject

MOST_POINTS, MOST_BINS = 20_000, 300


def survey_map(result: TableSubject) -> Figure:
    """The true positions of the shots and the receivers, and of the new ones."""
    qc = TableInspection.of(result)
    live, made = qc.live, qc.survey
    figure, (axes,) = drawing.new_figure(4 if live.is_narrow else 7.5, 1)
    new_receivers = np.setdiff1d(made.stations, live.stations)
    kinds = {
        "Receivers": (live.stations, "v", "#b9c0c8", 0.8),
        "New receivers": (new_receivers, "v", TRUE, 0.6),
        "New shots": (np.setdiff1d(made.sources, live.sources), "s", NEW, 1),
        "Live shots": (live.sources, "o", LIVE, 1),
        "With repairs": (made.sources[qc.count_by_shot(qc.repaired) > 0], "o", REPAIRED, 0.5),
    }
    for name, (points, marker, colour, scale) in kinds.items():
        if len(points):
            shown, label = qc.on_map(thinned(points, MOST_POINTS)), f"{name} ({len(points):,})"
            size = scale * np.clip(150 / np.sqrt(max(len(points), len(live.sources))), 1.2, 7)
            axes.plot(shown.real, shown.imag, marker, color=colour, ms=size, markeredgewidth=0, label=label)
    unit = "m" if qc.table.frame.unit == 1 else "ft"
    drawing.chart(axes, "True positions", f"x ({unit})", f"y ({unit})")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(axis="y", labelrotation=90)
    for handle in drawing.legend_above(axes, "right").get_lines():
        handle.set_markersize(6)
    return figure


def fold(result: TableSubject) -> Figure:
    """How many traces each midpoint bin has, as recorded and in the result."""
    qc = TableInspection.of(result)
    live = qc.live
    midpoints = {
        "Before": live.frame.to_grid(live.traces.midpoints),
        "After": live.frame.to_grid(qc.survey.traces.midpoints),
    }
    both = np.concatenate(list(midpoints.values()))
    size = max(live.spacing / 2, np.ptp(both.real) / MOST_BINS, np.ptp(both.imag) / MOST_BINS)
    edges = [_edges(both.real, size), _edges(both.imag, size)]
    if live.is_line:
        figure, (axes,) = drawing.new_figure(3.4, 1)
        for (name, points), colour in zip(midpoints.items(), (LIVE, NEW), strict=True):
            axes.stairs(np.histogram(points.real, edges[0])[0], edges[0], color=colour, label=name)
        drawing.chart(axes, f"Fold in bins of {size:.3g} m", "Midpoint along the line (m)", "Traces")
        drawing.legend_above(axes, "right")
        return figure
    figure, panels = drawing.new_figure(5.4, 2, heading=f"Fold in bins of {size:.3g} m", bar=True)
    counts = {name: np.histogram2d(points.real, points.imag, edges)[0].T for name, points in midpoints.items()}
    most = max(each.max() for each in counts.values())
    for axes, (name, values) in zip(panels, counts.items(), strict=True):
        mesh = axes.pcolorfast(edges[0], edges[1], np.ma.masked_equal(values, 0), cmap="viridis", vmin=0, vmax=most)
        _label(axes, name, live.frame.bearing)
    drawing.colour_bar(panels[-1], mesh, "Traces")
    return figure


def _edges(values: np.ndarray, size: float) -> np.ndarray:
    """Of bins that are centred on the midpoints, where those come in rows."""
    edge = size * (0.5 + np.angle(np.exp(2j * np.pi * values / size).mean()) / (2 * np.pi))
    return edge + size * np.arange((values.min() - edge) // size, (values.max() - edge) // size + 2)


def _label(axes: Axes, name: str, bearing: float) -> None:
    drawing.title(axes, name)
    axes.set(xlabel=f"Midpoint along bearing {bearing:.0f}° (m)", ylabel="Midpoint across (m)", facecolor="#eceef1")
