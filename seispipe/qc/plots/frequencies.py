"""How the solve went at each frequency."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import fft

from seispipe.formats.store.log import RunLog, SliceLog
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, REPAIRED, TRUE
from seispipe.qc.truth import TrueScores, decibels

FREQUENCY = "Frequency (Hz)"
CURVES = 5


def by_frequency(result: Subject) -> Figure:
    """Draw by frequency the estimated and the baseline's SNR, the rank, share rejected, convergence and time."""
    qc = Inspection.of(result)
    return frequency_charts(qc.log, qc.true_scores, qc.time)


def frequency_charts(log: RunLog, scores: TrueScores | None, time: np.ndarray) -> Figure:
    if not log.slices:
        raise NothingToDraw("This method works on whole gathers, so it has no figures by frequency.")
    # A recipe keeps most of a table's fits short on purpose, and to call those unconverged would mislead.
    shows_fits = log.is_fitted and not (log.layout != "grid" and log.recipe)
    if shows_fits:
        figure, (snr, rank, rejected, sweeps, objective, seconds) = drawing.new_figure(6.2, 3, 2, gap=0.8)
    else:
        figure, (snr, rejected, seconds) = drawing.new_figure(3.1, 3, gap=0.8)
    merged = log.by_frequency()
    frequencies = np.array([score.frequency for score in merged])
    draw = partial(_draw, frequencies)

    drawing.chart(snr, "SNR of new shots", FREQUENCY, "dB")
    if log.estimated_snr is not None:
        draw(snr, [score.baseline_snr for score in merged], "Baseline, held out", FAINT)
        draw(snr, [score.snr for score in merged], "Estimated, held out")
    if scores and scores.new_shots is not None:
        draw(snr, _true_snr(scores, time, frequencies), "True", TRUE, "--")
    if snr.lines:
        drawing.legend(snr)
    else:
        snr.text(0.5, 0.5, "Too few live shots to hold any out", ha="center", color=FAINT, transform=snr.transAxes)
        snr.set(xticks=[], yticks=[])

    drawing.chart(rejected, "Rejected as outliers", FREQUENCY, "% of the recorded entries")
    draw(rejected, [100 * score.rejected_share for score in merged], colour=REPAIRED)
    drawing.chart(seconds, "Time to solve", FREQUENCY, "Seconds")
    draw(seconds, [sum(facts.seconds for facts in windows) for windows in log.same_frequency()])
    for axes in (rejected, seconds):
        axes.set_ylim(0, 1.1 * axes.dataLim.y1 or 1)
    if shows_fits:
        _fit_charts(log, frequencies, rank, sweeps, objective)
    return figure


def _fit_charts(log: RunLog, frequencies: np.ndarray, rank: Axes, sweeps: Axes, objective: Axes) -> None:
    slices, groups, draw = log.slices, log.same_frequency(), partial(_draw, frequencies)
    most = ", most in any window" if log.window else ""

    def largest(measure: Callable[[SliceLog], int]) -> list[int]:
        return [max(map(measure, windows)) for windows in groups]

    drawing.chart(rank, f"Rank{most}", FREQUENCY, "Columns of the factors")
    stored = largest(lambda facts: facts.rank)
    fitted = largest(lambda facts: facts.rank if facts.chosen("rank") == "auto" else facts.chosen("rank"))
    draw(rank, fitted, "Fitted")
    if stored != fitted:
        draw(rank, stored, "Stored, with any blend", FAINT, ":")
        drawing.legend(rank)

    stopped = [facts for facts in slices if not facts.converged]
    converged = f"{len(slices) - len(stopped)} of {len(slices)} {'slices' if log.window else 'frequencies'}"
    drawing.chart(sweeps, f"Converged at {converged}", FREQUENCY, f"Sweeps{most}")
    draw(sweeps, largest(lambda facts: len(facts.objective)))
    if stopped:
        places = [facts.frequency for facts in stopped], [len(facts.objective) for facts in stopped]
        sweeps.plot(*places, "x", color=REPAIRED, label="Stopped at the limit")
        drawing.legend(sweeps)

    _objectives(objective, [facts for windows in groups for facts in windows])
    for axes in (rank, sweeps):
        axes.set_ylim(0, 1.1 * axes.dataLim.y1 or 1)
    for axis in (rank.yaxis, sweeps.yaxis, objective.xaxis):
        axis.set_major_locator(drawing.RoundTicks(integer=True))


def _draw(
    frequencies: np.ndarray, axes: Axes, values: Any, label: str = "", colour: str = LIVE, dashes: str = "-"
) -> None:
    marker = "." if len(frequencies) <= 40 else ""
    axes.plot(frequencies, np.array(values, float), dashes, marker=marker, color=colour, label=label)


def _true_snr(scores: TrueScores, time: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the true SNR over each frequency's band, which short time windows make wider than a bin of the record."""
    bins = fft.rfftfreq(len(time), (time[-1] - time[0]) / (len(time) - 1))
    width = max(bins[1], min(np.diff(frequencies), default=0))
    overlap = np.clip((width + bins[1]) / 2 - np.abs(bins[:, None] - frequencies), 0, bins[1])
    return decibels(*scores.by_frequency @ overlap)


def _objectives(axes: Axes, slices: Sequence[SliceLog]) -> None:
    """Draw each slice's objective by sweep in grey, with a few of them coloured and named."""
    drawing.chart(axes, "Convergence", "Sweep", "Objective, dB from its largest")
    slices = [facts for facts in slices if facts.objective and 0 < max(facts.objective) < np.inf]
    if not slices:
        return
    values = [np.fmax(decibels(np.array(facts.objective), max(facts.objective)), -150) for facts in slices]
    curves = [np.column_stack([np.arange(len(each)) + 1, each]) for each in values]
    axes.add_collection(LineCollection(curves, colors="#d5d9de", linewidths=0.7))
    for at in np.unique((2 * np.arange(CURVES) + 1) * len(slices) // (2 * CURVES)).tolist():
        colour = colormaps["viridis"](0.9 * at / len(slices))
        axes.plot(*curves[at].T, ".-", markersize=3, color=colour, label=f"{slices[at].frequency:.3g} Hz")
    drawing.legend(axes, "upper right")
