"""A file's sample format: the header's, checked against the traces, or else the user's."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.encoding import is_believable, likely_format, other_order
from seispipe.formats.segy.read.framing import Framing, Stream, choose_framing, is_exact, read_bytes
from seispipe.formats.segy.samples import FLOATS, FORMATS, IBM, IEEE

WIDTHS = 1, 2, 3, 4, 8
TRACES_TO_JUDGE, MOST_JUDGED_SAMPLES = 16, 1 << 16


class Encoding(NamedTuple):
    """A sample format's `code`, and the samples' byte `order`, which need not be that of the headers."""

    code: int
    order: str


def choose_format(
    path: Path, stream: Stream, framings: list[Framing], stated: int, options: ImportOptions
) -> tuple[Framing, int]:
    """Return the best of the framings, and the user's format or the `stated` one. Refuse one that does not fit."""
    code = options.format_code or stated
    if not framings:
        raise _not_segy(path, stated)
    by_width = {width: choose_framing(stream, [replace(each, width=width) for each in framings]) for width in WIDTHS}
    width = _width_by_headers(stream, by_width, code) or _width_by_size(stream, by_width, code, options)
    if not (width or stated in FORMATS):
        raise _not_segy(path, stated)
    if not (chosen := users_format(code, width, options)):
        raise _wrong_format(path, stream, by_width[width or 4], code, bool(options.format_code))
    return by_width[FORMATS[chosen].size], chosen


def users_format(stated: int, width: int | None, options: ImportOptions) -> int | None:
    """Return the user's format or else the `stated` one, if that is valid and has the samples' true `width`."""
    code = options.format_code or stated
    fits = code in FORMATS and width in (None, FORMATS[code].size)
    if options.floats != "auto" and (code in (IBM, IEEE) or not fits) and width in (None, 4):
        return FLOATS[options.floats]
    return code if fits else None


def _width_by_headers(stream: Stream, by_width: dict[int, Framing], code: int) -> int | None:
    """Return the bytes in a sample, if the trace headers lie where some width puts them."""
    # The narrowest comes first, since a wider one may land on every other header.
    if not (exact := next((framing for framing in by_width.values() if is_exact(stream, framing)), None)):
        return None
    # Where the stated format gives traces of the same size, it is a sample count that is stale.
    usual = by_width[FORMATS[code].size] if code in FORMATS else exact
    return usual.width if usual.stride(usual.samples) == exact.stride(exact.samples) else exact.width


def _width_by_size(stream: Stream, by_width: dict[int, Framing], code: int, options: ImportOptions) -> int | None:
    """Return a width with which the traces fill the file. That is all there is to go by where they lack their count."""
    widths = [4, 2]
    if code in FORMATS:
        first_count = read_bytes(stream, by_width[4].first + h.SAMPLES.span.start, h.SAMPLES.size)
        if first_count.any() or options.allow_truncated:
            return None
        widths.insert(0, FORMATS[code].size)
    return next((width for width in widths if by_width[width].traces and not by_width[width].leftover), None)


def check_encoding(path: Path, stream: Stream, framing: Framing, code: int, options: ImportOptions) -> Encoding:
    """Return the encoding in which the samples can be traces, or refuse them if their format is another."""
    raw, is_users = _some_samples(stream, framing), bool(options.format_code)
    if not raw.size or is_believable(raw, code, framing.order):
        return Encoding(code, framing.order)
    likely = likely_format(raw, framing.width, framing.order)
    if not (likely in FLOATS.values() and likely != code) and is_believable(raw, code, other_order(framing.order)):
        return Encoding(code, other_order(framing.order))
    if is_users or likely == code:
        return Encoding(code, framing.order)
    if options.floats != "auto" and likely in FLOATS.values():
        return Encoding(FLOATS[options.floats], framing.order)
    raise InputError(
        f"{path}: the samples cannot be in the stated format, {code} ({FORMATS[code].name}), which gives absurd "
        f"values. {_advice(likely)} If the stated one is right after all, pass --format-code {code}."
    )


def _not_segy(path: Path, stated: int) -> InputError:
    return InputError(
        f"{path} is not SEG-Y, or its binary header is damaged: the sample format (bytes 3225-3226) is {stated}, "
        "and no width of samples fits its traces. If it is compressed, unpack it first."
    )


def _wrong_format(path: Path, stream: Stream, framing: Framing, code: int, is_users: bool) -> InputError:
    """Return the refusal of a format code that is invalid, or of another width than the true `framing` has."""
    what = "--format-code" if is_users else "the sample format (bytes 3225-3226)"
    meaning = f"{FORMATS[code].name}s, which do not fit the traces" if code in FORMATS else "which names no format"
    likely = likely_format(_some_samples(stream, framing), framing.width, framing.order)
    return InputError(
        f"{path}: {what} is {code}, {meaning}. The file holds {framing.traces:,} traces with {framing.width}-byte "
        f"samples. {_advice(likely)}"
    )


def _advice(likely: int) -> str:
    return f"They look like {FORMATS[likely].name}s: pass --format-code {likely}."


def _some_samples(stream: Stream, framing: Framing) -> np.ndarray:
    """Return the bytes of some traces' samples, a row for each."""
    size = min(framing.samples, MOST_JUDGED_SAMPLES) * framing.width
    traces = np.unique(np.linspace(0, framing.traces - 1, min(TRACES_TO_JUDGE, framing.traces)).astype(np.int64))
    starts = framing.first + framing.header + traces * framing.stride(framing.samples)
    return np.array([read_bytes(stream, start, size) for start in starts.tolist()], np.uint8).reshape(len(traces), size)
