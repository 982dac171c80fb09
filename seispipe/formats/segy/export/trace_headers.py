"""The headers of an exported shot: the original ones where there are any, made true of the file they go into."""

from dataclasses import dataclass

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.file_header import Clock
from seispipe.formats.segy.export.new_headers import LARGEST, SCALARS, NewHeaders
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.formats.segy.ingest.coordinates import ANGLES

RECORDED, REPAIRED, NEW = 1, 2, 3
HEADER_NAME = slice(232, 240)


@dataclass
class TraceHeaders:
    """Called for each shot in turn. `overwritten` counts the original headers that used the flag's bytes."""

    new: NewHeaders
    extras: Extras | None
    clock: Clock
    flag: h.Field
    written: int = 0
    overwritten: int = 0

    def match(self, sx: int, sy: int, channels: np.ndarray) -> tuple[Originals, np.ndarray]:
        """The shot's original rows, and for each flat channel its row among them, or −1."""
        if not self.extras:
            return Originals.empty(), np.full(len(channels), -1)
        x, y = self.new.geometry.x, self.new.geometry.y
        receivers = len(x.receivers) * len(y.receivers)
        low = (sx * len(y.sources) + sy) * receivers
        cells = low + (x.start[sx] + channels // y.width) * len(y.receivers) + y.start[sy] + channels % y.width
        originals = self.extras.between(low, low + receivers)
        at = np.searchsorted(originals.cells, cells)
        return originals, np.where(np.append(originals.cells, -1)[at] == cells, at, -1)

    def build(
        self, shot: tuple[int, int], channels: np.ndarray, originals: Originals, rows: np.ndarray, flags: np.ndarray
    ) -> np.ndarray:
        headers, kept = np.empty((len(channels), h.HEADER), np.uint8), rows >= 0
        sequence = self.written + 1 + np.arange(len(channels))
        if kept.any():
            headers[kept] = self._corrected(originals[rows[kept]], flags[kept])
        if not kept.all():
            made = self.new.make(*shot, channels[~kept], h.CHANNEL.read(originals.headers))
            last = self.new.conventions.highest[h.SEQUENCE_IN_LINE] if self.new.conventions else 0
            h.SEQUENCE_IN_LINE.write(made, last + sequence[~kept])
            headers[~kept] = made
        h.SEQUENCE_IN_FILE.write(headers, sequence)
        named = np.isin(headers[:, HEADER_NAME].view("S8")[:, 0], [b"SEG00000", "SEG00000".encode("cp037")])
        headers[named, HEADER_NAME] = 0
        self.clock.stamp(headers)
        self.overwritten += int(np.sum(~np.isin(self.flag.read(headers[kept]), (0, RECORDED, REPAIRED, NEW))))
        self.flag.write(headers, flags)
        self.written += len(channels)
        return headers

    def _corrected(self, originals: Originals, flags: np.ndarray) -> np.ndarray:
        headers = originals.headers
        h.CODE.write(headers, self.new.code, flags == NEW)
        h.UNITS.write(headers, 1, np.isin(h.UNITS.read(headers), list(ANGLES)))
        scalars = h.SCALAR.read(headers)
        stated = h.scaled(np.column_stack([field.read(headers) for field in h.COORDINATES]), scalars[:, None])
        # The true ones came from other bytes, from an extension header, or with the user's scalar.
        if (untrue := (np.abs(stated - originals.positions) > 1e-6).any(axis=1)).any():
            wrong = originals[untrue]
            chosen = self._holding(wrong.positions, scalars[untrue])
            self.new.write_positions(wrong.headers, wrong.sources, wrong.receivers, chosen)
            if (chosen != scalars[untrue]).any() and h.MIDPOINT[0].read(wrong.headers).any():
                self.new.write_midpoints(wrong.headers, (wrong.sources + wrong.receivers) / 2, chosen)
            headers[untrue] = wrong.headers
        return headers

    @staticmethod
    def _holding(positions: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Each trace's own scalar if it holds the positions exactly, or else the coarsest that does, or the finest
        that does not overflow."""
        chosen, settled = np.full(len(own), SCALARS[-1]), np.zeros(len(own), bool)
        for scalar in (own, *(np.full(len(own), scalar) for scalar in SCALARS[::-1])):
            whole = h.unscaled(positions, scalar[:, None])
            fits = (np.abs(whole) < LARGEST).all(axis=1) & ~settled
            chosen[fits] = scalar[fits]
            exact = (np.abs(h.scaled(np.rint(whole), scalar[:, None]) - positions) <= 1e-6).all(axis=1)
            settled |= fits & exact & ((scalar <= 1) | (scalar == own))
        return chosen
