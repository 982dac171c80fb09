"""Pictures across shots, where the missing ones show best."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seispipe.qc import drawing
from seispipe.qc.drawing import NEW, REPAIRED
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.lines import Lines, metres, span, ticks
from seispipe.qc.patch import Patch, patch_of
from seispipe.survey.geometry import Axis

# A mosaic shows this many shots along x and along y at the most.
TILES = 6, 6


def receiver_gather(result: Subject) -> Figure:
    """One receiver's traces from neighbouring shots, before and after."""
    qc = Inspection.of(result)
    patch = _several_shots(qc)
    lines = source_lines(qc, patch)
    cuts = {name: lines.join(cut.receiver) for name, cut in patch.cuts.items()}
    before, after = (np.isfinite(cuts[name][:, 0]) for name in ("before", "after"))
    marks = {NEW: after & ~before, REPAIRED: lines.join(patch.repaired)}
    place = qc.position(qc.geometry.x.receivers[patch.receiver[0]], qc.geometry.y.receivers[patch.receiver[1]])
    panels = _panels(patch, cuts)
    heading = f"Common-receiver gather at {place}"
    return drawing.gathers(heading, panels, cuts["after"], [lines] * len(panels), qc.time, qc.is_gained, marks)


def time_slice(result: Subject) -> Figure:
    """Neighbouring shots at one time, before and after: a row for each shot of a line, and otherwise a tile."""
    qc = Inspection.of(result)
    patch, geometry = _several_shots(qc), qc.geometry
    if geometry.is_line:
        cuts = {name: cut.instant.reshape(len(patch.x) * len(patch.y), -1) for name, cut in patch.cuts.items()}
    else:
        x, y = (span(len(side) // 2, most, len(side)) for side, most in zip((patch.x, patch.y), TILES, strict=True))
        tiles = {name: cut.instant[np.ix_(x, y)].transpose(1, 3, 0, 2) for name, cut in patch.cuts.items()}
        cuts = {name: tile.reshape(len(y) * geometry.y.width, -1) for name, tile in tiles.items()}
    images = {name: image[::-1] for name, image in _panels(patch, cuts).items()}
    heading = f"Time slice at {qc.time[patch.sample]:.4g} s"
    heading += "" if geometry.is_line else ": each tile is a shot, with its receivers as on the map"
    figure, panels = drawing.new_figure(
        5.8 if len(images) == 2 else 4.7, len(images), heading=heading, gap=0.16, bar=True
    )
    rows, columns = cuts["after"].shape
    clip = drawing.clip_level(cuts["after"])
    drawing.amplitudes(panels, images, clip, qc.is_gained, (-0.5, columns - 0.5, -0.5, rows - 0.5))
    for axes in panels:
        if geometry.is_line:
            _label_line(axes, qc, patch, axes is panels[0])
        else:
            _label_tiles(axes, "x", geometry.x, np.array(patch.x)[x], True)
            _label_tiles(axes, "y", geometry.y, np.array(patch.y)[y], axes is panels[0])
    return figure


def source_lines(qc: Inspection, patch: Patch) -> Lines:
    """Those of the patch's shots that see its receiver. A shot that is still missing keeps its place."""
    axes = qc.geometry.x, qc.geometry.y
    sees = []
    for axis, sources, receiver in zip(axes, (patch.x, patch.y), patch.receiver, strict=True):
        channel = receiver - axis.start[sources]
        sees.append((channel >= 0) & (channel < axis.width) & axis.wanted[sources, channel % axis.width])
    used = sees[0][:, None] & sees[1] | np.isfinite(patch.cuts["after"].receiver[..., 0])
    focus = -np.hypot(*(np.indices(used.shape).T - np.array(used.shape) // 2).T)
    return Lines.around("Source", axes[0].sources[patch.x], axes[1].sources[patch.y], used, focus)


def _several_shots(qc: Inspection) -> Patch:
    if qc.survey.live.size == 1:
        raise NothingToDraw("The survey has one shot, so there is no picture across shots.")
    return patch_of(qc)


def _panels(patch: Patch, cuts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    before = "Before" if patch.is_original else "The model, at the recorded traces alone"
    panels = {before: cuts["before"], "After": cuts["after"]}
    if "truth" in cuts:
        panels["Error: after − truth"] = cuts["after"] - cuts["truth"]
    return panels


def _label_line(axes: Axes, qc: Inspection, patch: Patch, is_first: bool) -> None:
    name, axis, sources = ("x", qc.geometry.x, patch.x) if qc.geometry.y.is_point else ("y", qc.geometry.y, patch.y)
    is_rolling = axis.start.any()
    axes.set_xticks(*ticks(axis.offsets[sources[len(sources) // 2]] if is_rolling else axis.receivers[: axis.width]))
    axes.set_xlabel("Offset (m)" if is_rolling else f"Receiver {name} (m)")
    if is_first:
        axes.set_yticks(*ticks(axis.sources[sources]))
        axes.set_ylabel(f"Source {name} (m)")


def _label_tiles(axes: Axes, name: str, axis: Axis, sources: np.ndarray, is_labelled: bool) -> None:
    starts = axis.width * np.arange(len(sources)) - 0.5
    side, across = (axes.xaxis, axes.vlines) if name == "x" else (axes.yaxis, axes.hlines)
    transform = axes.get_xaxis_transform() if name == "x" else axes.get_yaxis_transform()
    across(starts[1:], 0, 1, transform=transform, color="white", linewidth=1.2)
    if is_labelled:
        side.set_ticks(starts + axis.width / 2, [metres(at) for at in axis.sources[sources]])
        side.set_tick_params(length=0)
        side.set_label_text(f"Source {name} (m)")
