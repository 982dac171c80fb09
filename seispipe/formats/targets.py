"""What a user can say about where the new traces go, on the command line or in a workflow file."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from seispipe.formats.segy.options import FileOptions, Length, Pair, Spacing, listed
from seispipe.settings import SettingError

Parts = Annotated[int, Field(ge=1, le=100)]
Sectors = Annotated[int, Field(ge=1, le=180)]
BIN_OPTIONS = ("bins", "offset_bins", "offset_centre", "offset_classes", "grid")


class TargetOptions(FileOptions):
    shots: str | None = Field(default=None, description="the path of an SPS, P1/90 or SEG-P1 file, or of a table")
    receivers: str | None = Field(default=None, description="the path of an SPS, P1/90 or SEG-P1 file, or of a table")
    like: str | None = Field(default=None, description="the path of a SEG-Y file")
    infill_sources: Parts | None = Field(default=None, description="a whole number from 1 to 100")
    infill_receivers: Parts | None = Field(default=None, description="a whole number from 1 to 100")
    near_offset: Annotated[float, Field(ge=0, le=1e7)] | None = Field(default=None, description="metres, from 0")
    bins: Spacing | None = Field(default=None, description="DX,DY in metres")
    offset_bins: Spacing | None = Field(default=None, description="HX,HY in metres")
    offset_centre: Pair | None = Field(default=None, description="X,Y in metres")
    offset_classes: Annotated[tuple[Length] | tuple[Length, Sectors], BeforeValidator(listed)] | None = Field(
        default=None, description="a step in metres, and perhaps a whole number of azimuth sectors, as in 100,6"
    )
    grid: str | None = Field(default=None, description="the path of a table of inline, crossline, x and y")

    paths = ("shots", "receivers", "like", "grid")

    @model_validator(mode="after")
    def _refuse_what_has_no_meaning(self) -> Self:
        given = self.given
        if not self.bins and (idle := [name for name in given if name in BIN_OPTIONS]):
            raise SettingError(f"{idle[0]} needs bins: the size of a midpoint bin, such as --bins 25,25.", idle[0])
        if self.offset_classes and (tiled := [name for name in given if name in ("offset_bins", "offset_centre")]):
            raise SettingError(
                f"offset_classes take the place of tiles, and {tiled[0]} is for those. Drop one.", tiled[0]
            )
        for alone, own in (("like", ("like",)), ("bins", BIN_OPTIONS)):
            if alone in given and (others := [name for name in given if name not in own]):
                raise SettingError(f"{alone} names all the traces to make, so it cannot go with {others[0]}.", alone)
        return self
