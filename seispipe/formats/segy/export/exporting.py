"""A survey store into one SEG-Y or Seismic Unix file, a shot at a time."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from seispipe import __version__
from seispipe.errors import InputError, counted
from seispipe.formats.disk import appearing_whole
from seispipe.formats.location import Location, writing
from seispipe.formats.opening import open_records
from seispipe.formats.overlap import check_apart
from seispipe.formats.records import Records
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.cube_traces import CubeTraces
from seispipe.formats.segy.export.file_header import Clock, file_header
from seispipe.formats.segy.export.grid_shots import GridShots
from seispipe.formats.segy.export.new_traces.times import TimeFields
from seispipe.formats.segy.export.outgoing import BY_MIDPOINT, BY_SHOT, LEFT_OUT, NEW, RECORDED, REPAIRED, Shots
from seispipe.formats.segy.export.snr_field import free_snr_field, snr_warnings
from seispipe.formats.segy.export.table_shots import TableShots
from seispipe.formats.segy.export.trace_headers import TraceHeaders
from seispipe.formats.segy.options import ExportOptions
from seispipe.formats.segy.paths import check_segy_output, is_segy_input, is_su_output
from seispipe.formats.segy.samples import IBM, IEEE, encode
from seispipe.formats.segy.text import CARDS, with_notes
from seispipe.formats.store.survey import find_survey
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.cube import Cube
from seispipe.formats.table.traces import TraceTable
from seispipe.progress import Progress, unreported

WRITE_BYTES = 4 << 20


@dataclass
class ExportSummary:
    """What an export wrote. `flagged[flag]` counts traces by flag, and `snr` is the expected SNR's field, if any."""

    path: str
    flag: h.Field
    snr: h.Field | None = None
    shots: int = 0
    flagged: np.ndarray = field(default_factory=lambda: np.zeros(LEFT_OUT + 1, int))
    warnings: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        recorded, repaired, new = self.flagged[[RECORDED, REPAIRED, NEW]]
        shots = f" in {counted(self.shots, 'shot')}" if self.shots else ""
        dead = f", 4 left out and dead ({self.flagged[LEFT_OUT]:,})" if self.flagged[LEFT_OUT] else ""
        snr = f"Bytes {self.snr} of a new trace hold its expected SNR in 0.01 dB, or 0 if it has no estimate."
        return [
            f"Wrote {self.flagged.sum():,} traces{shots} to {self.path}.",
            f"Flags in bytes {self.flag}: 1 recorded ({recorded:,}), 2 repaired ({repaired:,}), 3 new ({new:,}){dead}.",
            *([snr] if self.snr and new else []),
        ]


def export_segy(
    store: str,
    path: str,
    options: ExportOptions | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = unreported,
) -> ExportSummary:
    """Write the traces that the store holds, shot by shot. A name in .su gives Seismic Unix."""
    options, su = options or ExportOptions(), is_su_output(path)
    if is_segy_input(store) and Path(store).is_file():
        raise InputError(f"{store} is a file, and export takes a Zarr store. Make one with `seispipe import`.")
    check_segy_output(path, options.sample_format, overwrite)
    check_apart("output", output := Location.parse(path), [Location.parse(store)])
    records = open_records(store)
    shots = rows_of(records) if isinstance(records, TraceTable) else GridShots(find_survey(records))
    summary = ExportSummary(str(path), h.Field(options.flag_byte, "i4"), warnings=shots.warnings)
    if EXPECTED_SNR in records.dataset:
        summary.snr = free_snr_field(shots, summary.flag)
        summary.warnings += snr_warnings(summary.snr)
    headers = _trace_headers(shots, records.time, Clock.of(records.time, su, str(store)), su, summary)
    code, done = IBM if options.sample_format == "ibm" else IEEE, 0
    stations = [] if headers.from_su else [h.SOURCE_LINE, h.RECEIVER_LINE, h.RECEIVER_STATION]
    stations = [field for field in stations if not field.overlaps(summary.flag)]
    su_fields = [*h.SU_FIELDS, *stations, *filter(None, [summary.snr]), summary.flag] if su else []
    with writing(output), appearing_whole(Path(output.url)) as file:
        if not su:
            file.write(_file_header(records, shots, headers.clock, code, summary))
        for whole in shots:
            shot = whole if options.traces == "all" else whole.only(whole.flags == NEW)
            if len(shot.flags):
                _write_traces(file, headers.build(shot), shot.traces, code, su_fields)
                summary.shots += shots.sorting == BY_SHOT
                summary.flagged += np.bincount(shot.flags, minlength=LEFT_OUT + 1)
            progress("Exporting shots", done := done + 1, shots.count)
        if not headers.written:
            nothing_new = InputError(f"{store} holds no new trace. Leave out --traces new, or reconstruct it first.")
            raise nothing_new if done else records.no_live_trace()
    if headers.overwritten:
        summary.warnings.append(
            f"{headers.overwritten:,} original headers had a value in bytes {summary.flag}, where the flag now is. To "
            "keep it, export again with --flag-byte at four unused bytes."
        )
    if headers.rounded:
        why = "Seismic Unix has whole milliseconds only" if su else "the delay needs the scalar that they share"
        summary.warnings.append(
            f"The statics or mutes of {headers.rounded:,} traces (bytes 95-114) are rounded, or 0 where too large: "
            f"{why}."
        )
    return summary


