"""Which slices share their settings."""

from itertools import pairwise

NARROWEST_BAND = 7
BAND_GROWTH = 0.5
# A time window's slices lie farther apart in frequency. From so many windows on, early and late ones are tuned apart.
NARROWEST_IN_WINDOWS, TUNED_APART = 3, 5


def tuning_bands(count: int, narrowest: int = NARROWEST_BAND) -> list[tuple[range, int]]:
    """Return the bands of slices that share their settings, each with the slice on which those are chosen.

    The data changes with the ratio of two frequencies, not their difference, so the bands widen as they rise.
    """
    edges = [0]
    while (width := max(narrowest, count // 30, round(BAND_GROWTH * edges[-1]))) * 1.5 <= count - edges[-1]:
        edges.append(edges[-1] + width)
    return [(range(start, stop), (start + stop) // 2) for start, stop in pairwise([*edges, count]) if stop > start]


def window_bands(windows: int, count: int, halved: bool = True) -> dict[int, list[range]]:
    """Return the same for `count` slices in each of some time windows, of which neighbours share their bands too.

    Under the slice that it is tuned on, each band has a run of slices for each of its windows. If `halved`, the early
    and the late of many windows have bands of their own.
    """
    edges = [0, windows // 2, windows] if halved and windows >= TUNED_APART else [0, windows]
    bands = tuning_bands(count, NARROWEST_IN_WINDOWS if windows > 1 else NARROWEST_BAND)
    return {
        (first + stop) // 2 * count + anchor: [
            range(window * count + band.start, window * count + band.stop) for window in range(first, stop)
        ]
        for first, stop in pairwise(edges)
        for band, anchor in bands
    }
