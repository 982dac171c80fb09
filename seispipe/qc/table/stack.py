"""The report's plots of a stack: sections before and after, a time slice, and maps by inline and crossline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from seispipe.formats.table.cube import CUBE_DIMS, Cube
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import nearest
from seispipe.geometry.table.stack import BIN
from seispipe.qc.bins.stacks import Numbered
from seispipe.qc.inspection import NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import ABSENT, LIVE, NEW, REPAIRED
from seispipe.qc.reading import READ_BYTES
from seispipe.qc.table.inspection import TableInspection, TableSubject
from seispipe.qc.truth import decibels, energy

MOST_TRACES, MOST_MARKED, FEWEST_TRACES = 500, 150, 2
NAMES = "Inline", "Crossline", "Offset"


def inline_section(result: TableSubject) -> Figure:
    """Draw an inline of a stack before and after. A single gather is drawn by its offsets."""
    qc = TableInspection.of(result)
    return _section(qc, next((axis for axis in (1, 0, 2) if _cube(qc).shape[axis] > 1), 1))


def crossline_section(result: TableSubject) -> Figure:
    """Draw a crossline of a stack before and after."""
    qc = TableInspection.of(result)
    _check_areal(qc)
    return _section(qc, 0)


def class_gather(result: TableSubject) -> Figure:
    """Draw the classes of offset in one bin, before and after."""
    qc = TableInspection.of(result)
    if _cube(qc).shape[2] in (1, len(qc.table)):
        raise NothingToDraw("The stack has no further gather to show.")
    return _section(qc, 2)


def stack_slice(result: TableSubject) -> Figure:
    """Map the loudest time of a stack, before and after."""
    qc = TableInspection.of(result)
    _check_areal(qc)
    rows = _rows(qc)[..., _middle(qc)[2]]
    side = max(int(np.sqrt(READ_BYTES / (16 if qc.log.is_modelled else 4) / qc.table.trace_bytes)), 8)
    box = tuple(slice(max(at - side // 2, 0), max(at - side // 2, 0) + side) for at in _middle(qc)[:2])
    panels = _versions(qc, rows[box].ravel())
    sample = int(np.nanmean(np.square(panels["After"]), axis=0).argmax())
    figure, axes = drawing.new_figure(4.6, len(panels), heading=f"Time slice at {qc.time[sample]:.3g} s", bar=True)
    clip = drawing.clip_level(panels["After"][:, sample])
    for each, (name, traces) in zip(axes, panels.items(), strict=True):
        values = traces[:, sample].reshape(rows[box].shape)
        image = _map(qc, each, name, values, box, cmap=drawing.AMPLITUDES, vmin=-clip, vmax=clip)
    drawing.colour_bar(axes[-1], image, "Amplitude")
    return figure


def stack_map(result: TableSubject) -> Figure:
    """Map which bins were recorded and which are new, and the SNR that is expected of those."""
    qc = TableInspection.of(result)
    shape, everywhere = _cube(qc).shape, (slice(None), slice(None))
    is_new = qc.held & ~qc.recorded
    states = np.select([each.reshape(shape).any(axis=2) for each in (is_new, qc.repaired, qc.recorded)], [3, 2, 1])
    figure, (left, right) = drawing.new_figure(4.6 if min(shape[:2]) > 1 else 2.4, 2, bar=True)
    colours = ListedColormap([ABSENT, LIVE, REPAIRED, NEW])
    _map(
        qc,
        left,
        "Recorded (blue), repaired (pink), new (orange) and empty",
        states,
        everywhere,
        cmap=colours,
        vmin=0,
        vmax=3,
    )
    least = np.fmin.reduce(qc.expected_snr.reshape(shape), axis=2)
    heading = "Expected SNR" + " of each bin's worst new trace" * (shape[2] > 1)
    drawing.colour_bar(right, _map(qc, right, heading, least, everywhere, cmap="viridis"), "dB")
    return figure


def by_bin(qc: TableInspection, heading: str, midpoints: np.ndarray, values: np.ndarray, label: str) -> Figure:
    """Map some `values`, which belong to the bins at these `midpoints`."""
    shape = _cube(qc).shape
    distances, places = nearest(midpoints, qc.table.positions.midpoints[:: shape[2]])
    figure, (axes,) = drawing.new_figure(4.6 if min(shape[:2]) > 1 else 2.4, 1, bar=True)
    mapped = np.where(distances < BIN / 2, values[places], np.nan).reshape(shape[:2])
    drawing.colour_bar(axes, _map(qc, axes, heading, mapped, (slice(None), slice(None)), cmap="viridis"), label)
    return figure


def held_out_bins(result: TableSubject) -> Figure:
    """Draw recorded traces, their prediction by a fit that did not see them, and the difference."""
    qc = TableInspection.of(result)
    if (probe := qc.result.probe()) is None:
        raise NothingToDraw("No trace was held out: too few are live.")
    missed = probe.recorded - probe.prediction
    panels = {"As recorded": probe.recorded, "Predicted without them": probe.prediction, "Difference": missed}
    median = np.nanmedian(decibels(energy(probe.recorded), energy(missed)))
    order = Numbered(1 + np.arange(len(missed)), "Held-out traces, inline by inline")
    heading = f"Held-out traces: SNR of the median one {median:.1f} dB"
    return drawing.gathers(heading, panels, probe.recorded, [order] * 3, qc.time, False, {})


def _cube(qc: TableInspection) -> Cube:
    if not isinstance(qc.table, Cube):
        raise NothingToDraw("The result is no stack.")
    return qc.table


def _check_areal(qc: TableInspection) -> None:
    if min(_cube(qc).shape[:2]) < FEWEST_TRACES:
        raise NothingToDraw("The stack is a single line.")


def _rows(qc: TableInspection) -> np.ndarray:
    return np.arange(len(qc.table)).reshape(_cube(qc).shape)


def _middle(qc: TableInspection) -> list[int]:
    """Return a cell near the middle. Where the records were all replaced, it is among those whose input was kept."""
    kept = qc.result.original_rows if qc.log.is_modelled else np.flatnonzero(qc.held & ~qc.recorded)
    rows = thinned(kept if len(kept) else np.flatnonzero(qc.held), 100_000)
    cells = np.transpose(np.unravel_index(rows, _cube(qc).shape))
    return list(cells[np.abs(cells - np.median(cells, axis=0)).sum(axis=1).argmin()].tolist())


def _versions(qc: TableInspection, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return the traces before and after, with NaN where there are none, and what was taken out if anything was."""
    is_known = np.isin(rows, qc.result.original_rows) if qc.log.is_modelled else qc.recorded[rows]
    before, after = np.where(is_known[:, None], qc.result.before(rows), np.nan), qc.after(rows)
    is_altered = qc.log.is_modelled or qc.repaired[rows].any()
    return {"Before": before, "After": after} | (
        {"Difference: what was taken out": before - after} if is_altered else {}
    )


