"""Files that are not SEG-Y, known by their first bytes, and how to get SEG-Y from each."""

import re
import struct
from contextlib import suppress
from pathlib import Path

from seispipe.errors import InputError

SEGD_FORMAT = re.compile(r"[089]0(15|22|24|36|38|42|44|48|58|80)|0200")
FROM_SEGD = (
    "Convert it to SEG-Y with the recorder's own software, or with Seismic Unix's segdread. If its headers then lack "
    "positions, give the SPS files with --geometry."
)
BY_OBSPY = "It holds no shot geometry. Cut it into shot records with ObsPy, and write them with format='SEGY'."
AS_A_TABLE = "Load it in Python, and give seispipe.reconstruct a Dataset with `amplitude` over (trace, time)."
UNPACK = "Unpack it first."
# A pattern for the first bytes, the format's name, and the way out.
SIGNATURES = (
    (rb"(?s).{4}SD[0-3]\.\d", "SEG-D", FROM_SEGD),
    (rb"(?s).{4}SY[12]\.\d", "SEG-Y behind a tape label", "Cut off its first 128 bytes: tail -c +129 IN > OUT.sgy"),
    (rb"(?s).{4}V1\.00RECORD", "DLIS (RP66)", "Export it as SEG-Y from the software that wrote it."),
    (rb"[\d ]{6}[DRQM][ \0]|MS\x03", "miniSEED", BY_OBSPY),
    (rb"\d{6}V 0\d\d", "a SEED volume", BY_OBSPY),
    (rb"(?s).{304}(\0\0\0[\x06\x07]|[\x06\x07]\0\0\0).{132}.{0,184}-12345", "SAC", BY_OBSPY),
    (rb"\x89HDF\r\n", "HDF5 or NetCDF", AS_A_TABLE),
    (rb"CDF[\x01\x02\x05]", "NetCDF", AS_A_TABLE),
    (rb"\x93NUMPY", "a NumPy array", AS_A_TABLE),
    (rb"MATLAB \d", "a MATLAB file", AS_A_TABLE),
    (rb"TDSm", "TDMS", AS_A_TABLE),
    (rb"VBS\0", "ZGY", "That holds a stacked cube. Give the shot records from before stacking."),
    (rb"(?s)[^\0]*\bin=\"[^\0]*\bn1=|[^\0]*\bn1=[^\0]*\bin=\"", "a Madagascar header", "Convert it with sfsegywrite."),
    (rb"\x1f\x8b\x08", "compressed with gzip", UNPACK),
    (rb"BZh[1-9]", "compressed with bzip2", UNPACK),
    (rb"\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed with xz or zstd", UNPACK),
    (rb"PK\x03\x04|7z\xbc\xaf|Rar!|(?s:.{257})ustar", "an archive", UNPACK),
    (rb"(\xef\xbb\xbf)?H00[ 0]", "SPS", "Give it with --geometry, beside the records."),
    (rb"(\xef\xbb\xbf)?H0100", "P1/90", "Give it with --geometry, beside the records."),
    (rb"version https://git-lfs", "a pointer of Git LFS", "Fetch the file itself with git lfs pull."),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "Download the file itself."),
)


def first_bytes(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(1024)
    return b""


def is_seg2(path: Path) -> bool:
    """Recognise SEG-2 by its block identifier in either byte order, and then by its revision or its first trace."""
    start = first_bytes(path)
    if re.match(rb"(?s)(\x55\x3a[\x01-\x03]\0|\x3a\x55\0[\x01-\x03]).{4}[\x01\x02]", start):
        return True
    if not (order := {b"\x55\x3a": "<", b"\x3a\x55": ">"}.get(start[:2])) or len(start) < 36:
        return False
    with path.open("rb") as file:
        file.seek(*struct.unpack_from(f"{order}I", start, 32))
        return file.read(2) == struct.pack(f"{order}H", 0x4422)


def refuse_foreign(path: Path) -> None:
    start = first_bytes(path)
    known = [(name, way_out) for pattern, name, way_out in SIGNATURES if re.match(pattern, start)]
    if _is_segd(start, path.suffix.lower()):
        known.append(("SEG-D", FROM_SEGD))
    if known:
        raise InputError(f"{path} is {known[0][0]}, which seispipe does not read as records. {known[0][1]}")


def _is_segd(start: bytes, extension: str) -> bool:
    """Recognise SEG-D by its first block of decimal digits, two to a byte: file number, format code, date, time."""
    digits = start[:16].hex()
    if not SEGD_FORMAT.fullmatch(digits[4:8]):
        return False
    is_dated = digits[23:32].isdecimal() and 1 <= int(digits[23:26]) <= 366 and int(digits[26:28]) < 24
    # Formats that start with 0 look like a small trace number in Seismic Unix.
    return digits[4] != "0" or extension in (".segd", ".sgd") or (is_dated and digits[:4] != "0000")
