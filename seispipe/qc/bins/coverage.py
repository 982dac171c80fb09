"""How the traces of a result in bins are spread over midpoint, offset and azimuth, and their amplitudes with those."""

import numpy as np
from matplotlib.figure import Figure

from seispipe.geometry.table.positions import Positions
from seispipe.qc.bins.inspection import BinInspection
from seispipe.qc.bins.sums import AZIMUTH_SECTORS, OFFSET_CLASSES
from seispipe.qc.inspection import NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import LIVE, NEW
from seispipe.qc.plots.expected import NO_EXPECTED_SNR
from seispipe.qc.table.inspection import TableSubject

ROSE_SECTORS, ROSE_RINGS = 24, 10
# A mean of fewer traces than these would show their chance places, and not the trend.
FEWEST_TRACES = 20
TREND_ROUNDS = 10


def bin_fold(qc: BinInspection) -> Figure:
    """Draw how many traces each of the output's bins has, as recorded and in the result."""
    heading, folds = f"Fold in the bins of {qc.layout.size}", {}
    for name, traces in _before_and_after(qc).items():
        bins, counts = np.unique(qc.grid.bins_of(traces.midpoints), axis=1, return_counts=True)
        folds[name] = qc.mapped(bins, counts, 1 if qc.is_line else qc.step)
    if not qc.is_line:
        figure, panels = qc.new_maps(heading, 2)
        qc.draw_maps(panels, folds, qc.step, "Traces", "viridis", (0, float(np.nanmax(list(folds.values())))))
        return figure
    figure, (axes,) = drawing.new_figure(3.4, 1)
    along = int(np.ptp(qc.places, axis=1).argmax())
    edges = qc.grid.numbers(*qc.places.min(axis=1)[:, None] - 0.5 + np.arange(folds["After"].size + 1))[along]
    for (name, fold), colour in zip(folds.items(), (LIVE, NEW), strict=True):
        axes.stairs(np.nan_to_num(fold.ravel()), edges, color=colour, label=name)
    drawing.chart(axes, heading, ("Inline", "Crossline")[along], "Traces")
    drawing.legend_above(axes, "right")
    return figure


