"""What a user can say about where the new traces go, on the command line or in a workflow file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from seispipe.formats.segy.options import Options, Spacing
from seispipe.settings import SettingError

Parts = Annotated[int, Field(ge=1, le=100)]
FILE_OPTIONS = ("shots", "receivers", "like")


class TargetOptions(Options):
    shots: str | None = Field(default=None, description="the path of an SPS, P1/90 or SEG-P1 file, or of a table")
    receivers: str | None = Field(default=None, description="the path of an SPS, P1/90 or SEG-P1 file, or of a table")
    like: str | None = Field(default=None, description="the path of a SEG-Y file")
    infill_sources: Parts | None = Field(default=None, description="a whole number from 1 to 100")
    infill_receivers: Parts | None = Field(default=None, description="a whole number from 1 to 100")
    bins: Spacing | None = Field(default=None, description="DX,DY in metres")
    offset_bins: Spacing | None = Field(default=None, description="HX,HY in metres")

    @property
    def given(self) -> list[str]:
        return list(self.model_dump(exclude_defaults=True))

    @property
    def files(self) -> list[str]:
        return [path for name in FILE_OPTIONS if (path := getattr(self, name))]

    @model_validator(mode="after")
    def _refuse_what_has_no_meaning(self) -> Self:
        if bool(self.bins) != bool(self.offset_bins):
            raise SettingError(
                "bins and offset_bins go together: the size of a midpoint bin, and that of an offset-vector tile, "
                "such as --bins 25,25 --offset-bins 400,400.",
                self.given[-1],
            )
        for alone in ("like", "bins"):
            if alone in self.given and (others := [name for name in self.given if name not in (alone, "offset_bins")]):
                raise SettingError(f"{alone} names all the traces to make, so it cannot go with {others[0]}.", alone)
        return self
