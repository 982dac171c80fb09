"""Where the traces of a file lie, worked out from headers that may disagree with each other."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import FileIO
from itertools import product, takewhile
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.foreign import refuse_foreign
from seispipe.formats.segy.headers import FILE_HEADER, HEADER, TEXT, Binary
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.framing import Framing, Stream, Stretch, choose_framing, find_stretches, read_bytes
from seispipe.formats.segy.read.sample_format import check_encoding, choose_format, users_format
from seispipe.formats.segy.samples import FORMATS, IEEE
from seispipe.formats.segy.seg2.conversion import Seg2File
from seispipe.formats.segy.text import CARD, ends_the_text

MOST_EXTENDED_TEXTS = 1000
MOST_EXTENSIONS = 64
ENDIAN = {">": "big", "<": "little"}
IN_ORDER, PAIRS_SWAPPED = 0x01020304, (0x02010403, 0x03040102)


@dataclass
class SegyFile:
    """The layout of one file. `start` is the text and binary header, which Seismic Unix lacks. `interval` is the binary
    header's, in µs, or 0. `truncation` says how it was cut short, if it was. `seg2` is read as SEG-Y. `order` is the
    byte order of the headers, and `sample_order` that of the samples."""

    path: Path
    size: int
    framing: Framing
    code: int
    sample_order: str
    stretches: list[Stretch]
    start: np.ndarray | None = None
    revision: tuple[int, int] = (0, 0)
    interval: float = 0.0
    in_feet: bool = False
    truncation: str = ""
    warnings: list[str] = field(default_factory=list)
    seg2: Seg2File | None = None

    def open(self) -> Stream:
        return self.seg2.as_segy() if self.seg2 else _opened(self.path)

    def stated(self, item: h.Field) -> int:
        """Return a field of the binary header, or 0 if there is none."""
        return 0 if self.start is None else int(item.read(self.start, self.order))

    @property
    def traces(self) -> int:
        return sum(stretch.traces for stretch in self.stretches)

    @property
    def order(self) -> str:
        return self.framing.order

    @property
    def is_su(self) -> bool:
        return self.start is None

    @property
    def extended_texts(self) -> int:
        return max(0, self.framing.first - FILE_HEADER) // TEXT


def _opened(path: Path) -> FileIO:
    try:
        return FileIO(path)
    except OSError as fault:
        raise InputError(f"{path} cannot be read: {fault.strerror}.") from None


def open_seg2(seg2: Seg2File) -> SegyFile:
    stream = seg2.as_segy()
    file = _as_segy(seg2.path, stream, len(stream.getvalue()), ImportOptions(format_code=IEEE))
    return replace(file, size=seg2.path.stat().st_size, seg2=seg2)


def open_file(path: Path, options: ImportOptions) -> SegyFile:
    """Open SEG-Y or Seismic Unix. Another format can pass for a header, but its traces do not end with the file."""
    try:
        file = _as_segy_or_su(path, options)
    except InputError:
        refuse_foreign(path)
        raise
    if file.truncation or file.traces < 2:
        refuse_foreign(path)
    return file


def check_samples(file: SegyFile, options: ImportOptions) -> None:
    """Correct the samples' byte order if they show it to be wrong, and refuse them if their format is."""
    if file.seg2 or not file.stretches:
        return
    first, traces, samples = max(file.stretches, key=lambda stretch: stretch.traces)
    framing = replace(file.framing, first=first, end=first + traces * file.framing.stride(samples), samples=samples)
    with file.open() as stream:
        file.code, file.sample_order = check_encoding(file.path, stream, framing, file.code, options)
    if file.sample_order != file.order:
        file.warnings.append(
            f"its headers are {ENDIAN[file.order]}-endian, and in that byte order its samples are absurd. They were "
            f"read as {ENDIAN[file.sample_order]}-endian."
        )