def expected_snr_by_bin(qc: BinInspection) -> Figure:
    """Map the median and the lowest SNR that is expected of each bin's new traces."""
    snr = qc.table.expected_snr
    if not len(rows := np.flatnonzero(~np.isnan(snr))):
        raise NothingToDraw(NO_EXPECTED_SNR)
    rows = rows[np.lexsort((snr[rows], *qc.places[::-1, rows]))]
    bins, first, counts = np.unique(qc.places[:, rows], axis=1, return_index=True, return_counts=True)
    picks = {"Median trace": first + counts // 2, "Worst trace": first}
    maps = {name: qc.mapped(bins, snr[rows[each]], qc.step) for name, each in picks.items()}
    figure, panels = qc.new_maps("Expected SNR in each bin", 2)
    low, high = np.percentile(snr[rows], [1, 99])
    qc.draw_maps(panels, maps, qc.step, "dB", "viridis", (low - 0.5, high + 0.5))
    return figure


def offset_rose(result: TableSubject) -> Figure:
    """Draw how many traces there are at each offset and azimuth, as recorded and in the result."""
    qc = BinInspection.of_bins(result)
    offsets = {name: each.offsets * qc.table.table.frame.direction for name, each in _before_and_after(qc).items()}
    angles = np.linspace(0, 2 * np.pi, ROSE_SECTORS + 1) - np.pi / ROSE_SECTORS
    radii = np.linspace(0, 1.001 * max(np.abs(each).max(initial=1) for each in offsets.values()), ROSE_RINGS + 1)
    figure, panels = drawing.new_figure(5.4, 2, heading="Traces by offset and by azimuth from the source", bar=True)
    for frame, (name, own) in zip(panels, offsets.items(), strict=True):
        bearings = (np.pi / 2 - np.angle(own) - angles[0]) % (2 * np.pi) + angles[0]
        shares = 100 * np.histogram2d(np.abs(own), bearings, (radii, angles))[0] / max(len(own), 1)
        axes = figure.add_axes(frame.get_position().shrunk(1, 0.94).bounds, polar=True)
        axes.set(theta_zero_location="N", theta_direction=-1, rlabel_position=22.5)
        mesh = axes.pcolormesh(angles, radii, np.ma.masked_equal(shares, 0), cmap="YlGnBu", vmin=0)
        axes.yaxis.set_major_locator(drawing.RoundTicks(4))
        axes.yaxis.set_major_formatter("{x:.0f} m")
        axes.tick_params(labelsize=8.5)
        drawing.title(frame, name)
        frame.set_axis_off()
        drawing.colour_bar(axes, mesh, "% of the traces", gap=0.5)
    return figure


def amplitude_trends(result: TableSubject) -> Figure:
    """Draw the RMS amplitude of the strongest reflection against offset and azimuth, before and after."""
    qc = BinInspection.of_bins(result)
    figure, (by_offset, by_azimuth) = drawing.new_figure(4.1, 2, heading=f"RMS amplitude of the traces {qc.gate}")
    for name, sums, colour in (("Before", qc.stacks.before, LIVE), ("After", qc.stacks.after, NEW)):
        if not len(sums.amplitudes):
            raise NothingToDraw("No trace is live throughout the strongest reflection.")
        (offsets, levels), (sectors, ratios) = _trends(sums.amplitudes)
        by_offset.plot(offsets, levels, "o-", color=colour, label=name)
        bearings = (qc.layout.grid.bearing - 180 * sectors / AZIMUTH_SECTORS).round(1) % 180
        by_azimuth.plot(np.sort(bearings), ratios[np.argsort(bearings)], "o-", color=colour, label=name)
    drawing.chart(by_offset, "Against offset", "Offset (m)", "RMS amplitude")
    drawing.chart(by_azimuth, "Against azimuth, at the farther offsets", "Bearing (°)", "Over the mean at its offsets")
    by_offset.set_ylim(0, 1.1 * by_offset.dataLim.y1 if by_offset.dataLim.y1 > 0 else 1)
    by_azimuth.set(xlim=(-5, 185), xticks=range(0, 181, 30))
    drawing.legend(by_offset)
    return figure


def _trends(rows: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Return the RMS amplitude at some offsets, and its ratio to that in some sectors, from a `StackSums`' rows.

    Far offsets reach only some bins. So each bin has a level of its own, or a bright spot would pass for a trend.
    """
    place, (counts, offsets, energies) = np.unique(rows[:, 0], return_inverse=True)[1], rows[:, 2:].T
    classes, sectors = np.divmod(rows[:, 1].astype(int), AZIMUTH_SECTORS)

    def ratios(groups: np.ndarray, values: np.ndarray, usual: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values) / (np.bincount(groups, usual) + 1e-300)

    by_class = np.ones(OFFSET_CLASSES)
    for _ in range(TREND_ROUNDS):
        by_bin = ratios(place, energies, counts * by_class[classes])
        by_bin /= by_bin.mean() or 1
        by_class = ratios(classes, energies, counts * by_bin[place])
    in_class = np.bincount(classes, counts)
    shown = np.flatnonzero(in_class >= FEWEST_TRACES)
    # Azimuth matters at the far offsets.
    is_far = classes >= np.searchsorted(np.cumsum(in_class), in_class.sum() / 2, "right")
    by_sector = ratios(sectors, energies * is_far, counts * by_bin[place] * by_class[classes] * is_far)
    filled = np.flatnonzero(np.bincount(sectors, counts * is_far) >= FEWEST_TRACES)
    return (ratios(classes, offsets, counts)[shown], np.sqrt(by_class[shown])), (filled, np.sqrt(by_sector[filled]))


def _before_and_after(qc: BinInspection) -> dict[str, Positions]:
    return {"Before": qc.table.live.traces, "After": qc.table.survey.traces[qc.table.held]}
