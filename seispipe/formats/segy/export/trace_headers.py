"""The headers of an exported shot: the original ones where there are any, made true of the file they go into."""

from dataclasses import dataclass

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.file_header import Clock
from seispipe.formats.segy.export.new_traces.locator import LARGEST, SCALARS, Locator
from seispipe.formats.segy.export.new_traces.times import TimeFields
from seispipe.formats.segy.export.outgoing import LEFT_OUT, NEW, RECORDED, REPAIRED, Outgoing
from seispipe.formats.segy.export.snr_field import in_hundredths
from seispipe.formats.segy.extras import Originals
from seispipe.formats.segy.ingest.coordinates import ANGLES
from seispipe.formats.segy.read.table import DEAD, DEAD_CODES


@dataclass
class TraceHeaders:
    """The builder of trace headers, called for each shot in turn. `overwritten` counts the original headers that used
    the flag's bytes, and `rounded` those whose times lost digits. Unless it `renumbers`, an original header keeps its
    number in the file. A file that `is_binned` is a line of its own, and is numbered from 1. Without `times`, the
    new headers are a stack's, which come whole from their neighbours.

    `from_su` and `to_su` say whether the original headers and the new file are Seismic Unix. `snr`
    is the field for the expected SNR, if there is one. With `may_have_flags`, the original headers could be those of an
    earlier export."""

    locator: Locator
    clock: Clock
    times: TimeFields | None
    flag: h.Field
    snr: h.Field | None
    renumbers: bool
    is_binned: bool
    from_su: bool
    to_su: bool
    may_have_flags: bool
    written: int = 0
    overwritten: int = 0
    rounded: int = 0

    def build(self, shot: Outgoing) -> np.ndarray:
        kept, flags, crew = shot.kept, shot.flags, self.locator.conventions
        headers, sequence = np.empty((len(kept), h.HEADER), np.uint8), self.written + 1 + np.arange(len(kept))
        headers[kept], headers[~kept] = self._corrected(shot.originals, flags[kept]), shot.made
        if self.times and (is_made := ~kept & (flags == NEW)).any():
            headers[is_made] = self.times.filled(headers[is_made], shot.traces[is_made])
        if self.times:
            h.SEQUENCE_IN_LINE.write(
                headers, (crew.highest[h.SEQUENCE_IN_LINE] if crew else 0) + sequence[~kept], ~kept
            )
        if self.is_binned:
            h.SEQUENCE_IN_LINE.write(headers, sequence)
        if self.renumbers:
            h.SEQUENCE_IN_FILE.write(headers, sequence)
        headers[h.is_named(headers), h.HEADER_NAME] = 0
        if self.from_su:
            self._clear_su_fields(headers, kept)
        self.rounded += self.clock.stamp(headers)
        if self.to_su:
            self._clear_for_su(headers)
        harmless = (0, RECORDED, REPAIRED, NEW, LEFT_OUT) if self.may_have_flags else (0,)
        self.overwritten += int(np.sum(~np.isin(self.flag.read(headers[kept]), harmless)))
        self.flag.write(headers, flags)
        h.CODE.write(headers, DEAD, flags == LEFT_OUT)
        if self.snr:
            is_new = np.isin(flags, (NEW, LEFT_OUT))
            self.snr.write(headers, in_hundredths(shot.expected_snr[is_new]), is_new)
        self.written += len(kept)
        return headers

    def _clear_su_fields(self, headers: np.ndarray, kept: np.ndarray) -> None:
        """Zero SU's fields, which SEG-Y reads as midpoint, gain and time scalar. A new trace keeps its midpoint."""
        own = np.zeros(h.HEADER, bool)
        own[h.TIME_SCALAR.span if self.to_su else h.SU_OWN] = True
        for field in self.locator.moved.values():
            own[field.span] = False
        headers[np.ix_(kept, own)] = 0
        own[: h.MIDPOINT[1].span.stop] = False
        headers[np.ix_(~kept, own)] = 0

    def _clear_for_su(self, headers: np.ndarray) -> None:
        """Zero d1, f1 and ntr, so that Seismic Unix takes the time axis from dt and delrt, and counts the traces."""
        for field in (h.SU_INTERVAL, h.SU_START, h.SU_TRACES):
            headers[:, field.span] = 0
        if not self.from_su:
            headers[:, h.SU_OWN] = 0

    def _corrected(self, originals: Originals, flags: np.ndarray) -> np.ndarray:
        headers = originals.headers
        h.CODE.write(headers, self.locator.code, (flags == NEW) & np.isin(h.CODE.read(headers), DEAD_CODES))
        h.UNITS.write(headers, 1, np.isin(h.UNITS.read(headers), list(ANGLES)))
        scalars = h.SCALAR.read(headers)
        stated = h.scaled(np.column_stack([field.read(headers) for field in h.COORDINATES]), scalars[:, None])
        # The true ones came from other bytes, from an extension header, or with the user's scalar.
        if (untrue := (np.abs(stated - originals.positions) > 1e-6).any(axis=1)).any():
            wrong = originals[untrue]
            chosen = self._scalars_for(wrong.positions, scalars[untrue])
            self.locator.write_positions(wrong.headers, wrong.sources, wrong.receivers, chosen)
            if (chosen != scalars[untrue]).any() and h.MIDPOINT[0].read(wrong.headers).any():
                self.locator.write_midpoints(wrong.headers, (wrong.sources + wrong.receivers) / 2, chosen)
            headers[untrue] = wrong.headers
        return headers

    @staticmethod
    def _scalars_for(positions: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return each trace's own scalar if it holds the positions exactly, or else the coarsest that does, or the
        finest that does not overflow."""
        chosen, settled = np.full(len(own), SCALARS[-1]), np.zeros(len(own), bool)
        for scalar in (own, *(np.full(len(own), scalar) for scalar in SCALARS[::-1])):
            whole = h.unscaled(positions, scalar[:, None])
            fits = (np.abs(whole) < LARGEST).all(axis=1) & ~settled
            chosen[fits] = scalar[fits]
            exact = (np.abs(h.scaled(np.rint(whole), scalar[:, None]) - positions) <= 1e-6).all(axis=1)
            settled |= fits & exact & ((scalar <= 1) | (scalar == own))
        return chosen