def _as_segy_or_su(path: Path, options: ImportOptions) -> SegyFile:
    """Open a file as SEG-Y or as Seismic Unix, by its content. The name only says which to try first."""
    with _opened(path) as stream:
        size = path.stat().st_size
        named_su = path.suffix.lower().startswith(".su")
        first, second = (_as_su, _as_segy) if named_su else (_as_segy, _as_su)
        try:
            return first(path, stream, size, options)
        except InputError as refusal:
            try:
                other = second(path, stream, size, options)
            except InputError:
                raise refusal from None
            if other.truncation or len(other.stretches) != 1:
                raise
            return other


def _as_su(path: Path, stream: Stream, size: int, options: ImportOptions) -> SegyFile:
    header = read_bytes(stream, 0, HEADER)
    if len(header) < HEADER or not h.SAMPLES.read(header):
        raise InputError(f"{path} is not a Seismic Unix file: it does not start with a trace header's sample count.")
    # Where both byte orders frame the file, the right one reads smaller numbers.
    orders = sorted("<>", key=lambda order: sum(np.log1p(abs(item.read(header, order))) for item in h.SU_FIELDS[:71]))
    code = users_format(IEEE, 4, options) or IEEE
    framings = [Framing(0, size, int(h.SAMPLES.read(header, order)), 4, HEADER, order) for order in orders]
    framing = choose_framing(stream, framings)
    stretches, truncation = find_stretches(stream, framing, path)
    return SegyFile(path, size, framing, code, framing.order, stretches, truncation=truncation)


def _as_segy(path: Path, stream: Stream, size: int, options: ImportOptions) -> SegyFile:
    start = read_bytes(stream, 0, FILE_HEADER)
    if len(start) < FILE_HEADER:
        raise InputError(f"{path} is not SEG-Y: it has {size:,} bytes, and the file header alone takes 3,600.")
    framing, code = _framing_and_format(path, stream, size, start, options)
    order, revision = framing.order, _revision(start, framing.order)
    stretches, truncation = find_stretches(stream, framing, path)
    file = SegyFile(path, size, framing, code, order, stretches, start, revision)
    file.in_feet = file.stated(Binary.MEASUREMENT) == 2
    file.interval = float(file.stated(Binary.INTERVAL))
    file.truncation = truncation
    if _has_revision_2_fields(start, order) and 1e-6 < (exact := Binary.EXACT_INTERVAL.read(start, order)) < 1e9:
        file.interval = float(exact)
    if revision[0] == 2 and not truncation and file.traces < (stated := file.stated(Binary.TRACES)):
        file.truncation = f"it holds {file.traces:,} whole traces, and its binary header counts {stated:,}"
    stated_samples = file.stated(Binary.SAMPLES)
    is_stale = len(stretches) == 1 and stated_samples not in (0, stretches[0].samples)
    if is_stale and not _has_revision_2_fields(start, order):
        file.warnings.append(
            f"the binary header gives {stated_samples:,} samples a trace, but the traces have "
            f"{stretches[0].samples:,}, as their own headers say."
        )
    return file


def _framing_and_format(
    path: Path, stream: Stream, size: int, start: np.ndarray, options: ImportOptions
) -> tuple[Framing, int]:
    if Binary.BYTE_ORDER.read(start) in PAIRS_SWAPPED:
        raise InputError(f"{path} has its bytes swapped in pairs (bytes 3297-3300). Rewrite it big- or little-endian.")
    # A format code is below 256, so it is valid in one order at the most.
    for order in "><":
        if (stated := int(Binary.FORMAT.read(start, order))) in FORMATS:
            return choose_format(path, stream, list(_framings(path, stream, size, start, order)), stated, options)
    framings: list[Framing] = []
    for order in "><":
        with suppress(InputError):
            framings += _framings(path, stream, size, start, order)
    # Seismic Unix, which has no format code either, starts with a trace header that has the sample count.
    framings = [framing for framing in framings if h.SAMPLES.read(start, framing.order) != framing.samples]
    return choose_format(path, stream, framings, int(Binary.FORMAT.read(start)), options)