def rows_of(table: TraceTable) -> TableShots | CubeTraces:
    return CubeTraces(table) if isinstance(table, Cube) else TableShots(table)


def _trace_headers(shots: Shots, time: np.ndarray, clock: Clock, su: bool, summary: ExportSummary) -> TraceHeaders:
    needed = (*shots.moved.values(), *h.MIDPOINT, h.TIME_SCALAR)
    needed += (h.INLINE, h.CROSSLINE) if shots.sorting == BY_MIDPOINT else ()
    flag = summary.flag
    if clash := next((other for other in needed if flag.overlaps(other)), None):
        raise InputError(
            f"The flag's bytes {flag} overlap bytes {clash}, which are in use. Choose another --flag-byte."
        )
    if not clock.fits_revision_1:
        summary.warnings.append(
            f"{clock.samples:,} samples at {clock.interval / 1000:g} ms need revision 2's extended fields. Software "
            "that knows only revision 1 will misread the time axis."
        )
    if clock.delay_error > 0.01:
        summary.warnings.append(f"The first sample's time, {clock.delay:g} ms, does not fit bytes 109-110 exactly.")
    from_su = bool(shots.extras and shots.extras.is_su)
    cards = shots.extras.facts.get("text", []) if shots.extras else []
    # Seismic Unix has no text header to say so.
    may_have_flags = from_su or any(_flag_note(flag) in card for card in cards)
    crew = shots.locator.conventions
    times = None if shots.is_cube else TimeFields(shots.extras, crew.sample if crew else None, time)
    is_binned = shots.sorting == BY_MIDPOINT and not shots.is_cube
    return TraceHeaders(
        shots.locator, clock, times, flag, summary.snr, shots.renumbers, is_binned, from_su, su, may_have_flags
    )


def _flag_note(flag: h.Field) -> str:
    return f"BYTES {flag}: 1 RECORDED 2 REPAIRED 3 NEW"


def _file_header(records: Records, shots: Shots, clock: Clock, code: int, summary: ExportSummary) -> bytes:
    facts = shots.extras.facts if shots.extras else {}
    work = "RECONSTRUCTED" if "recorded" in records.dataset else "COPIED" if shots.is_cube else "SHOT SORTED"
    notes = [f"SEISPIPE {__version__} {work}. {_flag_note(summary.flag)}"]
    if shots.has_dead:
        notes.append("FLAG 4: DEAD, AS GIVEN OR LEFT OUT FOR ITS LOW EXPECTED SNR")
    if summary.snr:
        notes.append(f"BYTES {summary.snr} OF NEW TRACES: EXPECTED SNR IN 0.01 DB, 0 IF NO ESTIMATE")
    notes += shots.cards
    cards, lost = with_notes(facts.get("text", [""] * CARDS), notes, 1 if clock.fits_revision_1 else 2)
    for card in lost:
        summary.warnings.append(
            f"The text header has too few blank lines for the notes and the closing cards. It loses: {card}"
        )
    if facts.get("extended_text"):
        summary.warnings.append("The extended text headers stay in the store: many programs refuse a file with them.")
    return file_header(cards, bytes.fromhex(facts.get("binary", "")), clock, code, shots)


def _write_traces(file: BinaryIO, headers: np.ndarray, traces: np.ndarray, code: int, su_fields: list[h.Field]) -> None:
    """Append traces to the file. `su_fields` are given for Seismic Unix, which is in the machine's byte order."""
    order = "<" if su_fields and sys.byteorder == "little" else ">"
    headers = headers if order == ">" else h.swapped(headers, su_fields)
    step = max(1, WRITE_BYTES // traces[0].nbytes)
    for piece in (slice(first, first + step) for first in range(0, len(traces), step)):
        file.write(np.concatenate([headers[piece], encode(traces[piece], code, order)], axis=1).data)
