"""The positions that a user has listed, read and checked against the survey before any work."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.reading import read_positions
from seispipe.formats.project.grids import read_grid
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.amend.floats import read_float_coordinates
from seispipe.formats.segy.extras import Originals
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.table.traces import TraceTable
from seispipe.formats.targets import TargetOptions
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.targets.checks import Outline
from seispipe.pipeline.request import Request

KINDS = {"shots": "source", "receivers": "receiver"}


@dataclass
class Asked:
    """Targets in the table's coordinates: `points` by option, and `traces` where just those are wanted."""

    points: dict[str, np.ndarray] = field(default_factory=dict)
    traces: Positions | None = None
    warnings: list[str] = field(default_factory=list)


def check_target_files(targets: TargetOptions) -> None:
    """All that can be told without the survey, whose import may take long."""
    for option, kind in KINDS.items():
        if path := getattr(targets, option):
            read_positions(path, kind)
    if targets.grid:
        read_grid(targets.grid)
    if targets.like and not Path(targets.like).is_file():
        fault = "this is a folder" if Path(targets.like).is_dir() else "no such file"
        raise InputError(f"{targets.like}: {fault}. like takes one SEG-Y file.")


def read_asked(table: TraceTable, request: Request) -> Asked:
    asked, frame, like = Asked(), table.frame, request.targets.like
    if request.target_traces is not None:
        asked.traces = Positions.of(request.target_traces)
        asked.warnings += Outline(Acquisition(table.positions)).check_traces(asked.traces, "targets")
    if not request.targets.files or request.targets.bins:
        return asked
    outline = Outline(Acquisition(table.positions.on_map(frame).scaled(frame.unit)), frame.unit)
    for option, kind in KINDS.items():
        if path := getattr(request.targets, option):
            listed = read_positions(path, kind)
            in_metres = listed.points * (listed.unit or frame.unit)
            asked.warnings += [*listed.warnings, *outline.check_points(in_metres, path)]
            asked.points[option] = frame.to_grid(in_metres / frame.unit)
    if like:
        reader, rows, traces = read_like(like, request.importing)
        asked.warnings += outline.check_traces(traces.scaled(frame.unit), like)
        asked.traces = traces.in_frame(frame)
        if left_out := reader.traces - len(rows):
            asked.warnings.append(f"{like}: {left_out:,} auxiliary traces have no position, and are left out.")
        interval = reader.files[0].interval / 1e6
        if reader.lengths(0) != len(table.time) or (interval and abs(interval - table.dt) > 1e-3 * table.dt):
            asked.warnings.append(f"{like} has another time axis than the survey. The new traces have the survey's.")
    return asked


def like_headers(request: Request) -> Originals | None:
    """Return the headers and the map positions of the file whose traces are to be made, if one is given."""
    if not request.targets.like:
        return None
    reader, rows, traces = read_like(request.targets.like, request.importing)
    return Originals(np.arange(len(rows)), traces.columns, reader.headers(rows), np.zeros(len(rows), bool))


def read_like(path: str, importing: ImportOptions) -> tuple[Reader, np.ndarray, Positions]:
    """Return the numbers and the map positions of a file's seismic traces.

    Its coordinates are read as the survey's are.
    """
    options = ImportOptions(**importing.model_dump(include={"byte", "scalar", "coordinates"}))
    try:
        reader = Reader.open([path], options, checks_samples=False)
    except InputError:
        # The file may share the survey's wrong format code.
        if not (importing.format_code or importing.floats != "auto"):
            raise
        as_the_survey = importing.model_dump(include={"format_code", "floats"})
        reader = Reader.open([path], options.model_copy(update=as_the_survey), checks_samples=False)
    headers = HeaderTable.scan(reader)
    if not (placed := np.logical_or(*headers.by_code(None))).any():
        raise InputError(f"{path} is empty: it holds no seismic trace. Give a file with the traces to make.")
    read_float_coordinates(reader, headers, placed, Amendments())
    rows = np.flatnonzero(placed)
    traces = Positions(headers.sources[rows], headers.receivers[rows])
    if not np.isfinite(traces.columns).all():
        raise InputError(f"{path} has coordinates that are no numbers. `seispipe info` shows what its headers hold.")
    return reader, rows, traces
