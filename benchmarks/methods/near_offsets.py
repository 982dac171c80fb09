"""The six nearest channels of the modelled streamer line, from the other ninety."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import Table, timed
from benchmarks.targets import STEP, Graded, marmousi_without

CHANNELS = 6
# The shots at the ends of the line have midpoints that no recorded trace has.
SCORED_SHOTS = slice(20, 140)


def scores(graded: Graded) -> list[float]:
    """Return the SNR of each channel from the nearest on, and then of them all."""
    order = np.argsort(graded.offsets.round().reshape(-1, CHANNELS)[0])
    signal, error = (
        each.reshape(-1, CHANNELS)[SCORED_SHOTS, order].sum(axis=0) for each in (graded.signal, graded.error)
    )
    return (10 * np.log10(np.r_[signal / error, signal.sum() / error.sum()])).tolist()


def tables() -> Iterator[Table]:
    task = replace(marmousi_without(slice(-CHANNELS, None)), options={"near_offset": 100})
    table = Table(
        "near-offsets", ["SNR at", *(f"{100 + STEP * at:.0f} m" for at in range(CHANNELS)), "all six", "time"]
    )
    graded, seconds = timed(task.run)
    table.add("seispipe", *scores(graded), f"{seconds:.0f} s")
    offsets = graded.offsets.round()
    table.add(
        "its median `expected_snr`",
        *(float(np.median(graded.expected[offsets == each])) for each in np.unique(offsets)),
        "",
        "",
    )
    kriged, seconds = timed(lambda: task.run(blend=1))
    table.add("kriging alone (`blend=1`)", *scores(kriged), f"{seconds:.0f} s")
    yield table
