"""Where the traces are, the fold that they give, and how good the new ones should be."""

import numpy as np
from matplotlib.figure import Figure

from seispipe.geometry.infer.shape import thinned
from seispipe.qc.bins.coverage import bin_fold, expected_snr_by_bin
from seispipe.qc.bins.inspection import BinInspection
from seispipe.qc.inspection import NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, NEW, REPAIRED, TRUE
from seispipe.qc.plots.expected import MOST_TRACES, NO_EXPECTED_SNR, ExpectedTraces, expected_charts
from seispipe.qc.table.inspection import TableInspection, TableSubject

MOST_POINTS, MOST_BINS = 20_000, 300


def survey_map(result: TableSubject) -> Figure:
    """Map the true positions of the shots and the receivers, and of the new ones."""
    qc = TableInspection.of(result)
    live, made = qc.live, qc.survey
    figure, (axes,) = drawing.new_figure(4 if live.is_narrow else 7.5, 1)
    held = made.traces[qc.held]
    new_receivers, new_shots = np.setdiff1d(made.stations, live.stations), np.setdiff1d(made.sources, live.sources)
    is_held = np.isin(new_shots, made.sources[qc.count_by_shot(qc.held) > 0])
    kinds = {
        "Receivers": (live.stations, "v", "#b9c0c8", 0.8),
        "New receivers": (np.intersect1d(new_receivers, held.receivers), "v", TRUE, 0.6),
        "New shots": (new_shots[is_held], "s", NEW, 1),
        "Left out": (new_shots[~is_held], "X", FAINT, 1),
        "Live shots": (live.sources, "o", LIVE, 1),
        "With repairs": (made.sources[qc.count_by_shot(qc.repaired) > 0], "o", REPAIRED, 0.5),
    }
    if qc.bins:  # whose stations were never laid out
        kinds = {name: kinds[name] for name in ("Receivers", "Live shots")}
    for name, (points, marker, colour, scale) in kinds.items():
        if len(points):
            shown, label = qc.on_map(thinned(points, MOST_POINTS)), f"{name} ({len(points):,})"
            size = scale * np.clip(150 / np.sqrt(max(len(points), len(live.sources))), 1.2, 7)
            axes.plot(shown.real, shown.imag, marker, color=colour, ms=size, markeredgewidth=0, label=label)
    unit = _map_unit(qc)
    drawing.chart(axes, "True positions", f"x ({unit})", f"y ({unit})")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(axis="y", labelrotation=90)
    for handle in drawing.legend_above(axes, "right").get_lines():
        handle.set_markersize(6)
    return figure


def fold(result: TableSubject) -> Figure:
    """Draw how many traces each midpoint bin has, as recorded and in the result."""
    qc = TableInspection.of(result)
    if qc.bins:
        return bin_fold(BinInspection(qc, qc.bins))
    live = qc.live
    midpoints = {
        "Before": live.frame.to_grid(live.traces.midpoints),
        "After": live.frame.to_grid(qc.survey.traces.midpoints[qc.held]),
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
        drawing.title(axes, name)
        along = f"Midpoint along bearing {live.frame.bearing:.0f}° (m)"
        axes.set(xlabel=along, ylabel="Midpoint across (m)", facecolor="#eceef1")
    drawing.colour_bar(panels[-1], mesh, "Traces")
    return figure


def expected_snr(result: TableSubject) -> Figure:
    """Draw the SNR that is expected of each new shot, and of the new traces by offset. Bins get a map."""
    qc = TableInspection.of(result)
    if qc.bins:
        return expected_snr_by_bin(BinInspection(qc, qc.bins))
    snr = qc.expected_snr
    if not len(rows := thinned(np.flatnonzero(~np.isnan(snr)), MOST_TRACES)):
        raise NothingToDraw(NO_EXPECTED_SNR)
    live, traces = qc.live, qc.survey.traces[rows]
    sources = qc.survey.sources[qc.survey.shot[rows]]
    if live.is_line:
        place, labels = live.frame.to_grid, ["Source along the line (m)"]
    else:
        place, labels = qc.on_map, [f"Source {axis} ({_map_unit(qc)})" for axis in "xy"]
    expected = ExpectedTraces(place(sources), traces.distances, snr[rows], ~np.isin(sources, live.sources))
    return expected_charts(qc.log, expected, place(live.sources), labels)


def _map_unit(qc: TableInspection) -> str:
    return "m" if qc.table.frame.unit == 1 else "ft"


def _edges(values: np.ndarray, size: float) -> np.ndarray:
    """Return the edges of bins that are centred on the midpoints, where those come in rows."""
    edge = size * (0.5 + np.angle(np.exp(2j * np.pi * thinned(values, MOST_POINTS) / size).mean()) / (2 * np.pi))
    return edge + size * np.arange((values.min() - edge) // size, (values.max() - edge) // size + 2)
