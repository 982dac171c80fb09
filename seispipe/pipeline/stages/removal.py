"""What a run's log says of the faults that it undid and the noise that it took out."""

from itertools import pairwise
from typing import Any

import numpy as np

from seispipe.formats.store.log import BadStation, RemovedNoise
from seispipe.methods.faults.kinds import Fault
from seispipe.methods.noise.removed import FAULTY, TRACES, Removed, X, Y

# A station is listed if most of its traces have a fault, and at least so many. The log holds the worst so many.
FEWEST_FAULTY, MOST_LISTED = 3, 1000


def removal_facts(removed: Removed, gate_times: list[float], is_denoised: bool) -> dict[str, Any]:
    """Return fields of the `RunLog`."""
    counts = zip(Fault.__members__, removed.faults.tolist(), strict=True)
    facts = {"faults": {name.lower(): count for name, count in counts if count}, "bad_stations": _bad(removed)}
    if not (is_denoised and removed.by_gate.any()):
        return facts
    whole = removed.by_gate.sum(axis=1)
    by_time = zip(pairwise(gate_times), removed.by_gate.T, strict=True)
    return facts | {
        "noise": _noise(gate_times[0], gate_times[-1], whole, whole[0]),
        "noise_by_time": [_noise(*times, sums, whole[0]) for times, sums in by_time],
    }


def _noise(start: float, stop: float, sums: np.ndarray, all_kept: float) -> RemovedNoise:
    kept, removed, shared = sums.tolist()
    share, leakage = min(removed / (kept + removed + 2 * shared or 1), 1), shared / (kept or 1)
    return RemovedNoise(start=start, stop=stop, share=share, leakage=leakage, kept=kept / (all_kept or 1))


def _bad(removed: Removed) -> list[BadStation]:
    # An offset stands for a channel only if most shots have it.
    channels = removed.offsets[2 * removed.offsets[:, TRACES] > len(removed.sources)]
    kinds: dict[Any, np.ndarray] = {"receiver": removed.receivers, "offset": channels, "source": removed.sources}
    stations = [
        BadStation(kind=kind, x=row[X], y=row[Y], faulty=round(row[FAULTY]), traces=round(row[TRACES]))
        for kind, rows in kinds.items()
        for row in rows[(2 * rows[:, FAULTY] > rows[:, TRACES]) & (rows[:, FAULTY] >= FEWEST_FAULTY)]
    ]
    return sorted(stations, key=lambda station: -station.faulty)[:MOST_LISTED]
