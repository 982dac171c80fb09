"""The bands of a run that share their settings, whatever their time windows."""

from itertools import groupby
from typing import NamedTuple

from seispipe.formats.store.log import TUNED, RunLog, SliceLog


class TunedBand(NamedTuple):
    """A band of frequencies in Hz. Its `settings` follow `TUNED`, and give a range where the windows differ."""

    lowest: float
    highest: float
    settings: list[str]


def tuned_bands(log: RunLog) -> list[TunedBand]:
    def settings(windows: list[SliceLog]) -> list[str]:
        return list(map(log.model_copy(update={"slices": windows}).chosen, TUNED))

    bands = []
    for shared, run in groupby(log.same_frequency(), settings):
        frequencies = [windows[0].frequency for windows in run]
        bands.append(TunedBand(frequencies[0], frequencies[-1], shared))
    return bands
