"""A survey store into one SEG-Y or Seismic Unix file, a shot at a time."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from seispipe import __version__
from seispipe.errors import InputError
from seispipe.formats.disk import appearing_whole
from seispipe.formats.location import Location, writing
from seispipe.formats.overlap import check_apart
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.conventions import Conventions
from seispipe.formats.segy.export.file_header import Clock, file_header
from seispipe.formats.segy.export.new_headers import NewHeaders
from seispipe.formats.segy.export.trace_headers import NEW, RECORDED, REPAIRED, TraceHeaders
from seispipe.formats.segy.extras import GRID, Extras
from seispipe.formats.segy.ingest.summary import most_channels
from seispipe.formats.segy.options import ExportOptions
from seispipe.formats.segy.paths import check_segy_output, is_segy_input
from seispipe.formats.segy.samples import IBM, IEEE, encode
from seispipe.formats.segy.text import CARDS, with_note
from seispipe.formats.store.labels import SPATIAL_DIMS, Shot
from seispipe.formats.store.survey import Survey, no_live_trace, open_survey
from seispipe.formats.store.volume import Gather
from seispipe.geometry.grid import Frame, Grid
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.progress import Progress, unreported

WRITE_BYTES = 4 << 20
BATCH_BYTES, MOST_BATCHED_SHOTS = 128 << 20, 256


@dataclass
class ExportSummary:
    """`flagged[flag]` counts the traces written with that flag."""

    path: str
    flag: h.Field
    shots: int = 0
    flagged: np.ndarray = field(default_factory=lambda: np.zeros(NEW + 1, int))
    warnings: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        recorded, repaired, new = self.flagged[[RECORDED, REPAIRED, NEW]]
        return [
            f"Wrote {self.flagged.sum():,} traces in {self.shots:,} shot{'s' * (self.shots != 1)} to {self.path}.",
            f"Flags in bytes {self.flag}: 1 recorded ({recorded:,}), 2 repaired ({repaired:,}), 3 new ({new:,}).",
        ]


def export_segy(
    store: str,
    path: str,
    options: ExportOptions | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = unreported,
) -> ExportSummary:
    """Writes the traces that the store holds, sorted by source and then receiver. A name in .su gives Seismic Unix."""
    options, su = options or ExportOptions(), str(path).lower().endswith(".su")
    if is_segy_input(store) and Path(store).is_file():
        raise InputError(f"{store} is a file, and export takes a Zarr store. Make one with `seispipe import`.")
    if su and options.sample_format != "ieee":
        raise InputError(f"{path}: a Seismic Unix file holds IEEE floats only. Export to a .sgy file for IBM floats.")
    check_segy_output(path, overwrite)
    check_apart("output", output := Location.parse(path), [Location.parse(store)])
    survey = open_survey(store)
    summary = ExportSummary(str(path), h.Field(options.flag_byte, "i4"))
    headers = _trace_headers(survey, Clock.of(survey.volume.time, su, str(store)), summary)
    code, done, total = IBM if options.sample_format == "ibm" else IEEE, 0, int(survey.live.sum())
    with writing(output), appearing_whole(Path(output.url)) as file:
        if not su:
            file.write(_file_header(survey, headers, code, summary))
        for shot, gather, flags in _flagged_shots(survey):
            channels = np.flatnonzero(gather.present)
            originals, rows = headers.match(*shot, channels)
            # A result may be an input again, and what it made up then is still not a record.
            flags = np.where((rows < 0) & bool(headers.extras), NEW, flags.ravel()[channels])
            if (chosen := (flags == NEW) | (options.traces == "all")).any():
                made = headers.build(shot, channels[chosen], originals, rows[chosen], flags[chosen])
                _write_traces(
                    file, made, gather.traces.reshape(gather.present.size, -1), channels[chosen], code, su, summary.flag
                )
                summary.shots += 1
                summary.flagged += np.bincount(flags[chosen], minlength=NEW + 1)
            progress("Exporting shots", done := done + 1, total)
        if not summary.shots:
            nothing_new = InputError(f"{store} holds no new trace. Leave out --traces new, or reconstruct it first.")
            raise nothing_new if done else no_live_trace(survey.volume)
    if headers.overwritten:
        summary.warnings.append(
            f"{headers.overwritten:,} original headers had a value in bytes {summary.flag}, where the flag now is. To "
            "keep it, export again with --flag-byte at four unused bytes."
        )
    return summary


def _trace_headers(survey: Survey, clock: Clock, summary: ExportSummary) -> TraceHeaders:
    volume, geometry, frame, extras = survey.volume, survey.geometry, Frame(), None
    if GRID in volume.dataset.attrs:
        try:
            grid = Grid.from_json(volume.dataset.attrs[GRID])
        except (KeyError, TypeError):
            raise InputError(f"{volume.name}: the attribute `{GRID}` is damaged. Delete it, or import again.") from None
        frame = grid.frame
        if "src_y" not in volume.labels.dims:
            geometry = Geometry(geometry.x, Axis.fixed(grid.y.sources.positions[:1], grid.y.receivers.positions[:1]))
        if tuple(volume.labels.size(dim) for dim in SPATIAL_DIMS) == grid.shape:
            extras = Extras.of(volume.location)
        if not extras:
            summary.warnings.append(
                f"{volume.name} has lost its SEG-Y headers, so all traces get new ones, on the grid."
            )
    moved = h.coordinate_fields(extras.facts["bytes"] if extras else {})
    needed = (*moved.values(), *h.MIDPOINT, h.TIME_SCALAR)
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
    shape = (*geometry.source_shape, len(geometry.x.receivers), len(geometry.y.receivers))
    new = NewHeaders(geometry, frame, Conventions.study(extras, shape) if extras else None, moved)
    return TraceHeaders(new, extras, clock, flag)


def _file_header(survey: Survey, headers: TraceHeaders, code: int, summary: ExportSummary) -> bytes:
    facts = headers.extras.facts if headers.extras else {}
    work = "RECONSTRUCTED" if "recorded" in survey.volume.dataset else "SHOT SORTED"
    note = f"SEISPIPE {__version__} {work}. BYTES {summary.flag}: 1 RECORDED 2 REPAIRED 3 NEW"
    cards, lost = with_note(facts.get("text", [""] * CARDS), note)
    if lost:
        summary.warnings.append(f"The text header had no blank line for the processing note, which replaces: {lost}")
    if facts.get("extended_text"):
        summary.warnings.append("The extended text headers stay in the store: many programs refuse a file with them.")
    channels = int(np.prod(most_channels(survey.geometry)))
    original = bytes.fromhex(facts.get("binary", ""))
    return file_header(cards, original, headers.clock, code, channels, headers.new.frame.unit != 1)


def _flagged_shots(survey: Survey) -> Iterator[tuple[Shot, Gather, np.ndarray]]:
    """In order, with the flag of each channel."""
    shots = [(sx, sy) for sx, sy in np.argwhere(survey.live).tolist()]
    shot_bytes = 4 * int(np.prod(survey.geometry.shot_shape)) * len(survey.volume.time)
    step = min(MOST_BATCHED_SHOTS, max(1, BATCH_BYTES // shot_bytes))
    # Where only factors were kept, the recorded traces come from them too.
    location = survey.volume.location
    modelled = location is not None and "amplitude" not in location.names()
    for batch in (shots[first : first + step] for first in range(0, len(shots), step)):
        flags = np.full((len(batch), *survey.geometry.shot_shape), REPAIRED if modelled else RECORDED, np.int8)
        if "repaired" in survey.volume.dataset:
            flags[survey.masks("repaired", batch)] = REPAIRED
        if "recorded" in survey.volume.dataset:
            flags[~survey.masks("recorded", batch)] = NEW
        gathers = dict(survey.gathers(batch))
        yield from ((shot, gathers.pop(shot), flag) for shot, flag in zip(batch, flags, strict=True) if shot in gathers)


def _write_traces(
    file: BinaryIO, headers: np.ndarray, traces: np.ndarray, rows: np.ndarray, code: int, su: bool, flag: h.Field
) -> None:
    # Seismic Unix files are in the machine's own byte order.
    order = "<" if su and sys.byteorder == "little" else ">"
    headers = headers if order == ">" else h.swapped(headers, [*h.SU_FIELDS, flag])
    step = max(1, WRITE_BYTES // traces[0].nbytes)
    for piece in (slice(first, first + step) for first in range(0, len(rows), step)):
        file.write(np.concatenate([headers[piece], encode(traces[rows[piece]], code, order)], axis=1).data)
