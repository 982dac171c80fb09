"""How good the new traces are at each time, where a loud early event cannot hide the weak later ones."""

import numpy as np
from matplotlib.figure import Figure

from seispipe.formats.store.log import RunLog
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, REPAIRED, TRUE
from seispipe.qc.truth import TrueScores, decibels
from seispipe.qc.verdict import LATE_SIGNAL, POOR_SNR, estimate_by_time, times_with_signal

TIME = "Time (s)"


def by_time(result: Subject) -> Figure:
    """Draw the new traces' estimated SNR and their energy, by time."""
    qc = Inspection.of(result)
    return time_charts(qc.log, qc.true_scores, qc.time)


def time_charts(log: RunLog, scores: TrueScores | None, time: np.ndarray) -> Figure:
    if not (parts := estimate_by_time(log)):
        raise NothingToDraw("This result has no estimate by time.")
    figure, (snr, energy) = drawing.new_figure(3.5, 2)
    # Each part is a level line from its start to its stop.
    times = np.ravel([(part.start, part.stop) for part in parts])
    is_heard = np.array([part in times_with_signal(log) for part in parts])

    def steps(values: np.ndarray | list[float]) -> np.ndarray:
        return np.repeat(np.where(is_heard, values, np.nan), 2)

    snr.plot(times, steps([part.snr for part in parts]), color=LIVE, linewidth=2, label="Estimated")
    if scores and scores.by_time[0].any():
        # The allowance keeps a sample that lies on a boundary from going to the earlier part by rounding.
        later = time + 0.01 * (time[1] - time[0])
        sums = [scores.by_time[:, (later >= part.start) & (later < part.stop)].sum(axis=1) for part in parts]
        snr.plot(times, steps(decibels(*np.transpose(sums))), "--", color=TRUE, label="True")
    snr.axhline(POOR_SNR, color=REPAIRED, linewidth=0.8, linestyle=":", label="Poor below this")
    drawing.chart(snr, "SNR of the new traces by time", TIME, "dB")
    drawing.legend(snr)

    floor = LATE_SIGNAL / 10
    shares = 100 * np.maximum([part.share for part in parts], floor)
    widths = [part.stop - part.start for part in parts]
    energy.bar(times[::2], shares, widths, align="edge", color=np.where(is_heard, LIVE, FAINT), edgecolor="white")
    energy.set(yscale="log", ylim=(100 * floor, 100))
    energy.yaxis.set_major_formatter("{x:g}")
    energy.minorticks_off()
    drawing.chart(energy, "Their energy" + ("" if is_heard.all() else ". Grey is too faint to judge"), TIME, "%")
    for axes in (snr, energy):
        axes.set_xlim(times[0], times[-1])
    return figure
