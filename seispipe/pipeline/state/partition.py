"""How a job is cut into tasks. It is saved, so that a run can resume on any other cluster."""

from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from pydantic import BaseModel

from seispipe.formats.store.log import Keep, SliceLog
from seispipe.formats.table.bins import BinLayout
from seispipe.methods.faults.stations import ChannelGains
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.project.mute import MuteTable
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.slices.tuning.bands import window_bands
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.pipeline.room import BATCH_ENTRIES
from seispipe.qc.bins.sums import StackPlan
from seispipe.settings import Settings
from seispipe.solvers.sampling.plane_waves import SLICES

Batch = list[int]
"""Slices that a task holds at once. Slices are numbered from the first frequency of the first window."""


class GridCuts(BaseModel):
    """The boxes of shots that a grid is read and written in, and the `parts` and `margins` of its `GridTiling`.

    `dead_share` and `reach` are as `GridTrial.of` takes them.
    """

    read_box: tuple[int, int]
    write_box: tuple[int, int]
    parts: tuple[int, ...]
    margins: tuple[int, ...]
    dead_share: float = 0.0
    reach: tuple[float, ...] | None = None


class TableCuts(BaseModel):
    """The rows in a block that is read and in one that is written, and in the whole output.

    `frame` has the survey's own axes. `model_bytes` are those of one slice's factors, before they are tuned.
    `full_fits` is as `full_fit_slices` gives it. `bins` and `stacks` are there if the output is of bins.
    """

    read_rows: int
    write_rows: int
    output_rows: int
    frame: dict
    model_bytes: int
    full_fits: list[int] | None = None
    bins: BinLayout | None = None
    stacks: StackPlan | None = None


