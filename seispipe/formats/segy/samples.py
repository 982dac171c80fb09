"""The sample formats of SEG-Y, to and from float32."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SampleFormat:
    name: str
    size: int
    kind: str


IBM, INTEGER, FIXED_POINT, IEEE = 1, 2, 4, 5
FLOATS = {"ibm": IBM, "ieee": IEEE}
FLOAT_FORMATS = IBM, IEEE, 6
FORMATS = {
    IBM: SampleFormat("4-byte IBM float", 4, "u"),
    2: SampleFormat("4-byte integer", 4, "i"),
    3: SampleFormat("2-byte integer", 2, "i"),
    FIXED_POINT: SampleFormat("4-byte fixed point with gain", 4, "u"),
    IEEE: SampleFormat("4-byte IEEE float", 4, "f"),
    6: SampleFormat("8-byte IEEE float", 8, "f"),
    7: SampleFormat("3-byte integer", 3, "i"),
    8: SampleFormat("1-byte integer", 1, "i"),
    9: SampleFormat("8-byte integer", 8, "i"),
    10: SampleFormat("4-byte unsigned integer", 4, "u"),
    11: SampleFormat("2-byte unsigned integer", 2, "u"),
    12: SampleFormat("8-byte unsigned integer", 8, "u"),
    15: SampleFormat("3-byte unsigned integer", 3, "u"),
    16: SampleFormat("1-byte unsigned integer", 1, "u"),
}
# IBM floats are decoded in pieces of this many samples, so that the temporaries stay in the cache.
PIECE = 1 << 15


def decode(raw: np.ndarray, code: int, order: str) -> np.ndarray:
    """Return rows of bytes as rows of float32. What float32 cannot hold becomes infinite."""
    if code == FIXED_POINT:
        raise ValueError("format 4 has no decoding that writers agree on")
    form = FORMATS[code]
    with np.errstate(over="ignore", invalid="ignore"):
        if form.size == 3:
            return _from_three_bytes(raw, form.kind, order)
        words = raw.view(f"{order}{form.kind}{form.size}")
        return _from_ibm(words) if code == IBM else words.astype(np.float32)


def _from_three_bytes(raw: np.ndarray, kind: str, order: str) -> np.ndarray:
    triples = raw.reshape(len(raw), raw.shape[1] // 3, 3)
    padded = np.zeros((*triples.shape[:2], 4), np.uint8)
    padded[..., :3] = triples if order == ">" else triples[..., ::-1]
    return (padded.view(f">{kind}4")[..., 0] >> 8).astype(np.float32)


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """Decode IBM floats: ± fraction × 2⁻²⁴ × 16^(exponent − 64), with the fraction normalised or not."""
    values = np.empty(words.shape, np.float32)
    rows = max(1, PIECE // max(1, words.shape[1]))
    for start in range(0, len(words), rows):
        bits, piece = words[start : start + rows].astype(np.int32), values[start : start + rows]
        piece[...] = bits & 0xFFFFFF
        np.ldexp(piece, ((bits >> 22) & 0x1FC) - 280, out=piece)
        piece.view(np.int32)[...] |= bits & np.int32(-(1 << 31))
    return values


def encode(values: np.ndarray, code: int, order: str) -> np.ndarray:
    """Return rows of finite float32 as rows of bytes, in IEEE or IBM format."""
    if code == IEEE:
        return values.astype(f"{order}f4").view(np.uint8)
    mantissa, binary_exponent = np.frexp(np.abs(values))
    exponent = -(-binary_exponent // 4)
    # Rounding cannot carry out of 24 bits: a fraction is rounded only where it was shifted down.
    fraction = np.rint(np.ldexp(mantissa, 24 + binary_exponent - 4 * exponent)).astype(np.uint32)
    bits = np.where(fraction > 0, (exponent + 64).astype(np.uint32) << 24 | fraction, 0)
    return (bits | np.signbit(values).astype(np.uint32) << 31).astype(f"{order}u4").view(np.uint8)
