"""Whether samples can be what a header says they are, judged by the values that each reading gives."""

import numpy as np

from seispipe.formats.segy.samples import FIXED_POINT, FLOAT_FORMATS, FORMATS, IBM, IEEE, INTEGER, decode

# Integers, and whole floats in the wrong byte order, read as floats below this. No unit makes a survey that faint.
FAINTEST = 1e-33
# Bytes that are no exponents make one sample this many times the last, more often than not. Records never do.
JUMP = 2.0**60
# Floats of any usual size read as integers above this, and leave none near zero, where a record's samples crowd.
FLOAT_BITS = 0x2000_0000
USUAL_FORMAT_OF_WIDTH = {1: 8, 2: 3, 3: 7, 8: 6}
FEWEST_WORDS = 500


def other_order(order: str) -> str:
    return "<" if order == ">" else ">"


def is_believable(raw: np.ndarray, code: int, order: str) -> bool:
    """Tell whether rows of bytes can be traces in this format and byte order."""
    if code in FLOAT_FORMATS:
        return _are_floats(raw, code, order)
    if code == FIXED_POINT or FORMATS[code].size == 1:
        return True
    return not (_are_swapped_integers(raw, code, order) or (code == INTEGER and _are_float_bits(raw, order)))


def likely_format(raw: np.ndarray, width: int, order: str) -> int:
    """Return the format that suits samples of so many bytes best."""
    if width != 4:
        return USUAL_FORMAT_OF_WIDTH[width]
    # Floats that are truly that faint have both signs, and integers read as faint only where they are positive.
    values = decode(raw, IEEE, order)
    has_both_signs = np.sum((values < 0) & (values > -FAINTEST)) >= 0.2 * np.count_nonzero(values) + 1
    if not (_are_floats(raw, IEEE, order) or has_both_signs):
        return INTEGER
    return IEEE if _unnormalised_share(_words(raw, order)) > 0.005 else IBM


def looks_like_the_other_float(raw: np.ndarray, code: int, order: str) -> bool:
    """Tell whether samples that are declared as IBM floats seem to be IEEE ones, or the reverse.

    An IBM fraction's first hexadecimal digit is not zero, while in IEEE bits it is about one time in sixteen. Some
    recorders write IBM floats that are not normalised, but there that is far more often.
    """
    words = _words(raw, order)
    if code == IBM:
        return len(words) >= FEWEST_WORDS and 0.02 < _unnormalised_share(words) < 0.2
    # A few values, or values of one size, may miss that digit by chance.
    words = np.unique(words & 0x7FFF_FFFF)
    spans_sizes = len(np.unique(words >> 24)) > 1 and len(np.unique(words >> 20 & 0xF)) == 15
    return len(words) >= FEWEST_WORDS and spans_sizes and not _unnormalised_share(words)


def _words(raw: np.ndarray, order: str) -> np.ndarray:
    words = raw.view(f"{order}u4").astype(np.uint32).ravel()
    return words[words & 0xFF_FFFF > 0]


def _unnormalised_share(words: np.ndarray) -> float:
    return np.count_nonzero(words & 0xF0_0000 == 0) / max(len(words), 1)


def _are_floats(raw: np.ndarray, code: int, order: str) -> bool:
    values, bits = decode(raw, code, order), raw.view(f"{order}i{FORMATS[code].size}")
    # Zero may have a sign, and in IBM's format any exponent.
    is_set = bits & 0xFF_FFFF > 0 if code == IBM else bits << 1 != 0
    # Negative integers read as NaN or as huge, so only the positive ones tell.
    is_faint = values[is_set & (bits > 0) & np.isfinite(values)] < FAINTEST
    with np.errstate(all="ignore"):
        sizes = np.abs(values.astype(float)).clip(1e-45, 1e39)
        ratios = (sizes[:, 1:] / sizes[:, :-1])[is_set[:, 1:] & is_set[:, :-1]]
    jumps = np.count_nonzero((ratios > JUMP) | (ratios < 1 / JUMP))
    # A modelled trace may be that faint before its first arrival, but it grows from there by degrees.
    if len(is_faint) and (is_faint.all() or (is_faint.mean() > 0.5 and jumps)):
        return False
    return bool(jumps <= max(0.25 * len(ratios), 10))


def _are_float_bits(raw: np.ndarray, order: str) -> bool:
    words = raw.view(f"{order}i4").astype(np.int64)
    varying = words[np.ptp(words, axis=1) > 0]
    if not len(varying) or not _are_floats(raw, IEEE, order):
        return False
    peaks = np.abs(decode(raw, IEEE, order)).max(axis=1)
    return bool(np.all(peaks < 1e18) and np.mean((varying & 0x7FFF_FFFF).max(axis=1) > FLOAT_BITS) > 0.9)


def _are_swapped_integers(raw: np.ndarray, code: int, order: str) -> bool:
    """Tell whether the samples are white noise as they stand, and smooth in the other byte order."""
    stated, swapped = (_smoothness(decode(raw, code, each)) for each in (order, other_order(order)))
    return raw.size >= FEWEST_WORDS and swapped > 0.6 and abs(stated) < swapped / 2.5


def _smoothness(traces: np.ndarray) -> float:
    """Return the correlation of each sample with the next."""
    centred = traces - traces.mean(axis=1, keepdims=True, dtype=float)
    return float(np.sum(centred[:, 1:] * centred[:, :-1]) / max(np.sum(centred**2), 1e-300))
