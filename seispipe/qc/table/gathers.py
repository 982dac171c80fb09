"""Gathers of traces at true positions: shots by receiver line or by offset, and a midpoint's traces by offset."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.errors import counted
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.pattern import Pattern
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.qc.inspection import EVEN_ENOUGH, MOST_GAIN, NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import NEW, REPAIRED
from seispipe.qc.table.inspection import TableInspection, TableSubject
from seispipe.qc.truth import decibels, energy

MOST_TRACES, MIDPOINT_TRACES, FEWEST_TRACES = 130, 90, 3


@dataclass(frozen=True)
class Order:
    """The traces that are shown, from left to right, with the line of each and its offset."""

    traces: np.ndarray
    line: np.ndarray
    offsets: np.ndarray
    name: str

    @classmethod
    def by_offset(cls, traces: Positions) -> "Order":
        shown = thinned(np.arange(len(traces)), 2 * MOST_TRACES)
        shown = shown[np.argsort(traces.distances[shown], kind="stable")]
        return cls(shown, np.zeros(len(shown), int), traces.distances[shown], "Offset (m)")

    @classmethod
    def of_shot(cls, shot: Positions, focus: np.ndarray | None = None) -> "Order":
        """Select the receiver lines nearest the source, or a trace in `focus`. With no lines, sort by offset."""
        stations = np.unique(shot.receivers)
        if not (parallel := Pattern(stations).parallel):
            return cls.by_offset(shot)
        offsets = shot.offsets / parallel.direction
        turned = (shot.receivers - stations.mean()) / parallel.direction
        numbers = np.repeat(np.arange(len(parallel.lines)), [len(each) for each in parallel.lines])
        line = numbers[nearest(np.concatenate(parallel.lines), turned)[1]]
        counts = np.bincount(line)
        middle = offsets[focus][0].imag if focus is not None and focus.any() else 0
        by_distance = np.argsort(np.abs(np.bincount(line, offsets.imag - middle)) / np.maximum(counts, 1))
        lines = by_distance[: max(1, np.searchsorted(np.cumsum(counts[by_distance]), MOST_TRACES, "right"))]
        order = np.lexsort((offsets.real, line))
        order = order[np.isin(line[order], lines)]
        along = f"each of {len(lines)} receiver lines" if len(lines) > 1 else "the line"
        return cls(order, line[order], offsets.real[order], f"Offset along {along} (m)")

    @property
    def lines(self) -> np.ndarray:
        return np.unique(self.line)

    def label(self, axes: Axes) -> None:
        for edge in np.flatnonzero(np.diff(self.line)):
            axes.axvline(edge + 0.5, color="white", linewidth=1.5)
        ticks = np.unique((np.arange(5) + 0.5) * len(self.traces) // 5).astype(int)
        labels = [f"{offset:.0f}" if abs(offset) > 20 else f"{offset:.2g}" for offset in self.offsets[ticks]]
        axes.set_xticks(ticks, labels)
        axes.set_xlabel(self.name)


def recorded_shot(result: TableSubject) -> Figure:
    """Draw a recorded shot before and after, and what was taken out."""
    qc = TableInspection.of(result)
    kept = np.isin(np.arange(len(qc.table)), qc.result.original_rows)
    known, repairs = qc.count_by_shot(kept if qc.log.is_modelled else qc.recorded), qc.count_by_shot(qc.repaired)
    # A shot that was replaced whole shows nothing of how sound traces fare beside bad ones.
    repairs = np.where((known >= FEWEST_TRACES) & (2 * repairs <= known), repairs, 0)
    if not len(rows := qc.central_shot((known >= FEWEST_TRACES) & (repairs == repairs.max()))):
        raise NothingToDraw("The result holds no shot as it was recorded.")
    order, count = Order.of_shot(qc.survey.traces[rows], qc.repaired[rows]), int(qc.repaired[rows].sum())
    heading = f"Recorded shot at {qc.place(qc.survey.traces.sources[rows[0]])}: {counted(count, 'trace')} repaired"
    rows = rows[order.traces]
    before, after = np.where(qc.recorded[rows, None], qc.result.before(rows), np.nan), qc.after(rows)
    panels = {"Before": before, "After": after, "Difference: what was taken out": before - after}
    return _draw(qc, heading, panels, after, qc.survey.traces[rows], order, _marks(qc, rows))


def new_shot(result: TableSubject) -> Figure:
    """Draw a new shot, beside its truth if there is one."""
    qc = TableInspection.of(result)
    is_new = ~np.isin(qc.survey.sources, qc.live.sources) & (qc.count_by_shot(qc.held) >= FEWEST_TRACES)
    if not len(rows := qc.central_shot(is_new)):
        raise NothingToDraw("The run made no new shot.")
    order, heading = Order.of_shot(qc.survey.traces[rows]), f"New shot at {qc.place(qc.survey.traces.sources[rows[0]])}"
    rows = rows[order.traces]
    panels = {"New shot": (made := qc.after(rows))}
    if (truth := qc.right(rows)) is not None:
        panels = {"Truth": truth, **panels, "Error: new shot − truth": made - truth}
    return _draw(qc, heading, panels, made, qc.survey.traces[rows], order, {})


def midpoint_gather(result: TableSubject) -> Figure:
    """Draw the traces around the middle of the survey by offset, as recorded and with the new ones among them."""
    qc = TableInspection.of(result)
    midpoints = qc.survey.traces.midpoints
    centre = complex(np.median(midpoints.real), np.median(midpoints.imag))
    rows = np.argsort(np.abs(midpoints - centre), kind="stable")[:MIDPOINT_TRACES]
    order, reach = Order.by_offset(qc.survey.traces[rows]), np.abs(midpoints[rows] - centre).max()
    rows = rows[order.traces]
    after = qc.after(rows)
    before = {"Before": np.where(qc.recorded[rows, None], qc.result.before(rows), np.nan)}
    panels = (before if qc.recorded[rows].any() else {}) | {"After": after}
    heading = f"Midpoints within {reach:.3g} m of {qc.place(centre)}"
    return _draw(qc, heading, panels, after, qc.survey.traces[rows], order, _marks(qc, rows))


def leakage_test(result: TableSubject) -> Figure:
    """Draw a recorded shot, its prediction by fits that did not see it, and the difference."""
    qc = TableInspection.of(result)
    if (probe := qc.result.probe()) is None:
        raise NothingToDraw("No shot was held out: too few shots are live.")
    shot = Positions.of(probe.columns)
    order, signal = Order.of_shot(shot), energy(probe.recorded)
    median = np.nanmedian(decibels(signal, energy(probe.recorded - probe.prediction)))
    recorded, predicted = probe.recorded[order.traces], probe.prediction[order.traces]
    panels = {"As recorded": recorded, "Predicted without it": predicted, "Difference": recorded - predicted}
    heading = f"Held-out shot at {qc.place(shot.sources[0])}: SNR of the median trace {median:.1f} dB"
    return _draw(qc, heading, panels, predicted, shot[order.traces], order, {})


def _marks(qc: TableInspection, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {REPAIRED: qc.repaired[rows], NEW: qc.held[rows] & ~qc.recorded[rows]}


def _draw(
    qc: TableInspection,
    heading: str,
    panels: Mapping[str, np.ndarray],
    reference: np.ndarray,
    traces: Positions,
    order: Order,
    marks: Mapping[str, np.ndarray],
) -> Figure:
    gain = _gain(reference, traces.distances + qc.live.spacing)
    scale = np.ones((len(traces), 1)) if gain is None else gain[:, None]
    panels = {name: samples * scale for name, samples in panels.items()}
    return drawing.gathers(heading, panels, reference * scale, [order] * len(panels), qc.time, gain is not None, marks)


def _gain(traces: np.ndarray, distances: np.ndarray) -> np.ndarray | None:
    """Return a gain, or None for even traces. It is a power of offset, so it cannot hide a weak or a loud trace."""
    heard = (levels := energy(traces)) > 0
    if heard.sum() < FEWEST_TRACES or np.ptp(distances[heard]) < 0.01 * distances.max():
        return None
    gain = distances ** -np.polyfit(np.log(distances[heard]), np.log(levels[heard]) / 2, 1)[0]
    return np.minimum(gain / gain.min(), MOST_GAIN) if gain.max() > EVEN_ENOUGH * gain.min() else None