def _revision(start: np.ndarray, order: str) -> tuple[int, int]:
    major, minor = int(Binary.MAJOR.read(start)), int(Binary.MINOR.read(start))
    # Many writers treat the two bytes as one number.
    if major == 0 or (order == "<" and (major, minor) == (1, 2)):
        major, minor = minor, major
    return (major, minor) if major in (1, 2) else (0, 0)


def _has_revision_2_fields(start: np.ndarray, order: str) -> bool:
    """Return whether revision 2's fields can be trusted. Earlier revisions leave those bytes to the writer."""
    return _revision(start, order)[0] == 2 or bool(Binary.BYTE_ORDER.read(start, order) == IN_ORDER)


def _framings(path: Path, stream: Stream, size: int, start: np.ndarray, order: str) -> Iterator[Framing]:
    """Yield every cut into traces that some header supports, the standard's first. Each has 4-byte samples."""

    def stated(item: h.Field) -> int:
        return int(item.read(start, order))

    texts = stated(Binary.EXTENDED_TEXTS)
    texts = _count_to_end_stanza(stream) if texts == -1 else max(texts, 0)
    firsts = [FILE_HEADER + TEXT * count for count in (texts, _count_text_blocks(stream))]
    ends, counts, extensions = [size], [stated(Binary.SAMPLES)], [0]
    if _has_revision_2_fields(start, order):
        counts.insert(0, stated(Binary.EXACT_SAMPLES))
        firsts.insert(0, stated(Binary.FIRST_TRACE))
    if _revision(start, order)[0] == 2:
        # Revision 2.1 gave the last two of these four bytes to the survey's type, and writers mix the two up.
        short, long = stated(Binary.EXTENSIONS), stated(Binary.EXTENSIONS_2_0)
        extensions = [short, long] if short or _revision(start, order)[1] else [long, short]
        ends.insert(0, size - TEXT * max(0, stated(Binary.TRAILERS)))
    if not (extensions := [count for count in dict.fromkeys(extensions) if 0 <= count <= MOST_EXTENSIONS]):
        raise InputError(
            f"{path} claims {stated(Binary.EXTENSIONS):,} extension headers a trace (bytes 3507-3508), and the "
            f"limit is {MOST_EXTENSIONS}. Its binary header is probably damaged."
        )
    headers = [HEADER * (1 + count) for count in extensions]
    found = False
    for header, first in product(headers, dict.fromkeys(first for first in firsts if FILE_HEADER <= first <= size)):
        leading = read_bytes(stream, first, header)
        own = [int(item.read(leading, order)) for item in (h.EXACT_SAMPLES, h.SAMPLES) if item.byte + 4 < len(leading)]
        for end in dict.fromkeys(end for end in ends if end >= first):
            for samples in dict.fromkeys(count for count in counts + own if count > 0):
                found = True
                yield Framing(first, end, samples, 4, header, order)
    if not found:
        raise InputError(
            f"{path} gives no sample count, in the binary header (bytes 3221-3222) or in the first trace header "
            "(bytes 115-116), so its traces cannot be told apart. Write the count into one of them."
        )


def _count_text_blocks(stream: Stream) -> int:
    """Count how many blocks after the file header start with text, where a trace header would have zero bytes."""
    blocks = (read_bytes(stream, FILE_HEADER + TEXT * count, TEXT) for count in range(MOST_EXTENDED_TEXTS))
    return sum(1 for _ in takewhile(lambda block: len(block) == TEXT and block[:CARD].all(), blocks))


def _count_to_end_stanza(stream: Stream) -> int:
    """Count the blocks up to the stanza that closes the extended text."""
    blocks = (read_bytes(stream, FILE_HEADER + TEXT * count, TEXT) for count in range(MOST_EXTENDED_TEXTS))
    return next((count for count, block in enumerate(blocks, 1) if ends_the_text(block.tobytes())), 0)
