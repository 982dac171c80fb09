"""What a user can say about an import or an export, on the command line or in a workflow file."""

import re
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from seispipe.errors import suggest
from seispipe.settings import SettingError

# The standard's places for the fields that a user may move.
STANDARD_BYTES = {"source_x": 73, "source_y": 77, "receiver_x": 81, "receiver_y": 85, "scalar": 71}
# To name one of these says that the files are a stack.
STACK_BYTES = "inline", "crossline", "offset"
GRID_OPTIONS = "origin", "bearing", "source_spacing", "receiver_spacing", "source_range", "receiver_range"


def listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float) else value


def _lowered(value: Any) -> Any:
    return value.strip().lower().replace("meters", "metres") if isinstance(value, str) else value


Number = Annotated[float, Field(ge=-1e10, le=1e10)]
Length = Annotated[float, Field(ge=1e-6, le=1e7)]
Spacing = Annotated[tuple[Length] | tuple[Length, Length], BeforeValidator(listed)]
Pair = Annotated[tuple[Number, Number], BeforeValidator(listed)]
Ranges = Annotated[tuple[Number, Number] | tuple[Number, Number, Number, Number], BeforeValidator(listed)]
Word = BeforeValidator(_lowered)

FORMAT_CODES = "a sample format of SEG-Y: 1 to 12, 15 or 16"
SPACING = "one spacing in metres, or two as X,Y"
RANGES = "FIRST,LAST in metres along the grid's x, then optionally FIRST,LAST along its y"


class HeaderRange(NamedTuple):
    """The traces whose header field at `byte` is one of `first`, `first + step`, and so on up to `last`."""

    byte: int
    first: int
    last: int
    step: int

    @classmethod
    def parse(cls, text: str) -> "HeaderRange":
        # Loaded here, since NumPy would slow down --help.
        from seispipe.formats.segy.headers import TRACE_FIELDS

        number = r"([+-]?\d{1,10})"
        if not (found := re.fullmatch(rf"(\d{{1,3}})(?:-\d+)?={number}(?::{number}(?::([1-9]\d{{0,8}}))?)?", text)):
            raise ValueError("not a selection")
        byte, first = int(found[1]), int(found[2])
        if byte != (start := max((field.byte for field in TRACE_FIELDS if field.byte <= byte), default=1)):
            raise SettingError(
                f"select: no header field starts at byte {byte}. The nearest starts at {start}.", "select"
            )
        return cls(byte, first, int(found[3] or first), int(found[4] or 1))


