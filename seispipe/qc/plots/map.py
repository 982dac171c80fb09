"""Where the shots and receivers are, and what became of each shot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from seispipe.geometry.spreads import Axis
from seispipe.qc.inspection import Inspection, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, NEW, REPAIRED
from seispipe.qc.plots.lines import SHORT_LABEL, line_axis, line_image, span
from seispipe.qc.truth import decibels

# More stations than this along one side would be a blur.
MOST_RECEIVERS = 80
MOST_CHARTED_SHOTS = 300


def survey_map(result: Subject) -> Figure:
    """Map the receivers and the live, new and repaired shots, and each shot's repairs (each trace's on a line)."""
    qc = Inspection.of(result)
    if qc.geometry.is_line:
        return _line(qc)
    maps: dict[str, tuple[np.ndarray, str, str, float | None]] = {}
    if (counts := qc.result.trace_counts)["repaired"].any():
        share = np.where(qc.result.recorded, 100 * counts["repaired"] / np.maximum(counts["recorded"], 1), np.nan)
        maps["Repairs in each live shot"] = share, "RdPu", "% of its traces", 0
    if (scores := qc.true_scores) and scores.new_shots is not None:
        snr = np.where(qc.result.recorded, np.nan, decibels(*scores.by_shot))
        maps["True SNR of each new shot"] = snr, "viridis", "dB", None
    height = 4.2 if len(maps) > 1 else 5.6
    figure, panels = drawing.new_figure(height, 1 + len(maps), gap=1.3, bar=bool(maps), heading=" ")
    drawing.title(panels[0], "Shots and receivers")
    x, y = qc.geometry.x, qc.geometry.y
    source_x, source_y = np.meshgrid(x.sources, y.sources, indexing="ij")
    _stations(qc, panels[0], source_x, source_y, np.meshgrid(_thinned(x), _thinned(y)))
    edges = _cell_edges(x.sources, x.source_spacing), _cell_edges(y.sources, y.source_spacing)
    for axes, (name, (values, colours, unit, lowest)) in zip(panels[1:], maps.items(), strict=True):
        mesh = axes.pcolorfast(*edges, np.ma.masked_invalid(values.T), cmap=colours, vmin=lowest)
        axes.set(facecolor="#eceef1", xlabel="Source x (m)")
        drawing.title(axes, name)
        drawing.colour_bar(axes, mesh, unit)
    panels[0].set(xlabel="x (m)", ylabel="y (m)")
    for axes in panels:
        if 1 / 3 < axes.get_data_ratio() < 3:
            axes.set_aspect("equal", "datalim" if axes is not panels[0] else "box", "W")
        _write_out_positions(axes)
    return figure


def _stations(qc: Inspection, axes: Axes, x: np.ndarray, y: np.ndarray, receivers: tuple[np.ndarray, ...]) -> None:
    recorded, repaired = qc.result.recorded, qc.result.trace_counts["repaired"] > 0
    room = 72 * (axes.bbox.width if qc.geometry.is_line else min(axes.bbox.size)) / axes.figure.dpi
    size = float(np.clip(0.6 * room / max(recorded.shape), 0.6, 7))
    places = (each.ravel() for each in receivers)
    axes.plot(*places, "v", color="#b9c0c8", markersize=3, markeredgewidth=0, label="Receivers")
    kinds = {
        "Live": (recorded, "o", LIVE),
        "Repaired": (repaired, "o", REPAIRED),
        "New": (qc.survey.live & ~recorded, "s", NEW),
        "Left out" if qc.log.counts.left_out_traces else "Still missing": (~qc.survey.live, "X", FAINT),
    }
    for name, (which, marker, colour) in kinds.items():
        if which.any():
            label = f"{name} ({which.sum():,})"
            (dots,) = axes.plot(x[which], y[which], marker, color=colour, ms=size, markeredgewidth=0, label=label)
            if name == "Repaired":
                dots.set(fillstyle="none", markersize=1.5 * size, markeredgewidth=size / 6)
    style = {"fontsize": 9.5, "frameon": False, "handletextpad": 0, "borderaxespad": 0.1}
    key = axes.figure.legend(loc="upper left", bbox_to_anchor=(axes.get_position().x0 - 0.01, 1), ncols=5, **style)
    for handle in key.get_lines():
        handle.set_markersize(6)


def _line(qc: Inspection) -> Figure:
    name, axis = line_axis(qc.geometry)
    has_chart = len(axis.sources) > 1
    figure, (strip, *chart) = drawing.new_figure(5.6 if has_chart else 1.6, 1, 1 + has_chart)
    sources = axis.sources.reshape(qc.geometry.source_shape)
    _stations(qc, strip, sources, np.ones_like(sources), (axis.receivers, np.zeros_like(axis.receivers)))
    strip.set_yticks([0, 1], ["Receivers", "Shots"], fontsize=9)
    strip.set(ylim=(-0.7, 1.7), xlabel=f"{name} (m)")
    strip.ticklabel_format(axis="x", useOffset=False, style="plain")
    if has_chart:
        left, width = strip.get_position().x0, strip.get_position().width
        strip.set_position((left, 0.815, width, 0.11))
        chart[0].set_position((left, 0.1, width, 0.55))
        _trace_chart(qc, chart[0], name, axis)
    return figure


def _trace_chart(qc: Inspection, axes: Axes, name: str, axis: Axis) -> None:
    """Draw each trace of a line in the colour of its state. A bad channel shows as an upright stripe."""
    rows = span(sum(qc.live_shot), MOST_CHARTED_SHOTS, len(axis.sources))
    shots = [(row, 0) if name == "x" else (0, row) for row in rows]
    state = sum(qc.survey.masks(mask, shots).astype(int) for mask in ("live", "recorded", "repaired"))
    image, across, label = line_image(qc.geometry, rows, np.asarray(state))
    colours = ListedColormap(["white", "#f8dfa8", "#8fb0d0", REPAIRED])
    edges = _cell_edges(across, axis.receiver_spacing), _cell_edges(axis.sources[rows], axis.source_spacing)
    axes.pcolorfast(*edges, image, cmap=colours, vmin=0, vmax=3)
    left_out = ". Those that were left out are white" if qc.log.counts.left_out_traces else ""
    drawing.title(axes, f"Each trace: recorded (blue), repaired (red) or new (yellow){left_out}")
    axes.set(xlabel=label, ylabel=f"Source {name} (m)")
    _write_out_positions(axes)


def _write_out_positions(axes: Axes) -> None:
    axes.ticklabel_format(useOffset=False, style="plain")
    if np.abs(axes.get_ylim()).max() >= 10**SHORT_LABEL:
        axes.locator_params(nbins=3)
        for label in axes.get_yticklabels():
            label.set(rotation=90, verticalalignment="center")


def _thinned(axis: Axis) -> np.ndarray:
    count = len(axis.receivers)
    return axis.receivers[np.unique(np.append(np.arange(0, count, -(-count // MOST_RECEIVERS)), count - 1))]


def _cell_edges(positions: np.ndarray, spacing: float) -> np.ndarray:
    padded = np.concatenate([[positions[0] - spacing], positions, [positions[-1] + spacing]])
    return (padded[1:] + padded[:-1]) / 2
