"""Pictures across shots, where the missing ones show best."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.geometry.spreads import Axis
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import NEW, REPAIRED
from seispipe.qc.plots.lines import Lines, line_axis, line_image, metres, put_ticks, span, ticks
from seispipe.qc.plots.shot_box import ShotBox, box_of

# A mosaic shows this many shots along x and along y at the most, and fewer where its tiles would be slivers.
TILES = 6


def receiver_gather(result: Subject) -> Figure:
    """Draw one receiver's traces from neighbouring shots, before and after."""
    qc = Inspection.of(result)
    box = _several_shots(qc)
    lines = source_lines(qc, box)
    cuts = {name: lines.join(cut.receiver) for name, cut in box.cuts.items()}
    before, after = (np.isfinite(cuts[name][:, 0]) for name in ("before", "after"))
    marks = {NEW: after & ~before, REPAIRED: lines.join(box.repaired)}
    place = qc.position(qc.geometry.x.receivers[box.receiver[0]], qc.geometry.y.receivers[box.receiver[1]])
    panels = _panels(box, cuts)
    heading = f"Common-receiver gather at {place}"
    return drawing.gathers(heading, panels, cuts["after"], [lines] * len(panels), qc.time, qc.is_gained, marks)


def time_slice(result: Subject) -> Figure:
    """Draw neighbouring shots at one time, before and after: a row for each shot of a line, and otherwise a tile."""
    qc = Inspection.of(result)
    box = _several_shots(qc)
    heading = f"Time slice at {qc.time[box.sample]:.4g} s"
    if qc.geometry.is_line:
        return _line_slice(qc, box, heading)
    most = min(TILES, 2 * len(box.x), 2 * len(box.y))
    x, y = (span(len(side) // 2, most, len(side)) for side in (box.x, box.y))
    tiles = {name: cut.instant[np.ix_(x, y)].transpose(1, 3, 0, 2) for name, cut in box.cuts.items()}
    cuts = {name: tile.reshape(len(y) * qc.geometry.y.width, -1) for name, tile in tiles.items()}
    figure, panels = _draw_slice(qc, box, f"{heading}: each tile is a shot, with its receivers as on the map", cuts)
    for axes in panels:
        _label_tiles(axes, "x", qc.geometry.x, np.array(box.x)[x], True)
        _label_tiles(axes, "y", qc.geometry.y, np.array(box.y)[y], axes is panels[0])
    return figure


def source_lines(qc: Inspection, box: ShotBox) -> Lines:
    """Return the lines of the box's shots that see its receiver. A shot that is still missing keeps its place."""
    axes = qc.geometry.x, qc.geometry.y
    sees = []
    for axis, sources, receiver in zip(axes, (box.x, box.y), box.receiver, strict=True):
        channel = receiver - axis.start[sources]
        sees.append((channel >= 0) & (channel < axis.width) & axis.wanted[sources, channel % axis.width])
    used = sees[0][:, None] & sees[1] | np.isfinite(box.cuts["after"].receiver[..., 0])
    focus = -np.hypot(*(np.indices(used.shape).T - np.array(used.shape) // 2).T)
    return Lines.around("Source", axes[0].sources[box.x], axes[1].sources[box.y], used, focus)


def _several_shots(qc: Inspection) -> ShotBox:
    if qc.survey.live.size == 1:
        raise NothingToDraw("The survey has one shot, so there is no picture across shots.")
    return box_of(qc)


def _panels(box: ShotBox, cuts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    before = "Before" if box.is_original else "Before (the model stands in)"
    panels = {before: cuts["before"], "After": cuts["after"]}
    if "truth" in cuts:
        panels["Error: after − truth"] = cuts["after"] - cuts["truth"]
    return panels


def _draw_slice(qc: Inspection, box: ShotBox, heading: str, cuts: dict[str, np.ndarray]) -> tuple[Figure, list[Axes]]:
    images = {name: image[::-1] for name, image in _panels(box, cuts).items()}
    height = 5.8 if len(images) == 2 else 4.7
    figure, panels = drawing.new_figure(height, len(images), heading=heading, gap=0.16, bar=True)
    rows, columns = cuts["after"].shape
    extent = -0.5, columns - 0.5, -0.5, rows - 0.5
    drawing.amplitudes(panels, images, drawing.clip_level(cuts["after"]), qc.is_gained, extent)
    return figure, panels


def _line_slice(qc: Inspection, box: ShotBox, heading: str) -> Figure:
    direction, axis = line_axis(qc.geometry)
    sources, cuts = box.x if direction == "x" else box.y, {}
    for name, cut in box.cuts.items():
        cuts[name], positions, label = line_image(qc.geometry, sources, cut.instant)
    figure, panels = _draw_slice(qc, box, heading, cuts)
    for axes in panels:
        put_ticks(axes.xaxis, *ticks(positions))
        axes.set_xlabel(label)
    put_ticks(panels[0].yaxis, *ticks(axis.sources[sources]))
    panels[0].set_ylabel(f"Source {direction} (m)")
    return figure


def _label_tiles(axes: Axes, name: str, axis: Axis, sources: np.ndarray, is_labelled: bool) -> None:
    starts = axis.width * np.arange(len(sources)) - 0.5
    side, across = (axes.xaxis, axes.vlines) if name == "x" else (axes.yaxis, axes.hlines)
    transform = axes.get_xaxis_transform() if name == "x" else axes.get_yaxis_transform()
    across(starts[1:], 0, 1, transform=transform, color="white", linewidth=1.2)
    if is_labelled:
        put_ticks(side, starts + axis.width / 2, [metres(at) for at in axis.sources[sources]])
        side.set_tick_params(length=0)
        side.set_label_text(f"Source {name} (m)")