class Partition(BaseModel):
    """All that a job's tasks share.

    `reads` and `writes` count the blocks of the input and the output. `tiles` has each one's live and new traces.
    `bands` lists the slices that share their settings, under the slice on which those are chosen, in `middle_tile`.
    A task takes up to `batch` slices at once. `fills` is as in `Request`. `notes` and `warnings` are for the summary.
    """

    settings: Settings
    keep: Keep
    recipe: Recipe
    axis: SliceAxis
    out_of_band_share: float
    shape: SurveyShape
    cuts: GridCuts | TableCuts
    reads: int
    writes: int
    tiles: list[tuple[int, int]]
    middle_tile: int
    bands: dict[int, list[int]]
    batch: int
    channel_gains: ChannelGains = ChannelGains()
    mute: MuteTable | None = None
    fills: bool = True
    keeps_noise: bool = False
    notes: list[str] = []
    warnings: list[str] = []

    @cached_property
    def band(self) -> list[int]:
        return self.axis.band

    @property
    def has_low_rank(self) -> bool:
        return LowRank.name in self.recipe.predictors

    @property
    def local_predictors(self) -> list[str]:
        """The predictors besides Algorithm 4, which has stages of its own."""
        return [name for name in self.recipe.predictors if name != LowRank.name]

    @property
    def is_blended(self) -> bool:
        """Whether the new traces are stored by a stage before the last. If not, that makes them from the factors."""
        return bool(self.local_predictors) and self.keep == "volume"

    @property
    def denoises(self) -> bool:
        return self.settings.output == "denoised"

    @property
    def replaces_outliers(self) -> bool:
        """Whether any model will do for the records. Other misfits and `output=model` ask for Algorithm 4's own."""
        return self.settings.misfit == "l0" and self.settings.output == "repaired"

    @property
    def models_signal(self) -> bool:
        """Whether the records' signal is told from their noise: to denoise them, or to judge new traces by it alone.

        A line that goes without Algorithm 4 for its dips has no noise to speak of.
        """
        return self.is_blended and (self.denoises or (self.has_low_rank and any(new for _, new in self.tiles)))

    @property
    def bins_made(self) -> BinLayout | None:
        return self.cuts.bins if isinstance(self.cuts, TableCuts) else None

    @property
    def stacks(self) -> StackPlan | None:
        return self.cuts.stacks if isinstance(self.cuts, TableCuts) else None

    @property
    def tile_notes(self) -> list[str]:
        if len(self.tiles) == 1:
            return []
        if isinstance(self.cuts, TableCuts):
            return [f"The fit used {len(self.tiles):,} overlapping tiles of midpoints."]
        return [f"The predictors worked in {len(self.tiles):,} tiles of shots and channels."] * self.is_blended

    def with_recipe(self, recipe: Recipe) -> "Partition":
        return Partition.model_validate(self.model_dump() | {"recipe": recipe})

    def slice_log(self, index: int, **facts: Any) -> SliceLog:
        frequency_bin, axis = self.band[index], self.axis
        return SliceLog(
            bin=frequency_bin, frequency=axis.frequency(frequency_bin), window=axis.window_of(frequency_bin), **facts
        )

    def bins(self, slices: Batch) -> list[int]:
        """Return the places of these slices in the FFT of their window."""
        return [self.band[index] % self.axis.windows.bins for index in slices]

    @cached_property
    def anchors(self) -> dict[int, int]:
        """The slice on which each slice's band is tuned."""
        return {index: anchor for anchor, slices in self.bands.items() for index in slices}

    @cached_property
    def band_batches(self) -> list[Batch]:
        """The bands, each dealt out into batches, so that these take about equally long."""
        counts = {anchor: ceil(len(band) / self.batch) for anchor, band in self.bands.items()}
        return [self.bands[anchor][first::count] for anchor, count in counts.items() for first in range(count)]

    @cached_property
    def groups(self) -> list[list[Batch]]:
        """The batches that one task predicts in turn: whole windows, if a predictor needs adjacent frequencies."""
        if self.shape.stack:  # whose denoiser takes whole traces, and whose tiles are small enough for that
            return [[list(range(len(self.band)))]]
        if self.has_low_rank and not any(
            PREDICTORS[name].needs_adjacent_frequencies for name in self.recipe.predictors
        ):
            return [[batch] for batch in self.band_batches]
        (windows, count), batch = self.axis.shape, self.batch
        if self.has_low_rank:
            step = int(np.clip(batch // count, 1, max(windows // 2, 1)))
        else:  # trace editing judges one window's batch as a whole, so its size must not depend on the workers
            step, batch = 1, max(1, BATCH_ENTRIES // max(map(sum, self.tiles)))
        if batch < count:  # the sets of slices that are fitted together must not depend on the workers either
            step, batch = 1, max(batch - batch % SLICES, SLICES)
        edges = pairwise([*range(0, windows * count, step * count), windows * count])
        return [[list(range(at, min(at + batch, stop))) for at in range(first, stop, batch)] for first, stop in edges]

    @cached_property
    def batches(self) -> list[Batch]:
        return [batch for group in self.groups for batch in group]

    @property
    def parts(self) -> int:
        """The number of pairs of a tile and a group."""
        return len(self.tiles) * len(self.groups)

    def part(self, number: int) -> tuple[int, list[Batch]]:
        tile, group = divmod(number, len(self.groups))
        return tile, self.groups[group]


def slice_bands(axis: SliceAxis, halved: bool, full_fits: list[int] | None = None) -> dict[int, list[int]]:
    """Return the `bands` of a partition. With `halved`, the early and the late windows are tuned apart.

    With `full_fits`, a band is tuned on its worthiest slice, and one that has none joins the nearest that has.
    """
    runs_of = window_bands(*axis.shape, halved) if axis.band else {}
    bands = {middle: [index for run in runs for index in run] for middle, runs in runs_of.items()}
    if full_fits is None:
        return bands
    worthiest = {middle: next((index for index in full_fits if index in band), -1) for middle, band in bands.items()}
    anchors = {middle: anchor for middle, anchor in worthiest.items() if anchor >= 0}
    joined: dict[int, list[int]] = {anchor: [] for anchor in anchors.values()}
    for middle, band in bands.items():
        joined[anchors[min(anchors, key=lambda other: abs(other - middle))]] += band
    return {anchor: sorted(band, key=full_fits.__contains__) for anchor, band in joined.items()}
