"""The options for import, export, targets and the project as command-line flags."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_type_hints

import typer

from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.segy.options import ExportOptions, ImportOptions, Options, parse_options
from seispipe.formats.targets import TargetOptions

# Each option's placeholder and help. One with no placeholder is a switch.
FLAGS: dict[type[Options], dict[str, tuple[str, str]]] = {
    ImportOptions: {
        "byte": (
            "FIELD=N",
            "First byte of source_x, source_y, receiver_x, receiver_y or scalar, or of a stack's inline, crossline or "
            "offset. Repeatable.",
        ),
        "scalar": ("N", "The coordinate scalar, in place of the headers': -100 for centimetres."),
        "units": ("metres|feet", "The coordinates' unit, in place of the headers'."),
        "sample_interval": ("MS", "The sample interval, in place of the headers'."),
        "floats": ("ibm|ieee", "How 4-byte floats are encoded, in place of the header's word."),
        "format_code": ("N", "The sample format's code, in place of bytes 3225-3226: 3 for 2-byte integers."),
        "trace_code": ("N", "Read only traces with this code in bytes 29-30, such as one component."),
        "coordinates": ("integers|ibm|ieee", "How the coordinates are encoded, if they are floats or look so."),
        "geometry": ("FILE", "Take the positions from an SPS set, P1/90, SEG-P1 or tables. Repeatable."),
        "shot_interval": ("METRES", "Build a 2D line from shot numbers and offsets, with this much for each number."),
        "scales": ("all|none", "Apply the headers' weighting and gains. Default: those that the samples still need."),
        "select": ("BYTE=VALUE", "Read only traces with this header value, or one of FIRST:LAST[:STEP]. Repeatable."),
        "cycle": ("K/N", "Of every N traces at one position, read only the Kth, such as one component."),
        "time_range": ("FIRST,LAST", "Cut or pad every trace to these times, in ms."),
        "allow_truncated": ("", "Read the whole traces of a truncated file."),
        "drop_wild": ("", "Leave out traces with wild coordinates or infinite samples."),
        "repeats": ("mean|subtract|first|last", "What to keep of repeated shots. Default: the mean, if they agree."),
        "layout": (
            "grid|table|stack",
            "Put shots on a grid or keep their true positions, or read a stack. Default: what fits.",
        ),
        "origin": ("E,N", "The map position of grid coordinates 0,0."),
        "bearing": ("DEGREES", "The direction of the grid's x, clockwise from north."),
        "source_spacing": ("X[,Y]", "Source spacing in metres. Give a finer one than was shot for infill shots."),
        "receiver_spacing": ("X[,Y]", "Receiver spacing in metres."),
        "source_range": ("X0,X1[,Y0,Y1]", "The first and last source in grid coordinates, to widen or crop."),
        "receiver_range": ("X0,X1[,Y0,Y1]", "The first and last receiver in grid coordinates."),
    },
    TargetOptions: {
        "shots": ("FILE", "Add shots at these map positions: SPS, P1/90, SEG-P1, or a table with columns x and y."),
        "receivers": ("FILE", "Add receiver stations, from SPS, P1/90, SEG-P1 or a table."),
        "like": ("FILE.sgy", "Make exactly this file's traces, with its headers."),
        "infill_sources": ("N", "N source lines where there was one; on a 2D line, N shots."),
        "infill_receivers": ("N", "N receiver lines where there was one; on a 2D line, N stations."),
        "near_offset": ("METRES", "Continue each shot's spread inwards to this offset, at its channel interval."),
        "bins": ("DX,DY", "Make one trace for each midpoint bin of this size and each offset tile."),
        "grid": ("FILE", "The project's bin grid: a table of inline, crossline, x and y. Default: the headers'."),
        "offset_bins": ("HX,HY", "The size of the offset-vector tiles, in metres. Default: twice the line intervals."),
        "offset_centre": ("X,Y", "Where one of the offset tiles is centred. With --offset-bins the default is 0,0."),
        "offset_classes": ("STEP[,SECTORS]", "Classes of offset and sectors of azimuth, in place of tiles."),
    },
    ProjectOptions: {
        "velocity": ("FILE", "RMS velocities: a table of time and velocity, by x and y, inline and crossline, or cdp."),
        "mute": ("FILE", "A table of offset and time, above which nothing is fitted or made."),
        "statics": ("headers", "Take the statics of bytes 99-102 out for the fit, and put them back after it."),
    },
    ExportOptions: {
        "sample_format": ("ieee|ibm", "The floats of a SEG-Y output. Default: ieee."),
        "traces": ("all|new", "Which traces a SEG-Y output holds. Default: all."),
        "flag_byte": ("N", "First of the four header bytes for the recorded/repaired/new flag. Default: 237."),
    },
}
REPEATABLE = "byte", "geometry", "select"


def with_segy_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Replace each parameter whose type is a model in `FLAGS` by that model's flags."""
    hints = get_type_hints(command, include_extras=True)
    parameters = [own.replace(annotation=hints[name]) for name, own in inspect.signature(command).parameters.items()]
    models = {own.name: own.annotation for own in parameters if own.annotation in (*FLAGS,)}
    parameters = [own for own in parameters if own.name not in models]
    parameters += [_flag(name, *words) for model in models.values() for name, words in FLAGS[model].items()]

    @wraps(command)
    def with_flags(**given: Any) -> Any:
        for name, model in models.items():
            given[name] = parse_options(model, {key: given.pop(key) or None for key in FLAGS[model]})
        return command(**given)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {own.name: own.annotation for own in parameters}
    return with_flags


def _flag(name: str, placeholder: str, text: str) -> inspect.Parameter:
    kind: Any = bool if not placeholder else list[str] | None if name in REPEATABLE else str | None
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=placeholder or None, help=text, show_default=False)
    default = None if placeholder else False
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])
