"""Pictures of the stacks and the corrected gathers, before and after."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.qc.bins.inspection import BinInspection
from seispipe.qc.bins.sums import GATHERS, StackSums
from seispipe.qc.inspection import NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.table.inspection import TableSubject

DIFFERENCE = "Difference: after − before"


@dataclass(frozen=True)
class Numbered:
    """The horizontal axis of a section, whose traces have these `numbers`."""

    numbers: np.ndarray
    name: str
    lines = (0,)

    def label(self, axes: Axes) -> None:
        ticks = np.unique((np.arange(5) + 0.5) * len(self.numbers) // 5).astype(int)
        axes.set_xticks(ticks, list(map(str, self.numbers[ticks])))
        axes.set_xlabel(self.name)


@dataclass(frozen=True)
class SideBySide:
    """The horizontal axis of gathers whose traces have the offsets `lines`, as (gather, trace), or else NaN."""

    lines: np.ndarray

    def label(self, axes: Axes) -> None:
        edges = self.lines.shape[1] * np.arange(len(self.lines) + 1) - 0.5
        for edge in edges[1:-1]:
            axes.axvline(edge, color="white", linewidth=1.5)
        filled = (offsets[~np.isnan(offsets)] for offsets in self.lines)
        spans = [f"{offsets[0]:.0f} to {offsets[-1]:.0f}" if len(offsets) else "empty" for offsets in filled]
        axes.set_xticks((edges[1:] + edges[:-1]) / 2, spans)
        axes.set_xlabel("Offsets in each bin (m)")


def inline_stack(result: TableSubject) -> Figure:
    """Draw the stack of the middle inline before and after, and their difference."""
    return _section(BinInspection.of_bins(result), fixed=0)


def crossline_stack(result: TableSubject) -> Figure:
    """Draw the stack of the middle crossline before and after, and their difference."""
    return _section(BinInspection.of_bins(result), fixed=1)


def time_slice(result: TableSubject) -> Figure:
    """Map the stacks at the time of the strongest reflection."""
    qc = BinInspection.of_bins(result)
    gate = qc.stacks.plan.gate
    maps = {name: gated[..., len(gate) // 2] for name, gated in _gated_stacks(qc).items()}
    figure, panels = qc.new_maps(f"Stack at {qc.time[gate[len(gate) // 2]]:.3g} s", 3)
    clip = drawing.clip_level(maps["After"])
    qc.draw_maps(panels, _with_difference(maps), qc.stacks.plan.step, "Amplitude", drawing.AMPLITUDES, (-clip, clip))
    return figure


def rms_map(result: TableSubject) -> Figure:
    """Map the RMS amplitude of the stacks around the strongest reflection."""
    qc = BinInspection.of_bins(result)
    maps = {name: np.sqrt(np.mean(gated**2, axis=2)) for name, gated in _gated_stacks(qc).items()}
    figure, panels = qc.new_maps(f"RMS amplitude of the stack {qc.gate}", 2)
    qc.draw_maps(
        panels, maps, qc.stacks.plan.step, "RMS amplitude", "magma", (0, 1.1 * drawing.clip_level(maps["After"]))
    )
    return figure


def corrected_gathers(result: TableSubject) -> Figure:
    """Draw a few adjacent bins' traces by offset after the moveout correction, before and after."""
    qc = BinInspection.of_bins(result)
    stacks, plan = qc.stacks, qc.stacks.plan
    sums = {"Before": stacks.before.gathers, "After": stacks.after.gathers}
    width = max(np.unique(rows[:, 0], return_counts=True)[1].max(initial=1) for rows in sums.values())
    panels, orders = {}, []
    for name, rows in sums.items():
        laid_out = np.full((GATHERS, width, rows.shape[1] - 1), np.nan)
        for at, gather in enumerate(laid_out):
            own = rows[rows[:, 0] == plan.column + at, 1:]
            gather[: len(own)] = own[np.argsort(own[:, 0], kind="stable")]
        panels[name] = laid_out[..., 1:].reshape(GATHERS * width, -1)
        orders.append(SideBySide(laid_out[..., 0]))
    inline, crosslines = plan.grid.numbers(np.array(plan.row), plan.column + np.arange(GATHERS))
    heading = f"Corrected gathers on inline {inline}, at crosslines {crosslines[0]} to {crosslines[-1]}"
    return drawing.gathers(heading, panels, panels["After"], orders, qc.time, False, {})


def _section(qc: BinInspection, fixed: int) -> Figure:
    """Draw the stacks along the bins that share their row, if `fixed` is 0, or their column."""
    stacks, plan, names = qc.stacks, qc.stacks.plan, ("Inline", "Crossline")
    at, sums = (plan.row, plan.column)[fixed], {"Before": stacks.before.sections, "After": stacks.after.sections}
    sums = {name: rows[rows[:, fixed] == at] for name, rows in sums.items()}
    places = np.concatenate([rows[:, 1 - fixed] for rows in sums.values()]).astype(int)
    if not len(places) or np.ptp(places) < 2:
        raise NothingToDraw(f"The middle {names[fixed].lower()} has too few bins for a section.")
    places, panels = np.arange(places.min(), places.max() + 1, plan.along), {}
    for name, rows in sums.items():
        panels[name] = np.full((len(places), len(qc.time)), np.nan)
        panels[name][np.searchsorted(places, rows[:, 1 - fixed])] = np.nan_to_num(_means(rows))
    numbers = plan.grid.numbers(*np.broadcast_arrays(*((at, places), (places, at))[fixed]))
    heading, axis = (
        f"Stack of {names[fixed].lower()} {numbers[fixed][0]}",
        Numbered(numbers[1 - fixed], names[1 - fixed]),
    )
    return drawing.gathers(heading, _with_difference(panels), panels["After"], [axis] * 3, qc.time, False, {})


def _gated_stacks(qc: BinInspection) -> dict[str, np.ndarray]:
    """Return the stacks in the gate, as (row, column, sample). A bin without a trace is NaN."""

    def stacked(sums: StackSums) -> np.ndarray:
        return qc.mapped(sums.maps[:, :2].T.astype(int), _means(sums.maps), qc.stacks.plan.step)

    return {"Before": stacked(qc.stacks.before), "After": stacked(qc.stacks.after)}


def _means(rows: np.ndarray) -> np.ndarray:
    sums, counts = np.hsplit(rows[:, 2:], 2)
    return np.divide(sums, counts, np.full(sums.shape, np.nan), where=counts > 0)


def _with_difference(versions: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {**versions, DIFFERENCE: versions["After"] - versions["Before"]}
