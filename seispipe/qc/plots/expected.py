"""The SNR that is expected of each new trace, by shot and by offset."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from seispipe.formats.expected_snr import expected_snr_of
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.geometry.infer.shape import thinned
from seispipe.qc import reading
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, NEW, REPAIRED
from seispipe.qc.plots.lines import line_axis, span

MOST_SHOTS, MOST_TRACES = 10_000, 1_000_000
OFFSET_BINS = 24
# In dB. Colours over a narrower range would make shots that are alike look different.
LEAST_RANGE = 6
NO_EXPECTED_SNR = "This result has no expected SNR for any trace."


class ExpectedTraces(NamedTuple):
    """New traces with their expected SNR. `sources` are complex, and on a line their real part runs along it."""

    sources: np.ndarray
    offsets: np.ndarray
    snr: np.ndarray
    in_new_shot: np.ndarray


def expected_snr(result: Subject) -> Figure:
    """Draw the SNR that is expected of each new shot, and of the new traces by offset."""
    qc = Inspection.of(result)
    if EXPECTED_SNR not in qc.survey.volume.dataset:
        raise NothingToDraw(NO_EXPECTED_SNR)
    x, y, recorded = qc.geometry.x, qc.geometry.y, qc.result.recorded
    sources, labels = x.sources[:, None] + 1j * y.sources, ["Source x (m)", "Source y (m)"]
    if qc.geometry.is_line:
        name, axis = line_axis(qc.geometry)
        sources, labels = axis.sources.reshape(recorded.shape) + 0j, [f"Source {name} (m)"]
    shots, found = _affordable_box(qc), []
    for shot, snr in expected_snr_of(qc.survey, shots):
        channels = thinned(np.flatnonzero(~np.isnan(snr)), MOST_TRACES // len(shots))
        offsets = np.hypot(x.offsets[shot[0], :, None], y.offsets[shot[1]])
        found.append(np.broadcast_arrays(sources[shot], offsets.flat[channels], snr.flat[channels], ~recorded[shot]))
    traces = ExpectedTraces(*map(np.concatenate, zip(*found, strict=True)))
    part = f", among {len(shots):,} of the {recorded.size:,} shots" if len(shots) < recorded.size else ""
    if not len(traces.snr):
        raise NothingToDraw(f"{NO_EXPECTED_SNR[:-1]}{part}.")
    live = np.array([sources[shot] for shot in shots if recorded[shot]], complex)
    return expected_charts(qc.log, traces, live, labels, part)


def _affordable_box(qc: Inspection) -> list[Shot]:
    """Return a box of shots small enough to read: around the wide gap if there is one, or else around a new shot."""
    (count_x, count_y), channels = qc.geometry.source_shape, int(np.prod(qc.geometry.shot_shape))
    most = int(np.clip(reading.READ_BYTES // (4 * channels), 1, MOST_SHOTS))
    along_y = min(count_y, max(int(np.sqrt(most)), most // count_x))
    sx, sy = qc.new_shot or (count_x // 2, count_y // 2)
    if gap := qc.log.estimate and qc.log.estimate.wide_gap:
        sx = int(np.abs(qc.geometry.x.sources - gap.x).argmin())
        sy = int(np.abs(qc.geometry.y.sources - gap.y).argmin())
    return list(product(span(sx, most // along_y, count_x), span(sy, along_y, count_y)))


def expected_charts(
    log: RunLog, traces: ExpectedTraces, live: np.ndarray, labels: Sequence[str], part: str = ""
) -> Figure:
    """Draw the SNR by shot and offset. `live` are recorded shots' positions, with one of `labels` per axis (1 or 2)."""
    is_line = len(labels) == 1
    figure, (by_shot, by_offset) = drawing.new_figure(3.8 if is_line else 5.2, 2, gap=0.85 if is_line else 1.7)
    # A few dead channels would stand for a whole recorded shot, so those are drawn only if no shot is new.
    drawn = traces.in_new_shot if traces.in_new_shot.any() else ~traces.in_new_shot
    sources, shot = np.unique(traces.sources[drawn], return_inverse=True)
    medians = np.asarray(ndimage.median(traces.snr[drawn], shot, np.arange(len(sources))))
    which = "each new shot" if traces.in_new_shot.any() else "each shot's new traces"
    if is_line:
        by_shot.plot(sources.real, medians, "s", color=NEW, markersize=4, markeredgewidth=0, label="Median trace")
        along_the_foot = by_shot.get_xaxis_transform()
        by_shot.plot(live.real, np.full(len(live), 0.02), "|", color=LIVE, label="Live shots", transform=along_the_foot)
        by_shot.margins(y=0.15)
    else:
        _map(by_shot, sources, medians, live)
    drawing.chart(by_shot, f"Expected SNR of {which}{part}", labels[0], "dB" if is_line else labels[1])
    by_shot.ticklabel_format(useOffset=False, style="plain")
    _by_offset(by_offset, traces)
    for axes in (by_shot, by_offset) if is_line else (by_offset,):
        if (least := log.settings.get("min_snr", "off")) != "off":
            axes.axhline(least, color=REPAIRED, linewidth=0.8, linestyle=":", label="min_snr")
        drawing.legend(axes)
    return figure


def _map(axes: Axes, sources: np.ndarray, snr: np.ndarray, live: np.ndarray) -> None:
    size = float(np.clip(170 / np.sqrt(len(sources) + len(live)), 1.2, 12))
    axes.plot(live.real, live.imag, "o", color=FAINT, markersize=max(size / 3, 1), markeredgewidth=0)
    squares = axes.scatter(sources.real, sources.imag, size**2, snr, marker="s", linewidths=0)
    squares.set_clim(min(snr.min(), snr.max() - LEAST_RANGE), snr.max())
    axes.set_aspect("equal", "datalim")
    axes.tick_params(axis="y", labelrotation=90)
    drawing.colour_bar(axes, squares, "dB, of the median trace. Grey dots are live shots")


def _by_offset(axes: Axes, traces: ExpectedTraces) -> None:
    ring = np.digitize(traces.offsets, np.histogram_bin_edges(traces.offsets, OFFSET_BINS)[1:-1])
    rings = [ring == each for each in np.unique(ring)]
    offsets = [traces.offsets[members].mean() for members in rings]
    low, median, high = np.transpose([np.quantile(traces.snr[members], [0.1, 0.5, 0.9]) for members in rings])
    axes.fill_between(offsets, low, high, color=NEW, alpha=0.2, linewidth=0, label="The middle 80%")
    axes.plot(offsets, median, ".-", color=NEW, label="Median")
    drawing.chart(axes, "Of the new traces by offset", "Offset (m)", "dB")
