"""What a migration needs in the headers of binned traces: their key, their offset, and the grid in the text header."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.conventions import Conventions
from seispipe.formats.segy.export.new_traces.locator import LARGEST, Locator
from seispipe.formats.table.bins import BinLayout
from seispipe.geometry.table.positions import Positions

# A project's bin is numbered by its inline, followed by at least so many digits of its crossline.
CROSSLINE_DIGITS = 4


@dataclass(frozen=True, eq=False)
class BinHeaders:
    """The header fields of `traces` on the map that have these bin `numbers`. An earlier release gave no `layout`."""

    traces: Positions
    numbers: dict[str, np.ndarray]
    layout: BinLayout | None
    conventions: Conventions | None

    @property
    def fold(self) -> int:
        return int(np.unique(self.cdps, return_counts=True)[1].max())

    @cached_property
    def cdps(self) -> np.ndarray:
        """Each trace's bin as one number. On a project's grid that does not depend on which other bins there are."""
        inlines, crosslines = (self.numbers[name].astype(np.int64) for name in ("inline", "crossline"))
        choices = []
        if self.layout and self.layout.origin != "midpoints":
            digits = max(CROSSLINE_DIGITS, len(str(crosslines.max())))
            choices = [*self._by_the_crews_rule(inlines, crosslines), inlines * 10**digits + crosslines]
        bins = len(np.unique(inlines + 1j * crosslines))
        for numbers in choices:
            if numbers.min() > 0 and numbers.max() <= LARGEST and len(np.unique(numbers)) == bins:
                return numbers
        inlines, crosslines = (each - min(each.min() - 1, 0) for each in (inlines, crosslines))
        return (inlines - 1) * crosslines.max() + crosslines

    def _by_the_crews_rule(self, inlines: np.ndarray, crosslines: np.ndarray) -> list[np.ndarray]:
        """Return the CDP numbers as the input derives them from its inlines and crosslines, if it does."""
        if not (crew := self.conventions):
            return []
        own = np.column_stack([field.read(crew.sample.headers) for field in (h.INLINE, h.CROSSLINE)])
        rules = crew.numberings([h.CDP], own, 1e-3).values()
        return [np.rint(rule(np.column_stack([inlines, crosslines]))).astype(np.int64) for rule in rules]

    def stamp(self, headers: np.ndarray, rows: np.ndarray, locator: Locator) -> None:
        """Write the fields of these rows. A record that lay at a bin's centre gets them too."""
        inlines, crosslines, tiles = (self.numbers[name][rows] for name in ("inline", "crossline", "tile"))
        fields = {h.INLINE: inlines, h.CROSSLINE: crosslines, h.NUMBER_IN_CDP: tiles, h.CHANNEL: tiles}
        for field, values in (fields | dict.fromkeys((h.CDP, h.RECORD), self.cdps[rows])).items():
            field.write(headers, values)
        traces = self.traces[rows]
        locator.locate(headers, traces.sources, traces.receivers)
        if self.layout and self.layout.signs_offsets:
            along = (traces.offsets * np.exp(-1j * np.radians(90 - self.layout.bearing))).round(1)
            is_behind = (along.real < 0) | ((along.real == 0) & (along.imag < 0))
            h.OFFSET.write(headers, np.where(is_behind, -1, 1) * traces.distances)

    def cards(self) -> list[str]:
        """Return the lines of the text header that state the grid and the tiles."""
        if not (layout := self.layout):
            return []
        lines = [
            f"bins {layout.size}, inlines at bearing {layout.grid.bearing:.6g}. centres in bytes 181-188",
            f"{layout.span('inline')} in bytes {h.INLINE}",
            f"{layout.span('crossline')} in bytes {h.CROSSLINE}",
            *(f"inline {row} crossline {column} x {at.real:.2f} y {at.imag:.2f}" for row, column, at in layout.corners),
            layout.offsets,
            f"tile or class in bytes {h.NUMBER_IN_CDP}. x is towards bearing {layout.bearing:.6g}",
        ]
        return [line.replace("×", "x").upper() for line in lines]
