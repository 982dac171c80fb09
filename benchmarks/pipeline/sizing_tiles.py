"""The Tenerife survey at full length on 10, 100 and 1,000 workers: the plan's estimate, from its positions alone."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Table
from benchmarks.pipeline.tiles import tenerife_positions
from seispipe.execution.runner import Capacity
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.tiles import Tiling
from seispipe.methods.transforms.flattening import Flattening
from seispipe.pipeline.tables.cutting import TILE_TRACES
from seispipe.pipeline.tables.job import Rows, TablePartition
from seispipe.pipeline.tables.plan import TablePlan, group_size
from seispipe.pipeline.tables.wanted import Wanted
from seispipe.settings import parse_settings

MEMORY = 4 << 30
# Records of 4 s at 2 ms, from 0 to 100 Hz, in windows of 0.24 s.
FLATTENING = Flattening(samples=2000, dt=0.002, bins=(0, 401)).in_windows(60)
# As on the land survey.
THOROUGH_EVERY = 4


def tables() -> Iterator[Table]:
    positions = tenerife_positions()
    survey, count = Acquisition(positions), len(positions)
    is_live, midpoints = survey.shot % 6 > 0, positions.in_frame(survey.frame).midpoints
    tiling = Tiling.of(midpoints[is_live], round(is_live.sum() / TILE_TRACES))
    tiles = [(int(is_live[rows].sum()), int(np.sum(~is_live[rows]))) for rows in tiling.holding(midpoints)]
    rows = Rows(np.flatnonzero(is_live), np.zeros(0, bool), Wanted(positions, np.arange(count), False))
    known = {"settings": parse_settings({}), "keep": "volume", "flattening": FLATTENING, "tiles": tiles}
    known["thorough"] = list(range(0, len(FLATTENING.band), THOROUGH_EVERY))
    header = ["workers", f"tasks to solve {len(tiles)} tiles of {len(FLATTENING.band)} slices", "peak for a worker"]
    table = Table("sizing-tiles", [*header, "time", "scratch"])
    for workers in (10, 100, 1000):
        capacity = Capacity(workers, 1, MEMORY)
        partition = TablePartition.model_construct(**known, group=group_size(tiles, len(FLATTENING.band), capacity))
        plan = TablePlan(partition, rows, capacity)
        sizes = (
            f"{plan.peak_bytes / 1e9:.1f} GB",
            f"{plan.seconds / 60:.0f} min",
            f"{sum(plan.disk_bytes[1:]) / 1e9:.0f} GB",
        )
        table.add(f"{workers:,}", f"{partition.solve_tasks:,}", *sizes)
    yield table
