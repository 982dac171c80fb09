"""Two areal grids that are too large for one tile, on defaults: what they get, and the memory that it takes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import Table, snr
from benchmarks.pipeline.runs import store_of, watch
from seispipe.synthetic.survey import SyntheticSurvey

SOURCES, RECEIVERS = (24, 32), 44
# Reflections and diffractions under coarse shots, which call for every step.
EARTH = {"samples": 48, "dt": 0.016, "peak_frequency": 9, "source_spacing": 100.0, "direct_wave": False}
# So many missing shots are scored.
SCORED = 40


def column(sources: int) -> dict[str, object]:
    survey = SyntheticSurvey((sources,) * 2, (RECEIVERS,) * 2, live_share=0.5, **EARTH)
    missing = np.random.default_rng(0).permutation(np.argwhere(~survey.live))[:SCORED]
    with tempfile.TemporaryDirectory() as folder:
        run = watch(store_of(survey, Path(folder, "survey.zarr")), {}, "--workers", 1)
        made = xr.open_zarr(Path(folder, "result.zarr"))["amplitude"]
        score = snr(np.array([survey.shot(*at) for at in missing]), np.array([made[*at].values for at in missing]))
    return {
        "traces": f"{(sources * RECEIVERS) ** 2:,}",
        "steps": run.steps,
        "the worker's peak": f"{max(run.worker_peaks) / 1e6:.0f} MB",
        "the client's peak": f"{run.client_peak / 1e6:.0f} MB",
        "SNR, and its estimate": f"{score:.1f} dB, {run.log.estimated_snr:.1f} dB",
    }


def tables() -> Iterator[Table]:
    columns = list(map(column, SOURCES))
    header = ["on one worker", *(f"{count}² shots" for count in SOURCES)]
    yield Table("grid-tiles", header, [[name, *(each[name] for each in columns)] for name in columns[0]])