class Options(BaseModel):
    """A set of a user's options. Each description says what the option takes, and error messages quote it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FileOptions(Options):
    """Options of which those named in `paths` are files that a job reads."""

    paths: ClassVar[tuple[str, ...]] = ()

    @property
    def given(self) -> list[str]:
        return list(self.model_dump(exclude_defaults=True))

    @property
    def files(self) -> list[str]:
        return [path for name in self.paths if (path := getattr(self, name))]

    def as_keys(self) -> dict[str, Any]:
        """Return the given options as a workflow states them, with absolute paths."""
        given = self.model_dump(mode="json", exclude_defaults=True)
        return given | {name: str(Path(given[name]).absolute()) for name in self.paths if name in given}


class ImportOptions(Options):
    byte: dict[str, int] = Field(default={}, description="pairs such as source_x=181")
    scalar: Annotated[int, Field(ge=-32768, le=32767)] | None = Field(
        default=None, description="a whole number such as -100"
    )
    units: Annotated[Literal["auto", "metres", "feet"], Word] = Field(
        default="auto", description="auto, metres or feet"
    )
    sample_interval: Length | None = Field(default=None, description="a number of milliseconds above 0")
    floats: Annotated[Literal["auto", "ibm", "ieee"], Word] = Field(default="auto", description="auto, ibm or ieee")
    format_code: Annotated[int, Field(ge=1, le=16)] | None = Field(default=None, description=FORMAT_CODES)
    trace_code: Annotated[int, Field(ge=-32768, le=32767)] | None = Field(default=None, description="a whole number")
    coordinates: Annotated[Literal["auto", "integers", "ibm", "ieee"], Word] = Field(
        default="auto", description="auto, integers, ibm or ieee"
    )
    geometry: tuple[str, ...] = Field(default=(), description="the paths of SPS, P1/90 or SEG-P1 files, or of tables")
    shot_interval: Annotated[float, Field(ge=-1e6, le=1e6)] | None = Field(
        default=None, description="the metres from one shot number to the next"
    )
    scales: Annotated[Literal["auto", "all", "none"], Word] = Field(default="auto", description="auto, all or none")
    select: tuple[str, ...] = Field(default=(), description="BYTE=VALUE or BYTE=FIRST:LAST[:STEP], such as 13=1:48")
    cycle: str | None = Field(default=None, description="K/N, such as 2/3 for the second of three")
    time_range: Pair | None = Field(default=None, description="FIRST,LAST in milliseconds")
    allow_truncated: bool = Field(default=False, description="true or false")
    drop_wild: bool = Field(default=False, description="true or false")
    repeats: Annotated[Literal["auto", "mean", "subtract", "first", "last"], Word] = Field(
        default="auto", description="auto, mean, subtract, first or last"
    )
    layout: Annotated[Literal["auto", "grid", "table", "stack"], Word] = Field(
        default="auto", description="auto, grid, table or stack"
    )
    origin: Pair | None = Field(default=None, description="EASTING,NORTHING in the file's unit of length")
    bearing: Annotated[float, Field(ge=-360, le=360)] | None = Field(
        default=None, description="degrees clockwise from north"
    )
    source_spacing: Spacing | None = Field(default=None, description=SPACING)
    receiver_spacing: Spacing | None = Field(default=None, description=SPACING)
    source_range: Ranges | None = Field(default=None, description=RANGES)
    receiver_range: Ranges | None = Field(default=None, description=RANGES)

    @property
    def grid_options(self) -> list[str]:
        """The names of the given options that describe a grid."""
        return [name for name in GRID_OPTIONS if getattr(self, name) is not None]

    @property
    def asks_for_grid(self) -> bool:
        return self.layout == "grid" or bool(self.grid_options)

    @property
    def asks_for_stack(self) -> bool:
        return self.layout == "stack" or any(name in self.byte for name in STACK_BYTES)

    @property
    def averages(self) -> bool:
        return self.repeats not in ("first", "last")

    @property
    def selections(self) -> list[HeaderRange]:
        return list(map(HeaderRange.parse, self.select))

    @model_validator(mode="after")
    def _one_source_of_positions(self) -> Self:
        if self.geometry and self.shot_interval:
            raise SettingError("geometry and shot_interval both give the positions. Drop one.", "shot_interval")
        if self.shot_interval == 0:
            raise SettingError("shot_interval cannot be 0: it takes the metres between two shots.", "shot_interval")
        return self

    @field_validator("geometry", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return [fspath(value)] if isinstance(value, str | PathLike) else value

    @field_validator("select", mode="before")
    @classmethod
    def _selections(cls, value: Any) -> Any:
        if isinstance(value, dict):
            value = [f"{byte}={values}" for byte, values in value.items()]
        texts = ["".join(str(each).split()) for each in (value if isinstance(value, list | tuple) else [value])]
        if any(selection.first > selection.last for selection in map(HeaderRange.parse, texts)):
            raise ValueError("a range ends before it starts")
        return texts

    @field_validator("format_code")
    @classmethod
    def _in_the_standard(cls, value: int | None) -> int | None:
        if value in (13, 14):
            raise ValueError("no such format")
        return value

    @field_validator("cycle")
    @classmethod
    def _a_place_in_it(cls, value: str) -> str:
        found = re.fullmatch(r"(\d{1,4})/(\d{1,4})", "".join(value.split()))
        if not (found and 1 <= int(found[1]) <= int(found[2])):
            raise ValueError("no place in a cycle")
        return found[0]

    @model_validator(mode="after")
    def _table_has_no_grid(self) -> Self:
        if self.layout == "table" and self.grid_options:
            raise SettingError(f"{self.grid_options[0]} describes a grid, and layout is table. Drop one.", "layout")
        for_shots = [
            *self.grid_options,
            *(name for name in ("geometry", "shot_interval", "cycle") if getattr(self, name)),
        ]
        if self.asks_for_stack and (for_shots or self.layout in ("grid", "table")):
            given = for_shots[0] if for_shots else f"layout {self.layout}"
            raise SettingError(
                f"{given} is for shot records, and the other options describe a stack. Drop one.", "layout"
            )
        return self

    @field_validator("byte", mode="before")
    @classmethod
    def _from_pairs(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = value.split(",")
        if isinstance(value, list | tuple):
            value = dict(str(pair).partition("=")[::2] for pair in value)
        return {_lowered(name): byte for name, byte in value.items()} if isinstance(value, dict) else value

    @field_validator("byte")
    @classmethod
    def _inside_the_header(cls, value: dict[str, int]) -> dict[str, int]:
        for name, byte in value.items():
            if name not in (names := [*STANDARD_BYTES, *STACK_BYTES]):
                raise SettingError(f"byte has no field '{name}'. {suggest(name, names)}", "byte")
            last = 239 if name == "scalar" else 237
            if not 1 <= byte <= last:
                raise SettingError(f"byte {name}={byte} is outside the trace header: give 1 to {last}.", "byte")
        return value

    @field_validator("time_range", "source_range", "receiver_range")
    @classmethod
    def _ascending(cls, value: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if value and any(first > last for first, last in zip(value[::2], value[1::2], strict=True)):
            raise ValueError("a range ends before it starts")
        return value


class ExportOptions(Options):
    sample_format: Annotated[Literal["ieee", "ibm"], Word] = Field(default="ieee", description="ieee or ibm")
    traces: Annotated[Literal["all", "new"], Word] = Field(default="all", description="all or new")
    flag_byte: Annotated[int, Field(ge=119, le=237)] = Field(default=237, description="a byte from 119 to 237")


Model = TypeVar("Model", bound=Options)


def parse_options(model: type[Model], given: Mapping[str, Any]) -> Model:
    """Check a user's options. A key may have dashes, as on the command line. None means not given."""
    keys = {str(key).replace("-", "_"): key for key in given}
    for name, key in keys.items():
        if name not in model.model_fields:
            raise SettingError(f"There is no option '{key}'. {suggest(name, model.model_fields)}", str(key))
    try:
        return model(**{name: given[key] for name, key in keys.items() if given[key] is not None})
    except ValidationError as invalid:
        first = invalid.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), SettingError):
            raise cause from None
        name = str(first["loc"][0])
        takes = model.model_fields[name].description
        raise SettingError(f"{name} cannot be {given[keys[name]]!r}: it takes {takes}.", str(keys[name])) from None
