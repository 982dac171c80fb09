"""A run's slices by frequency, whatever their time windows, and the bands that share their settings."""

from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from seispipe.formats.store.log import TUNED, RunLog, SliceLog


class TunedBand(NamedTuple):
    """In Hz. `settings` follow `TUNED`, and give a range where the windows differ."""

    lowest: float
    highest: float
    settings: list[str]


def same_frequency(log: RunLog) -> list[list[SliceLog]]:
    """By ascending frequency."""
    frequency = attrgetter("frequency")
    return [list(windows) for _, windows in groupby(sorted(log.slices, key=frequency), frequency)]


def tuned_bands(log: RunLog) -> list[TunedBand]:
    def settings(windows: list[SliceLog]) -> list[str]:
        return list(map(log.model_copy(update={"slices": windows}).chosen, TUNED))

    bands = []
    for shared, run in groupby(same_frequency(log), settings):
        frequencies = [windows[0].frequency for windows in run]
        bands.append(TunedBand(frequencies[0], frequencies[-1], shared))
    return bands
