"""Coordinates and other lengths that a writer stored as floats, where the standard has integers."""

from functools import partial

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.amend.positions import write_positions
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.segy.samples import FLOATS, decode
from seispipe.geometry.infer.shape import thinned

# Without their sign, the bits of a float from a hundredth to ten million lie between these, in either encoding.
LOWEST_WORD, HIGHEST_WORD = 0x3C00_0000, 0x4C00_0000
# No map's coordinates are both this large, and no shot is heard this far away.
OFF_THE_MAP, OUT_OF_EARSHOT = 1e7, 2e5
SAMPLE = 2000


def read_float_coordinates(reader: Reader, table: HeaderTable, live: np.ndarray, amendments: Amendments) -> None:
    encoding: str = reader.options.coordinates
    if encoding == "auto":
        encoding = _encoding(reader, table, thinned(np.flatnonzero(live), SAMPLE), amendments.warnings)
    if encoding in FLOATS:
        table.sources[:], table.receivers[:] = _decoded(_words(table, slice(None)), table.scalar, encoding)
        amendments.facts.append(("Positions", f"from {encoding.upper()} floats in the headers"))
        amendments.corrections.append(partial(write_positions, reader, table))
        table.scalar[:] = -100
        amendments.corrections.append(partial(_rewrite_heights, encoding))
        _decode_offsets(table, live, encoding, amendments)


def read_float_offsets(reader: Reader, table: HeaderTable, live: np.ndarray, amendments: Amendments) -> None:
    """Decode float offsets where there are no coordinates, so that only the user can tell the encoding."""
    if reader.options.coordinates in FLOATS:
        _decode_offsets(table, live, reader.options.coordinates, amendments)
    elif _are_floats(table.offset[live]):
        word = table.offset[live & (table.offset != 0)][:1]
        choices = ", or ".join(f"--coordinates {key} for {_as_floats(word, key)[0]:.7g}" for key in FLOATS)
        raise InputError(f"{reader.name}: the offsets (bytes 37-40) are floats. Choose by the first: pass {choices}.")


def _are_floats(words: np.ndarray) -> bool:
    """Return whether the words look like floats. Integers near a billion do so too."""
    sizes = words[words != 0] & 0x7FFF_FFFF
    return len(sizes) > 0 and bool(np.mean((sizes > LOWEST_WORD) & (sizes < HIGHEST_WORD)) > 0.95)


def _as_floats(words: np.ndarray, encoding: str) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        values = decode(words.astype(">i4").reshape(-1, 1).view(np.uint8), FLOATS[encoding], ">").astype(float)
    return values.reshape(words.shape)


def _decode_offsets(table: HeaderTable, live: np.ndarray, encoding: str, amendments: Amendments) -> None:
    if _are_floats(table.offset[live]):
        table.offset = np.nan_to_num(_as_floats(table.offset, encoding)).clip(-1e9, 1e9)
        amendments.corrections.append(lambda headers, traces: h.OFFSET.write(headers, table.offset[traces]))


def _rewrite_heights(encoding: str, headers: np.ndarray, traces: np.ndarray) -> None:
    """Rewrite the elevations and depths as whole centimetres, if they are floats too."""
    words = {field: field.read(headers) for field in (*h.SOURCE_HEIGHTS, *h.RECEIVER_HEIGHTS)}
    if _are_floats(np.concatenate([*words.values()])):
        scalar = h.HEIGHT_SCALAR.read(headers)
        heights = {field: h.scaled(_as_floats(column, encoding), scalar) for field, column in words.items()}
        h.write_scaled(headers, h.HEIGHT_SCALAR, heights, np.array(-100))


def _words(table: HeaderTable, traces: np.ndarray | slice) -> np.ndarray:
    """Return the integers that the table's positions were made from, as (trace, coordinate)."""
    columns = np.column_stack([table.sources[traces], table.receivers[traces]]).view(np.float64)
    with np.errstate(all="ignore"):
        return np.rint(h.unscaled(columns, table.scalar[traces, None].astype(float))).astype(">i4")


def _decoded(words: np.ndarray, scalar: np.ndarray, encoding: str) -> np.ndarray:
    """Return the sources and the receivers, with the words read as floats."""
    with np.errstate(all="ignore"):
        return h.scaled(_as_floats(words, encoding), scalar[:, None].astype(float)).view(complex).T


def _encoding(reader: Reader, table: HeaderTable, traces: np.ndarray, warnings: list[str]) -> str:
    if not _are_floats(words := _words(table, traces)):
        return "integers"
    readings = {"integers": np.array([table.sources[traces], table.receivers[traces]])}
    readings |= {encoding: _decoded(words, table.scalar[traces], encoding) for encoding in FLOATS}
    offsets = table.offset[traces]
    stated = {
        key: np.abs(_as_floats(offsets, key) if key in FLOATS and _are_floats(offsets) else 1.0 * offsets)
        for key in readings
    }
    with np.errstate(all="ignore"):
        distances = {encoding: np.abs(points[1] - points[0]) for encoding, points in readings.items()}
        agreeing = [
            key for key, each in distances.items() if np.mean(np.abs(each - stated[key]) < 1 + 0.02 * stated[key]) > 0.9
        ]
        possible = [
            key
            for key, points in readings.items()
            if np.median(np.abs(points[0])) < OFF_THE_MAP * (1 if key == "integers" else 5)
            and np.median(distances[key]) < OUT_OF_EARSHOT
        ]
    if np.median(stated["integers"]) > 3 and len(agreeing) == 1:
        return agreeing[0]
    # The first hexadecimal digit of an IBM float's fraction is not zero.
    possible = [key for key in possible if key != "ibm" or np.all(words[words != 0] & 0xF0_0000)]
    first = {key: f"x {points[1, 0].real:.10g}, y {points[1, 0].imag:.10g}" for key, points in readings.items()}
    choices = ", or ".join(f"--coordinates {key} for {first[key]}" for key in readings)
    if "integers" in possible:
        warnings.append(f"{reader.name}: the coordinates were read as integers, and could be floats. Pass {choices}.")
        return "integers"
    if len(possible) == 1:
        return possible[0]
    raise InputError(
        f"{reader.name}: the coordinates are floats, where the standard has integers, and no offset tells whether IBM "
        f"or IEEE. Choose by where the first receiver stood: pass --coordinates ibm for {first['ibm']}, or "
        f"--coordinates ieee for {first['ieee']}. If they are integers after all, pass --coordinates integers."
    )
