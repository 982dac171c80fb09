"""Which slices share their settings."""

from itertools import pairwise

NARROWEST_BAND = 7
BAND_GROWTH = 0.5


def tuning_bands(count: int) -> list[tuple[range, int]]:
    """Bands of slices that share their settings, each with the slice on which those are chosen.

    The data changes with the ratio of two frequencies, not their difference, so the bands widen as they rise.
    """
    edges = [0]
    while (width := max(NARROWEST_BAND, count // 30, round(BAND_GROWTH * edges[-1]))) * 1.5 <= count - edges[-1]:
        edges.append(edges[-1] + width)
    return [(range(start, stop), (start + stop) // 2) for start, stop in pairwise([*edges, count]) if stop > start]
