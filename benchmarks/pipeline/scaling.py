"""How a whole run's time follows the shots and the workers, and what tuning adds to it."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median_low

from benchmarks.common import Table
from benchmarks.execution.split import gemm_rate
from benchmarks.pipeline.runs import GIVEN, store_of, watch
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.executor import Teams
from seispipe.formats.store.log import TUNED
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey((8, 8), (32, 32), samples=256, source_spacing=25, diffractors=2, burst_share=0.01)
SETTINGS = GIVEN | {"rank": 32, "sweeps": 8, "fmin": 2, "fmax": 33}


def scaling(folder: Path) -> Iterator[Table]:
    small = watch(store_of(SURVEY, folder / "small.zarr"), SETTINGS, "--workers", 2)
    store = store_of(replace(SURVEY, sources=(32, 20)), folder / "large.zarr")
    large, alone = (watch(store, SETTINGS, "--workers", workers) for workers in (2, 1))
    table = Table("shots", ["", "64 shots", "640 shots", "ratio"])
    for name, unit, figures in (
        ("the whole command", "s", (small.seconds, large.seconds)),
        ("its stages", "s", (small.stage_seconds, large.stage_seconds)),
        ("the client's peak memory", "MB", (small.client_peak / 1e6, large.client_peak / 1e6)),
    ):
        table.add(name, *(f"{figure:.1f} {unit}" for figure in figures), f"{figures[1] / figures[0]:.2f}")
    yield table

    with open_cluster(2) as client, Teams(client) as teams:
        limit = teams.submit(2, gemm_rate).result() / teams.submit(1, gemm_rate).result()
    table = Table("workers", ["", "one worker", "two workers", "speed-up", "of the limit"])
    table.add("independent GEMMs", "", "", f"{limit:.2f}", "")
    for name, one, two in (
        (f"stages, {len(large.log.slices)} slices", alone.stage_seconds, large.stage_seconds),
        ("the whole command", alone.seconds, large.seconds),
    ):
        table.add(name, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}", f"{one / two / limit:.0%}")
    yield table


def tuning(folder: Path) -> Table:
    store = store_of(replace(SURVEY, sources=(12, 12), receivers=(24, 24)), folder / "tuned.zarr")
    tuned = watch(store, {}, "--workers", 2)
    chosen = {key: median_low(facts.settings[key] for facts in tuned.log.slices) for key in TUNED}
    given = watch(store, chosen, "--workers", 2)
    table = Table("tuning-time", ["", "all auto", "settings given", "ratio"])
    slices = len(tuned.log.slices), len(given.log.slices)
    table.add("slices", *slices, f"{slices[0] / slices[1]:.2f}")
    for name, slow, quick in (
        ("the whole command", tuned.seconds, given.seconds),
        ("its stages", tuned.stage_seconds, given.stage_seconds),
    ):
        table.add(name, f"{slow:.1f} s", f"{quick:.1f} s", f"{slow / quick:.2f}")
    return table


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        yield from scaling(Path(folder))
        yield tuning(Path(folder))
