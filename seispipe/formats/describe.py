"""What `seispipe info` tells of a Zarr store."""

from typing import Any

import numpy as np

from seispipe.formats.segy.describe import Description
from seispipe.formats.segy.extras import GRID, GROUP
from seispipe.formats.segy.ingest.summary import most_channels
from seispipe.formats.segy.ingest.timing import TimeAxis
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.store.survey import Survey, open_survey

BATCH = 256


def describe_store(place: str) -> Description:
    survey = open_survey(place)
    volume, geometry = survey.volume, survey.geometry
    labels, dataset = volume.labels, volume.dataset
    axes = {dim: _axis(labels.ascending(dim)) for dim in SPATIAL_DIMS if dim in labels.dims}
    rolling = geometry.shot_shape != (labels.size("rec_x"), labels.size("rec_y"))
    facts: dict[str, Any] = {
        "kind": "zarr",
        "path": volume.name,
        "dims": {dim: labels.size(dim) for dim in labels.dims},
        "axes": axes,
        "line": geometry.is_line,
        "spread": "rolling" if rolling else "fixed",
        "channels": most_channels(geometry),
        "samples": len(volume.time),
        "sample_interval": float(f"{volume.dt:.7g}"),
        "start_time": float(volume.time[0]),
        "shots": survey.live.size,
        "live_shots": int(survey.live.sum()),
        "result": "recorded" in dataset,
        "segy_headers": bool(volume.location and GROUP in volume.location.names()),
        "grid": dataset.attrs.get(GRID),
        "warnings": [],
    }
    masks = [name for name in ("live", "recorded", "repaired") if name in dataset and "rec_x" in dataset[name].dims]
    facts |= {f"{name}_traces": _count(survey, name) for name in masks}
    kind = "a result" if facts["result"] else "a survey"
    channels = " × ".join(str(width) for width in facts["channels"][: 2 - geometry.y.is_point])
    rows = [
        ("Store", f"{volume.name}: {kind}" + ", with its SEG-Y headers" * facts["segy_headers"]),
        ("Grid", f"{'2D line' if geometry.is_line else 'areal'}, a {facts['spread']} spread of {channels} channels"),
        *((dim, _axis_text(axis)) for dim, axis in axes.items()),
        ("Time", str(TimeAxis(1000 * facts["start_time"], 1000 * facts["sample_interval"], facts["samples"]))),
        ("Shots", f"{facts['live_shots']:,} live, {facts['shots'] - facts['live_shots']:,} missing"),
    ]
    if masks:
        rows += [("Traces", ", ".join(f"{facts[f'{name}_traces']:,} {name}" for name in masks))]
    if isinstance(grid := facts["grid"], dict) and {"bearing", "origin"} <= set(grid):
        rows += [("Map", "x at bearing {:.6g}°, origin {:.2f}, {:.2f}".format(grid["bearing"], *grid["origin"]))]
    return Description(facts, rows, [])


def _axis(positions: np.ndarray) -> dict[str, Any]:
    """`spacing` is None unless it is even."""
    steps = np.diff(positions.astype(float))
    even = len(steps) > 0 and np.ptp(steps) < 1e-3 * steps.mean()
    spacing = float(f"{steps.mean():.9g}") if even else None
    return {"first": float(positions[0]), "last": float(positions[-1]), "spacing": spacing, "count": len(positions)}


def _axis_text(axis: dict[str, Any]) -> str:
    if axis["count"] == 1:
        return f"1: {axis['first']:.10g} m"
    spacing = f"every {axis['spacing']:.6g} m" if axis["spacing"] else "unevenly"
    return f"{axis['count']:,}: {axis['first']:.10g} to {axis['last']:.10g} m, {spacing}"


def _count(survey: Survey, name: str) -> int:
    shots = [(sx, sy) for sx, sy in np.argwhere(survey.live).tolist()]
    return sum(int(survey.masks(name, shots[first : first + BATCH]).sum()) for first in range(0, len(shots), BATCH))
