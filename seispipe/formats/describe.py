"""What `seispipe info` tells of a Zarr store."""

from typing import Any

import numpy as np

from seispipe.formats.opening import open_records
from seispipe.formats.records import Records
from seispipe.formats.segy.describe import Description
from seispipe.formats.segy.extras import GRID, GROUP
from seispipe.formats.segy.ingest.summary import most_channels
from seispipe.formats.segy.ingest.timing import TimeAxis
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.store.survey import Survey, find_survey
from seispipe.formats.table.cube import Cube, describe_axes
from seispipe.formats.table.traces import AS_ASKED, TraceTable
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.description import describe_layout

BATCH = 256


def describe_store(place: str) -> Description:
    records = open_records(place)
    if isinstance(records, Cube):
        return _describe_cube(records)
    return _describe_table(records) if isinstance(records, TraceTable) else _describe_volume(find_survey(records))


def _trace_counts(table: TraceTable, live: np.ndarray) -> dict[str, int]:
    masks = {name: table.mask(name) for name in ("recorded", "repaired") if name in table.dataset}
    return {name: int(mask.sum()) for name, mask in ({"live": live} | masks).items()}


def _describe_cube(cube: Cube) -> Description:
    counts = _trace_counts(cube, cube.find_present())
    facts = _common_facts(cube, "stack", 1 in cube.shape[:2]) | {
        f"{name}_traces": count for name, count in counts.items()
    }
    facts["dims"] = {dim: len(values) for dim, values in {**cube.axes, "time": cube.time}.items()}
    rows = [_store_row(facts), ("Layout", "a stack"), *describe_axes(cube.axes, counts["live"]), _time_row(facts)]
    return Description(facts, rows, [])


def _describe_table(table: TraceTable) -> Description:
    survey, live = Acquisition(table.positions), table.find_present()
    counts = _trace_counts(table, live)
    facts = _common_facts(table, "table", survey.is_line) | {f"{name}_traces": count for name, count in counts.items()}
    facts |= {"dims": {"trace": len(table), "time": len(table.time)}, "shots": len(survey.sources)}
    facts |= {"live_shots": len(np.unique(survey.shot[live]))}
    rows = [_store_row(facts), ("Layout", f"a trace table of {len(table):,} traces, at their true positions")]
    if not table.attrs.get(AS_ASKED):
        rows += describe_layout(survey, facts["live_shots"])
    rows += [_time_row(facts), ("Traces", ", ".join(f"{count:,} {name}" for name, count in counts.items()))]
    return Description(facts, rows, [])


def _common_facts(records: Records, layout: str, is_line: bool) -> dict[str, Any]:
    return {
        "kind": "zarr",
        "path": records.name,
        "layout": layout,
        "line": is_line,
        "samples": len(records.time),
        "sample_interval": float(f"{records.dt:.7g}"),
        "start_time": float(records.time[0]),
        "result": "recorded" in records.dataset,
        "segy_headers": bool(records.location and GROUP in records.location.names()),
        "grid": records.dataset.attrs.get(GRID),
        "warnings": [],
    }


def _store_row(facts: dict[str, Any]) -> tuple[str, str]:
    kind = "a result" if facts["result"] else "a survey"
    return "Store", f"{facts['path']}: {kind}" + ", with its SEG-Y headers" * facts["segy_headers"]


def _time_row(facts: dict[str, Any]) -> tuple[str, str]:
    return "Time", str(TimeAxis(1000 * facts["start_time"], 1000 * facts["sample_interval"], facts["samples"]))


def _describe_volume(survey: Survey) -> Description:
    volume, geometry = survey.volume, survey.geometry
    labels, dataset = volume.labels, volume.dataset
    axes = {dim: _axis(labels.ascending(dim)) for dim in SPATIAL_DIMS if dim in labels.dims}
    rolling = geometry.shot_shape != (labels.size("rec_x"), labels.size("rec_y"))
    facts: dict[str, Any] = _common_facts(volume, "grid", geometry.is_line) | {
        "dims": {dim: labels.size(dim) for dim in labels.dims},
        "axes": axes,
        "spread": "rolling" if rolling else "fixed",
        "channels": most_channels(geometry),
        "shots": survey.live.size,
        "live_shots": int(survey.live.sum()),
    }
    masks = [name for name in ("live", "recorded", "repaired") if name in dataset and "rec_x" in dataset[name].dims]
    facts |= {f"{name}_traces": _count(survey, name) for name in masks}
    channels = " × ".join(str(width) for width in facts["channels"][: 2 - geometry.y.is_point])
    rows = [
        _store_row(facts),
        ("Grid", f"{'2D line' if geometry.is_line else 'areal'}, a {facts['spread']} spread of {channels} channels"),
        *((dim, _axis_text(axis)) for dim, axis in axes.items()),
        _time_row(facts),
        ("Shots", f"{facts['live_shots']:,} live, {facts['shots'] - facts['live_shots']:,} missing"),
    ]
    if masks:
        rows += [("Traces", ", ".join(f"{facts[f'{name}_traces']:,} {name}" for name in masks))]
    if isinstance(grid := facts["grid"], dict) and {"bearing", "origin"} <= set(grid):
        rows += [("Map", "x at bearing {:.6g}°, origin {:.2f}, {:.2f}".format(grid["bearing"], *grid["origin"]))]
    return Description(facts, rows, [])


def _axis(positions: np.ndarray) -> dict[str, Any]:
    """Return the ends, the count and the spacing of an axis. The spacing is None unless it is even."""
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
