"""A stack's traces in the order of its own file, each with its own header or with one that is made from the nearest."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.conventions import SAMPLE, Numbering
from seispipe.formats.segy.export.new_traces.locator import Locator
from seispipe.formats.segy.export.outgoing import BY_MIDPOINT, LEFT_OUT, STACKED, Outgoing, Shots, flags_of
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.formats.segy.ingest.cube import AXIS_BYTES
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.cube import CUBE_DIMS, Cube
from seispipe.formats.table.traces import HEADER_ROW
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned

RUN = 1024
STANDARD_FIELDS = {"inline": h.INLINE, "crossline": h.CROSSLINE, "offset": h.OFFSET}
# A field follows the bins if a plane fits it within this share of its range, or within its rounding.
OFF_PLANE, ROUNDING = 0.02, 1.5


class CubeTraces(Shots):
    """The cells of a cube that are live or that its file had. A dead trace that was not filled stays dead."""

    is_cube = True

    def __init__(self, cube: Cube) -> None:
        self.cube, self.header_rows, self.extras, self.warnings = cube, cube.header_rows, Extras.of(cube.location), []
        if not self.extras or self.header_rows.max() >= len(self.extras.cells):
            self.extras, self.header_rows = None, np.full(len(cube), -1)
            self.warnings += [f"{cube.name} has lost its SEG-Y headers, so all traces get new ones."] * (
                HEADER_ROW in cube.dataset
            )
        own_bytes = cube.attrs.get(AXIS_BYTES, {}) if self.extras else {}
        self.fields = {dim: h.Field(own_bytes.get(dim, STANDARD_FIELDS[dim].byte), "i4") for dim in cube.axes}
        present = cube.find_present()
        self.rows_in_file = self._ordered(np.flatnonzero(present | (self.header_rows >= 0)))
        self.has_dead = not present[self.rows_in_file].all()
        self.renumbers = bool((self.header_rows[self.rows_in_file] < 0).any()) and self._counts_its_traces()
        self.locator = Locator(Frame(), None, {}, np.zeros(1, complex), 1.0)
        self.channels, self.count = cube.shape[2], -(-len(self.rows_in_file) // RUN)
        self.sorting = BY_MIDPOINT if self.channels > 1 else STACKED
        self.cards = [] if self.extras else [f"{dim} in bytes {field}".upper() for dim, field in self.fields.items()]

    @property
    def moved(self) -> dict[str, h.Field]:
        return super().moved | self.fields

    def _counts_its_traces(self) -> bool:
        """Tell whether bytes 5-8 count through the file, or else hold something of the cube's own."""
        if not self.extras:
            return True
        first = self.extras.chunk(0)
        return bool(np.array_equal(h.SEQUENCE_IN_FILE.read(first.headers), first.cells + 1))

    def _cells(self, rows: np.ndarray) -> np.ndarray:
        return np.transpose(np.unravel_index(rows, self.cube.shape))

    def _ordered(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows in the order of the input. New ones go where its sorting has their place."""
        if not self.extras:
            return rows
        had = rows[self.header_rows[rows] >= 0]
        had = had[np.argsort(self.extras.cells[self.header_rows[had]], kind="stable")]
        if len(had) == len(rows):
            return had
        steps = np.diff(self._cells(had), axis=0)
        # The axis that changes most often runs fastest.
        keys = self._cells(rows) * np.where(np.sign(steps).sum(axis=0) < 0, -1, 1)
        return rows[np.lexsort(keys.T[np.argsort(-np.count_nonzero(steps, axis=0), kind="stable")])]

    def __iter__(self) -> Iterator[Outgoing]:
        cube = self.cube
        flags = flags_of(cube, cube.mask, (len(cube),))
        snr = cube.column(EXPECTED_SNR) if EXPECTED_SNR in cube.dataset else np.full(len(cube), np.nan)
        for rows in np.split(self.rows_in_file, range(RUN, len(self.rows_in_file), RUN)):
            (traces, present), kept = cube.read(rows), self.header_rows[rows] >= 0
            originals = self.extras.take(self.header_rows[rows[kept]]) if self.extras else Originals.empty()
            settled = np.where(present, self.final_flags(flags[rows], kept, originals), LEFT_OUT)
            yield Outgoing(traces, settled, snr[rows], kept, originals, self._made(rows[~kept]))

    def _made(self, rows: np.ndarray) -> np.ndarray:
        """Return headers for cells that had no trace: the nearest one's, with what follows the bins carried on."""
        headers, cells = np.zeros((len(rows), h.HEADER), np.uint8), self._cells(rows)
        if self.extras and len(rows):
            models = self._nearest[rows]
            headers[:] = self.extras.take(self.header_rows[models]).headers
            for field, rule in self._rules.items():
                field.write(headers, field.read(headers) + (cells - self._cells(models)) @ rule.slopes)
        elif len(rows):
            h.CDP.write(headers, 1 + rows // self.channels)
        h.CODE.write(headers, 1, np.isin(h.CODE.read(headers), (0, 2, 3)))
        for dim, field in self.fields.items():
            field.write(headers, self.cube.axes[dim][cells[:, CUBE_DIMS.index(dim)]])
        return headers

    @cached_property
    def _models(self) -> np.ndarray:
        """Which cells have the header of a live trace. A dead one's is often only half filled in."""
        live = self.cube.mask("recorded") if "recorded" in self.cube.dataset else self.cube.find_present()
        return live & (self.header_rows >= 0)

    @cached_property
    def _nearest(self) -> np.ndarray:
        """Each cell's nearest model, of its own class if any is near."""
        is_other = ~self._models.reshape(self.cube.shape)
        cells = ndimage.distance_transform_edt(is_other, (1, 1, 100), return_distances=False, return_indices=True)
        return np.ravel_multi_index(tuple(cells), self.cube.shape).ravel()

    @cached_property
    def _rules(self) -> dict[h.Field, Numbering]:
        assert self.extras
        rows = thinned(np.flatnonzero(self._models), SAMPLE)
        headers, cells, rules = self.extras.take(self.header_rows[rows]).headers, self._cells(rows), {}
        for field in (field for field in h.TRACE_FIELDS if field.size == 4):
            values = field.read(headers)
            # A crooked line's coordinates fit no plane, but still run on from bin to bin.
            tolerance = np.inf if field in (*h.COORDINATES, *h.MIDPOINT) else ROUNDING + OFF_PLANE * np.ptp(values)
            if np.ptp(values) and (rule := Numbering.fit(cells, values, tolerance)):
                rules[field] = rule
        return rules
