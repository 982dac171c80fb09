"""The channels that continue each cable of each shot inwards, towards its source."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from seispipe.errors import InputError
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions, linked_groups, nearest, pairs

# A cable's direction and its interval are taken from so many of its first channels. Fewer than the second are no cable.
HEAD_CHANNELS, FEWEST_CHANNELS = 12, 3
# In channel intervals: how far a channel may lie off the line through a cable's head, and short of the wanted offset.
OFF_CABLE, SHORT_BY = 0.35, 0.1
# Adjacent channels lie within this many intervals.
ADJACENT = 1.4


def inner_channels(survey: Acquisition, near_offset: float, check_count: Callable[[int], None]) -> Positions:
    """Return the new traces, down to `near_offset` metres along each cable from the point abeam of the source."""
    if not (survey.is_towed or survey.is_line):
        raise InputError(
            "near_offset continues a streamer or a 2D line, and this survey's receivers are stations over an area. "
            "List the new ones with --receivers, or ask for near offset tiles with --bins."
        )
    step, sources, receivers = survey.receiver_spacing, [], []
    check_count(int(len(survey.sources) * max(survey.traces.distances.min() - near_offset, 0) / step))
    for shot, source in enumerate(survey.sources.tolist()):
        spread = np.unique(survey.spread(shot)) - source
        for head, outwards in _cable_heads(spread, step):
            along = (head * outwards.conjugate()).real / abs(outwards)
            count = int(np.floor((along - near_offset) / abs(outwards) + SHORT_BY))
            new = head - outwards * np.arange(1, count + 1)
            # The two halves of a split spread meet at the source.
            new = new[nearest(spread, new)[0] > step / 2]
            spread = np.r_[spread, new]
            sources.append(np.full(len(new), source))
            receivers.append(source + new)
    return Positions(*(np.concatenate([np.zeros(0, complex), *each]) for each in (sources, receivers)))


def _cable_heads(offsets: np.ndarray, step: float) -> Iterator[tuple[complex, complex]]:
    """Yield the first channel of each cable, and the step from it to the next."""
    links = KDTree(pairs(offsets)).query_pairs(ADJACENT * step, output_type="ndarray")
    run = linked_groups(len(offsets), links)
    inwards = np.argsort(np.abs(offsets), kind="stable")
    numbers, firsts, counts = np.unique(run[inwards], return_index=True, return_counts=True)
    for number in numbers[np.argsort(firsts)][counts[np.argsort(firsts)] >= FEWEST_CHANNELS]:
        channels = offsets[inwards[run[inwards] == number][:HEAD_CHANNELS]]
        outwards = np.polyfit(np.arange(len(channels)), channels, 1)[0]
        if not abs(abs(outwards) / step - 1) < OFF_CABLE:  # the cable passes the source
            continue
        # Past absent channels, a run carries on a cable that starts nearer in.
        places = (offsets - channels[0]) / outwards
        ahead = (places.real < -0.5) & (places.real > -(channels[0] / outwards).real)
        ahead &= np.abs(places.imag) < OFF_CABLE + 0.03 * np.abs(places.real)
        if (np.bincount(run[ahead]) >= FEWEST_CHANNELS).any():
            continue
        yield complex(channels[0] + outwards * places.real[ahead].min(initial=0).round()), complex(outwards)
