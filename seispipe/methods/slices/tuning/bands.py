"""Which slices share their settings."""

from itertools import pairwise

NARROWEST_BAND = 7
BAND_GROWTH = 0.5
# Early, middle and late windows are tuned apart, if there are about this many of each.
MOST_TIMES, FEWEST_WINDOWS = 3, 3


def tuning_bands(count: int) -> list[tuple[range, int]]:
    """Bands of slices that share their settings, each with the slice on which those are chosen.

    The data changes with the ratio of two frequencies, not their difference, so the bands widen as they rise.
    """
    edges = [0]
    while (width := max(NARROWEST_BAND, count // 30, round(BAND_GROWTH * edges[-1]))) * 1.5 <= count - edges[-1]:
        edges.append(edges[-1] + width)
    return [(range(start, stop), (start + stop) // 2) for start, stop in pairwise([*edges, count]) if stop > start]


def window_bands(windows: int, count: int) -> dict[int, list[range]]:
    """The same for `count` slices in each of some time windows, of which neighbours share their bands too.

    Under the slice that it is tuned on, each band has a run of slices for each of its windows.
    """
    groups = min(MOST_TIMES, max(1, round(windows / FEWEST_WINDOWS)))
    edges = [group * windows // groups for group in range(groups + 1)]
    return {
        (first + stop) // 2 * count + anchor: [
            range(window * count + band.start, window * count + band.stop) for window in range(first, stop)
        ]
        for first, stop in pairwise(edges)
        for band, anchor in tuning_bands(count)
    }
