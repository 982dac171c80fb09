"""What the plots share: colours, the layout of a figure, and panels of amplitudes on one scale.

Margins are fixed, because Matplotlib's own layout would draw every figure twice.
"""

from collections.abc import Mapping, Sequence, Sized
from typing import Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

# Distinct with every common kind of colour blindness.
LIVE, NEW, REPAIRED, TRUE, FAINT, ABSENT = "#1f4e79", "#e69f00", "#cc2f6b", "#009e73", "#8b949e", "#f7efdc"
AMPLITUDES = colormaps["gray_r"].with_extremes(bad=ABSENT)
CLIP_PERCENTILE = 99

# In inches.
WIDTH, LEFT, RIGHT, BAR, BOTTOM, TOP, HEADING = 12.5, 0.85, 0.2, 1.05, 0.58, 0.42, 0.32
LABEL_DROP = 0.29
DPI = 112
SMOOTH_SAMPLES = 300


class TraceAxis(Protocol):
    """The horizontal axis of a gather: how its traces are laid side by side."""

    @property
    def lines(self) -> Sized: ...

    def label(self, axes: Axes) -> None: ...


class RoundTicks(MaxNLocator):
    """A locator of round ticks that keeps only those in view, since making ticks takes much of a figure's time."""

    def __init__(self, most: int = 5, integer: bool = False) -> None:
        super().__init__(most, steps=[1, 2, 5, 10], integer=integer)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        values = super().tick_values(vmin, vmax)
        low, high = sorted((vmin, vmax))
        rounding = 1e-9 * (high - low)
        in_view = [value for value in values if low - rounding <= value <= high + rounding]
        return in_view if len(in_view) > 1 else values


def new_figure(
    height: float,
    columns: int,
    rows: int = 1,
    *,
    heading: str = "",
    gap: float = 0.85,
    bar: bool = False,
    below: float = BOTTOM,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes in reading order, `gap` inches apart, with room for a colour bar if `bar`."""
    figure = Figure((WIDTH, height), DPI)
    width = (WIDTH - LEFT - (BAR if bar else RIGHT) - gap * (columns - 1)) / columns
    pitch = (height - (HEADING if heading else 0)) / rows
    panels = []
    for row, column in np.ndindex(rows, columns):
        left, bottom = LEFT + column * (width + gap), (rows - 1 - row) * pitch + below
        axes = figure.add_axes((left / WIDTH, bottom / height, width / WIDTH, (pitch - below - TOP) / height))
        # A given place spares measuring the ticks' labels.
        axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, figure, y=-LABEL_DROP))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(RoundTicks())
        panels.append(axes)
    if heading:
        figure.suptitle(heading, x=LEFT / WIDTH, y=1 - 0.08 / height, ha="left", fontsize=11, fontweight="bold")
    return figure, panels


def title(axes: Axes, text: str, pad: float = 6) -> None:
    # A given height spares the search for one.
    axes.set_title(text, loc="left", fontsize=10.5, y=1, pad=pad)


def chart(axes: Axes, heading: str, x: str, y: str) -> None:
    title(axes, heading)
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e8eb")
    axes.set_axisbelow(True)


def station_map(axes: Axes, heading: str, everywhere: np.ndarray) -> None:
    """Label a map, and have it cover all these points."""
    axes.update_datalim([(pick(everywhere.real), pick(everywhere.imag)) for pick in (np.min, np.max)])
    chart(axes, heading, "x (m)", "y (m)")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(axis="y", labelrotation=90)


def legend(axes: Axes, place: str = "best") -> None:
    axes.legend(loc=place, fontsize=9, framealpha=0.85, edgecolor="none")  # type: ignore[call-overload]


def legend_above(axes: Axes, side: str) -> Legend:
    """Put the legend in one row, where the title would be."""
    style = {"fontsize": 9, "frameon": False, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0}
    return axes.legend(loc=f"lower {side}", bbox_to_anchor=(0, 1, 1, 0), ncols=6, **style)  # type: ignore[call-overload]


def colour_bar(beside: Axes, image: ScalarMappable, label: str, gap: float = 0.1) -> None:
    figure, box = beside.figure, beside.get_position()
    axes = figure.add_axes((box.x1 + gap / WIDTH, box.y0, 0.13 / WIDTH, box.height))
    figure.colorbar(image, axes, label=label, ticks=RoundTicks(6))
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    axes.yaxis.set_offset_position("left")


def clip_level(reference: np.ndarray) -> float:
    sizes = np.abs(reference[np.isfinite(reference)])
    return float(np.percentile(sizes, CLIP_PERCENTILE) or sizes.max() or 1) if sizes.size else 1.0


def amplitudes(
    panels: Sequence[Axes], images: Mapping[str, np.ndarray], clip: float, is_gained: bool, extent: Sequence[float]
) -> None:
    """Draw each image in its panel under its name, with row 0 at the top. NaN is a trace that is not there."""
    left, right, bottom, top = extent
    for axes, (name, image) in zip(panels, images.items(), strict=True):
        drawn = axes.imshow(
            np.clip(image, -clip, clip),
            AMPLITUDES,
            vmin=-clip,
            vmax=clip,
            extent=(left, right, bottom, top),
            aspect="auto",
            interpolation="nearest" if max(image.shape) <= 2 * SMOOTH_SAMPLES else "antialiased",
            interpolation_stage="data",
        )
        axes.set_autoscale_on(False)
        title(axes, name, pad=11)
    for axes in panels[1:]:
        axes.set_yticks([])
    colour_bar(panels[-1], drawn, "Amplitude, gained by offset" if is_gained else "Amplitude")


def gathers(
    heading: str,
    versions: Mapping[str, np.ndarray],
    reference: np.ndarray,
    spreads: Sequence[TraceAxis],
    time: np.ndarray,
    is_gained: bool,
    marks: Mapping[str, np.ndarray],
) -> Figure:
    """Draw `versions` (trace, time) of a gather, all clipped like `reference`. `marks` has each colour's traces."""
    below = BOTTOM + 0.16 * (len(spreads[0].lines) > 1)
    figure, panels = new_figure(5.2, len(versions), heading=heading, gap=0.16, bar=True, below=below)
    parts = max(1, SMOOTH_SAMPLES // len(time))
    half = (time[1] - time[0]) / parts / 2
    extent = -0.5, len(next(iter(versions.values()))) - 0.5, time[-1] + half, time[0] - half
    images = {name: _upsampled(traces, parts).T for name, traces in versions.items()}
    amplitudes(panels, images, clip_level(reference), is_gained, extent)
    panels[0].set_ylabel("Time (s)")
    for axes, lines in zip(panels, spreads, strict=True):
        lines.label(axes)
        for colour, which in marks.items():
            at = np.flatnonzero(which)
            (dots,) = axes.plot(at, np.full(len(at), 1.014), "v", color=colour)
            dots.set(transform=axes.get_xaxis_transform(), markersize=4.5, markeredgewidth=0, clip_on=False)
    return figure


def _upsampled(traces: np.ndarray, parts: int) -> np.ndarray:
    """Upsample the traces linearly, so that a short trace is not drawn as blocks."""
    between = traces[:, :-1, None] + np.diff(traces)[..., None] * np.arange(parts) / parts
    return np.column_stack([between.reshape(len(traces), -1), traces[:, -1]])