def _numbers(qc: TableInspection, axis: int) -> np.ndarray:
    return np.rint(_cube(qc).axes.get(CUBE_DIMS[axis], np.zeros(1))).astype(int)


def _section(qc: TableInspection, along: int) -> Figure:
    middle, shape = _middle(qc), _cube(qc).shape
    first = int(np.clip(middle[along] - MOST_TRACES // 2, 0, max(shape[along] - MOST_TRACES, 0)))
    line = _rows(qc)[tuple(slice(None) if axis == along else at for axis, at in enumerate(middle))]
    span = slice(first, first + MOST_TRACES)
    if qc.log.is_modelled and len(kept := np.flatnonzero(np.isin(line[span], qc.result.original_rows))) > FEWEST_TRACES:
        span = slice(first + kept[0], first + kept[-1] + 1)
    rows = line[span]
    fixed = [
        f"{NAMES[axis]} {_numbers(qc, axis)[at]}" for axis, at in enumerate(middle) if axis != along and shape[axis] > 1
    ]
    panels, order = _versions(qc, rows), Numbered(_numbers(qc, along)[span], NAMES[along])
    marks = {REPAIRED: qc.repaired[rows], NEW: qc.held[rows] & ~qc.recorded[rows]} if len(rows) <= MOST_MARKED else {}
    heading = ", ".join(fixed).capitalize() or "The whole section"
    return drawing.gathers(heading, panels, panels["After"], [order] * len(panels), qc.time, False, marks)


def _map(
    qc: TableInspection, axes: Axes, name: str, values: np.ndarray, box: tuple[slice, ...], **style: object
) -> AxesImage:
    image = axes.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **style)  # type: ignore[arg-type]
    drawing.title(axes, name)
    Numbered(_numbers(qc, 1)[box[1]], NAMES[1]).label(axes)
    inlines = _numbers(qc, 0)[box[0]]
    ticks = np.arange(0, len(inlines), -(-len(inlines) // 5))
    axes.set_yticks(ticks, list(map(str, inlines[ticks])))
    axes.set_ylabel(NAMES[0])
    return image
