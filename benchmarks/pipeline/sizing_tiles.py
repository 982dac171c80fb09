"""The Tenerife survey at full length on 10, 100 and 1,000 workers: the plan's estimate, from its positions alone."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Table
from benchmarks.pipeline.tiles import tenerife_positions
from seispipe.execution.runner import Capacity
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.tiles import Tiling
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.pipeline.plan import Plan
from seispipe.pipeline.room import slices_in_a_batch
from seispipe.pipeline.state.partition import Partition, TableCuts, slice_bands
from seispipe.pipeline.tables.cutting import TILE_TRACES
from seispipe.pipeline.tables.inventory import TableInventory
from seispipe.pipeline.tables.rows import SurveyRows
from seispipe.pipeline.tables.wanted import Wanted
from seispipe.settings import parse_settings

MEMORY = 4 << 30
# Records of 4 s at 2 ms, from 0 to 100 Hz, in windows of 0.24 s.
AXIS = SliceAxis(samples=2000, dt=0.002, bins=(0, 401)).in_windows(60)
# As on the land survey.
FULL_FIT_EVERY, MODEL_BYTES = 4, 1 << 20
BLOCK_ROWS = 4000


def tables() -> Iterator[Table]:
    positions = tenerife_positions()
    survey, count = Acquisition(positions), len(positions)
    is_live, midpoints = survey.shot % 6 > 0, positions.in_frame(survey.frame).midpoints
    tiling = Tiling.of(midpoints[is_live], round(is_live.sum() / TILE_TRACES))
    tiles = [(int(is_live[rows].sum()), int(np.sum(~is_live[rows]))) for rows in tiling.holding(midpoints)]
    rows = SurveyRows(np.flatnonzero(is_live), np.zeros(0, bool), Wanted(positions, np.arange(count), False))
    slices, blocks = len(AXIS.band), -(-count // BLOCK_ROWS)
    sizes = {"read_rows": BLOCK_ROWS, "write_rows": BLOCK_ROWS, "output_rows": count, "model_bytes": MODEL_BYTES}
    cuts = TableCuts(**sizes, frame={}, full_fits=list(range(0, slices, FULL_FIT_EVERY)))
    header = ["workers", f"tasks to solve {len(tiles)} tiles of {slices} slices", "peak for a worker"]
    table = Table("sizing-tiles", [*header, "time", "scratch"])
    for workers in (10, 100, 1000):
        capacity = Capacity(workers, 1, MEMORY)
        partition = Partition(
            settings=parse_settings({}),
            keep="volume",
            recipe=Recipe(predictors=["low rank", "kriging", "baseline"]),
            axis=AXIS,
            out_of_band_share=0,
            shape=SurveyShape(survey.spacing),
            cuts=cuts,
            reads=blocks,
            writes=blocks,
            tiles=tiles,
            middle_tile=0,
            bands=slice_bands(AXIS, halved=False, full_fits=cuts.full_fits),
            batch=slices_in_a_batch(tiles, slices, capacity),
        )
        plan = Plan(TableInventory(None, None, rows), partition, capacity)
        sizes = (
            f"{plan.peak_bytes / 1e9:.1f} GB",
            f"{plan.seconds / 60:.0f} min",
            f"{sum(plan.disk_bytes[1:]) / 1e9:.0f} GB",
        )
        table.add(f"{workers:,}", f"{plan.tasks['solve']:,}", *sizes)
    yield table
