"""What an export takes from a survey, whether that is a 5D volume or a trace table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seispipe.formats.records import Records
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.locator import Locator
from seispipe.formats.segy.extras import Extras, Originals

RECORDED, REPAIRED, NEW, LEFT_OUT = 1, 2, 3, 4
BY_SHOT, BY_MIDPOINT, UNSORTED, STACKED = 5, 2, 1, 4
BATCH_BYTES = 128 << 20


def flags_of(records: Records, read_mask: Callable[[str], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return the flags of some traces. `read_mask` gives their `repaired` or their `recorded`, in this shape."""
    flags = np.full(shape, REPAIRED if records.is_modelled else RECORDED, np.int8)
    if "repaired" in records.dataset:
        flags[read_mask("repaired")] = REPAIRED
    if "recorded" in records.dataset:
        flags[~read_mask("recorded")] = NEW
    return flags


@dataclass(frozen=True)
class Outgoing:
    """Some traces in order. Those that are `kept` have a row in `originals`, and the others a header in `made`.

    `expected_snr` is in dB, and NaN where there is no estimate.
    """

    traces: np.ndarray
    flags: np.ndarray
    expected_snr: np.ndarray
    kept: np.ndarray
    originals: Originals
    made: np.ndarray

    def only(self, chosen: np.ndarray) -> "Outgoing":
        headers = self.originals[chosen[self.kept]], self.made[chosen[~self.kept]]
        return Outgoing(self.traces[chosen], self.flags[chosen], self.expected_snr[chosen], self.kept[chosen], *headers)


class Shots(ABC):
    """A survey as the parts that an export writes in turn. `count` is how many there are, `channels` the most traces in
    a shot, and `sorting` its SEG-Y code. It `has_dead` traces if those left out must keep their places.
    `cards` are further lines for the text header. One that `is_cube` keeps all that its own headers say."""

    extras: Extras | None
    locator: Locator
    count: int
    channels: int
    warnings: list[str]
    sorting: int = BY_SHOT
    renumbers: bool = True
    has_dead: bool = False
    is_cube: bool = False
    cards: Sequence[str] = ()

    @abstractmethod
    def __iter__(self) -> Iterator[Outgoing]:
        """Yield the parts in file order: a shot at a time, if the file is sorted by shot."""

    @property
    def moved(self) -> dict[str, h.Field]:
        return h.coordinate_fields(self.extras.facts["bytes"] if self.extras else {})

    def final_flags(self, flags: np.ndarray, kept: np.ndarray, originals: Originals) -> np.ndarray:
        """Return the flags, so that neither what an earlier run made up nor a mean of repeats counts as recorded."""
        flags = np.where(~kept & bool(self.extras), NEW, flags)
        flags[kept] = np.maximum(flags[kept], np.where(originals.averaged, REPAIRED, RECORDED))
        return flags
