"""What a trace table of bins says of them, in a root attribute."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_serializer, field_validator

from seispipe.errors import counted
from seispipe.formats.table.traces import BIN_NUMBERS, TraceTable
from seispipe.geometry.targets.bin_grid import BinGrid, BinNumbers

BINS = "bin_layout"
ORIGINS = {
    "file": "the given grid",
    "headers": "the grid of the input's own numbers",
    "midpoints": "a grid of seispipe's own, which is numbered from 1",
}


class BinLayout(BaseModel):
    """The bins of a `grid` on the map, whose unit is so many `metres`, and the first and last of their numbers.

    The grid is the one of `origin`, a key of `ORIGINS`. `offsets` describes the cells, of which so many are used, and
    whose x runs along the `bearing`. A station may stand `between_lines` metres from any live one, by plan.
    Unless it `signs_offsets`, those have a sign in SEG-Y only if the input's have.
    """

    model_config = ConfigDict(frozen=True)

    grid: BinGrid
    metres: float
    origin: str
    inlines: tuple[int, int]
    crosslines: tuple[int, int]
    offsets: str
    cells: int
    bearing: float
    between_lines: float
    signs_offsets: bool

    @classmethod
    def of(cls, table: TraceTable) -> "BinLayout | None":
        """Return the table's layout. One that an earlier release made has only the numbers."""
        if BINS not in table.dataset.attrs or not set(BIN_NUMBERS) <= set(table.dataset.variables):
            return None
        try:
            return cls.model_validate(table.dataset.attrs[BINS])
        except (ValidationError, TypeError):
            return None

    @field_validator("grid", mode="plain")
    @classmethod
    def _from_json(cls, grid: Any) -> BinGrid:
        return grid if isinstance(grid, BinGrid) else BinGrid.from_json(dict(grid))

    @field_serializer("grid")
    def _to_json(self, grid: BinGrid) -> dict[str, Any]:
        return grid.to_json()

    @property
    def size(self) -> str:
        size = self.metres * self.grid.size
        return f"{size.real:.5g} × {size.imag:.5g} m"

    @property
    def corners(self) -> list[tuple[int, int, complex]]:
        """The inline, the crossline and the map position of each corner."""
        pairs = dict.fromkeys((inline, crossline) for inline in self.inlines for crossline in self.crosslines)
        points = self.grid.at(BinNumbers(*np.transpose(list(pairs))))
        return [(*pair, point) for pair, point in zip(pairs, points.tolist(), strict=True)]

    def span(self, kind: str) -> str:
        """Return the numbers of the inlines or the crosslines in words."""
        first, last = getattr(self, f"{kind}s")
        step = getattr(self.grid, f"{kind}_increment")
        return f"{kind}s {first} to {last}" + f" in steps of {step}" * (step > 1)

    def sentences(self) -> list[str]:
        return [
            f"The bins are {self.size}, on {ORIGINS[self.origin]}: {self.span('inline')} at bearing "
            f"{self.grid.bearing:.5g}°, and {self.span('crossline')}.",
            f"They have up to {counted(self.cells, 'trace')} each, in {self.offsets}, with x at bearing "
            f"{self.bearing:.5g}°.",
        ]
