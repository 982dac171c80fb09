"""A finished result in bins, and maps over its inlines and crosslines."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from seispipe.formats.table.bins import BinLayout
from seispipe.geometry.targets.bin_grid import BinGrid
from seispipe.qc.bins.sums import MOST_MAPPED, Stacks
from seispipe.qc.inspection import NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.table.inspection import TableInspection, TableSubject


class BinInspection:
    """The bins of a trace `table`. `grid` is theirs in the survey's coordinates, and `places` has each trace's."""

    def __init__(self, table: TableInspection, layout: BinLayout) -> None:
        self.table, self.layout, self.time = table, layout, table.time
        self.grid: BinGrid = layout.grid.moved(table.table.frame.to_grid)
        self.places = np.array(self.grid.bins_of(table.survey.traces.midpoints))
        self.step = int(np.ptp(self.places, axis=1).max()) // MOST_MAPPED + 1

    @classmethod
    def of_bins(cls, subject: TableSubject) -> "BinInspection":
        table = TableInspection.of(subject)
        if not table.bins:
            raise NothingToDraw("The result has no bin grid. Ask for one with --bins.")
        return cls(table, table.bins)

    @cached_property
    def stacks(self) -> Stacks:
        if not (stacks := Stacks.read(self.table.result.location)):
            cause = (
                "only the factors are kept"
                if self.table.log.keep == "factors"
                else "too few shots are live to find velocities"
            )
            raise NothingToDraw(f"Nothing was stacked: {cause}.")
        return stacks

    @property
    def gate(self) -> str:
        first, *_, last = self.time[self.stacks.plan.gate]
        return f"from {first:.3g} to {last:.3g} s"

    @property
    def is_line(self) -> bool:
        return bool(np.ptp(self.places, axis=1).min() == 0)

    def mapped(self, places: np.ndarray, values: np.ndarray, step: int) -> np.ndarray:
        """Lay out the values of the bins at some `places`, with one to each square of `step` bins, or else NaN."""
        first, last = self.places.min(axis=1, keepdims=True), self.places.max(axis=1, keepdims=True)
        inside = ((places >= first) & (places <= last)).all(axis=0)
        image = np.full((*((last - first) // step + 1).ravel(), *values.shape[1:]), np.nan)
        image[*(places[:, inside] - first) // step] = values[inside]
        return image

    def new_maps(self, heading: str, count: int) -> tuple[Figure, list[Axes]]:
        if self.is_line:
            raise NothingToDraw("The bins lie along one line, so there is no map of them.")
        return drawing.new_figure(4.7 if count > 2 else 5.6, count, heading=heading, gap=0.2, bar=True)

    def draw_maps(
        self,
        panels: Sequence[Axes],
        images: Mapping[str, np.ndarray],
        step: int,
        label: str,
        colours: str | Colormap,
        limits: tuple[float, float],
    ) -> None:
        """Draw images as `mapped` lays them out, on one scale. The bins keep their shape."""
        ends = self.places.min(axis=1)[:, None] - 0.5 + step * np.outer(next(iter(images.values())).shape, [0, 1])
        inlines, crosslines = self.grid.numbers(*ends)
        size, colours = self.grid.size, colormaps.get_cmap(colours).with_extremes(bad=drawing.ABSENT)
        aspect = size.imag / self.grid.inline_increment / (size.real / self.grid.crossline_increment)
        for axes, (name, image) in zip(panels, images.items(), strict=True):
            drawn = axes.imshow(image, colours, origin="lower", extent=(*crosslines, *inlines), interpolation="nearest")
            drawn.set_clim(*limits)
            drawing.title(axes, name)
            axes.set_aspect(aspect, "datalim")
            axes.set(xlabel="Crossline", facecolor=drawing.ABSENT)
            axes.ticklabel_format(useOffset=False, style="plain")
        panels[0].set_ylabel("Inline")
        for axes in panels[1:]:
            axes.tick_params(labelleft=False)
        drawing.colour_bar(panels[-1], drawn, label)
