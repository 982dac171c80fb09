"""How many of the live shots are held out, and which."""

import numpy as np

from seispipe.geometry.spreads import Geometry

MOST_HELD_OUT = 64
FEWEST_TO_HOLD_OUT = 4
# Tuning holds out up to this many sets of shots in turn.
TUNING_SETS = 3
# A source line with fewer live shots than this is thin.
THIN_LINE = 2
# Steps of this share of the shots spread a run of them most evenly.
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


def held_out_count(live_shots: int) -> int:
    """Return a tenth of the live shots, or up to a seventh where a tenth would be too few to judge by."""
    if live_shots < FEWEST_TO_HOLD_OUT:
        return 0
    return min(max(live_shots // 10, min(round(live_shots / 7), 24)), MOST_HELD_OUT)


def spread_order(sources: np.ndarray, spacing: float) -> np.ndarray:
    """Order scattered shots so that any run of them is spread over the survey, however that is turned or mirrored."""
    outwards = np.argsort(np.round(np.abs(sources - sources.mean()) / spacing, 4), kind="stable")
    return outwards[np.argsort((np.arange(1, len(sources) + 1) * GOLDEN_RATIO) % 1)]


def shot_order(geometry: Geometry, live: np.ndarray) -> np.ndarray:
    """Return a grid's live shots in `seeded_order`, which stays the same when x and y are swapped."""
    return seeded_order(live.T)[:, ::-1] if y_leads(geometry, live) else seeded_order(live)


def y_leads(geometry: Geometry, live: np.ndarray) -> bool:
    """Pick an axis by the survey alone, not by its name, so that swapping x and y changes no decision."""
    keys = [
        (*axis.offsets.shape, pattern.tobytes(), axis.receiver_spacing, axis.source_spacing)
        for axis, pattern in ((geometry.x, live), (geometry.y, live.T))
    ]
    return keys[1] > keys[0]


def seeded_order(live: np.ndarray) -> np.ndarray:
    """Order the live shots so that any run of them is spread over the survey. The last are held out first."""
    shots = np.argwhere(live)
    # The jitter keeps a run out of step with a regular grid.
    count = len(shots)
    jitter = np.random.default_rng(0).uniform(0, 0.05, count)
    order = np.argsort((np.arange(count) * GOLDEN_RATIO + jitter) % 1, kind="stable")
    return _with_lines_last(live, shots[order])


def _with_lines_last(live: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Hold out most of a source line where the survey has a thin one, or no score would show how that fares."""
    last = np.zeros(len(shots), bool)
    for axis in (0, 1) if min(live.shape) > 1 else ():
        counts = live.sum(axis=1 - axis)
        if counts.min() < min(THIN_LINE, counts.max()):
            central = np.abs(np.arange(len(counts)) - len(counts) / 2)
            line = np.lexsort((central, np.where(counts > counts.min(), counts, np.inf)))[0]
            taken = np.flatnonzero(shots[:, axis] == line)[counts.min() :]
            if np.count_nonzero(last) + len(taken) <= held_out_count(len(shots)):
                last[taken] = True
    return shots[np.argsort(last, kind="stable")]
