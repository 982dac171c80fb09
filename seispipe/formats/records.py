"""What a 5D volume and a trace table share: a Dataset of samples, which may lie in a store."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.fill_values import hides_zeros, with_zeros_restored
from seispipe.formats.location import Location, reaching
from seispipe.formats.store.modelled import read_log
from seispipe.geometry.table.positions import Positions
from seispipe.methods.faults.editing import undo_faults
from seispipe.methods.faults.kinds import Fault, gain_faults
from seispipe.methods.faults.stations import ChannelGains
from seispipe.methods.project.mute import MuteTable, above


@dataclass(frozen=True, eq=False)
class Records(ABC):
    """A survey's samples, called `name` in messages. Where a chunk spans many shots, `read_bytes` caps one read.

    If it `undoes_faults`, each trace is read without the faults that it shows by itself, and a flat one is absent.
    Those of faulty channels are multiplied by their `channel_gains`. What lies above the `mute` is read as zero.
    """

    dataset: xr.Dataset
    name: str
    location: Location | None = None
    read_bytes: int = 64 << 20
    undoes_faults: bool = False
    channel_gains: ChannelGains = field(default_factory=ChannelGains)
    mute: MuteTable | None = None

    @property
    @abstractmethod
    def time(self) -> np.ndarray:
        """The sample times in seconds, ascending."""

    @property
    def dt(self) -> float:
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @property
    def attrs(self) -> dict[str, Any]:
        """The Dataset's attributes that a store can hold."""
        return {str(key): value for key, held in self.dataset.attrs.items() if (value := _as_json(held)) is not None}

    @cached_property
    def is_modelled(self) -> bool:
        store = self.location
        return bool(store and (store / "qc/record.json").exists() and read_log(store).is_modelled)

    def chunks(self, name: str = "amplitude") -> dict[Hashable, int]:
        variable = self.dataset.variables[name]
        if variable.chunks:
            return {dim: sizes[0] for dim, sizes in variable.chunksizes.items()}
        return dict(variable.encoding.get("preferred_chunks", {}))

    def read_box(self, name: str, box: Mapping[str, slice]) -> xr.Variable:
        """Read a box of a variable, in the stored order."""
        variable = self.dataset.variables[name]
        with self._reading(name):
            read = variable.isel(box, missing_dims="ignore").compute()
        return with_zeros_restored(read) if hides_zeros(variable) else read

    def as_stored(self) -> Self:
        return replace(self, undoes_faults=False, mute=None)

    def edited(
        self, traces: np.ndarray, present: np.ndarray, positions: Callable[[], Positions]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return traces that were read as stored, and which are present, muted and with any faults undone.

        Their flags follow.
        """
        edited, faults = traces.reshape(present.size, traces.shape[-1]), np.zeros(present.size, np.uint16)
        if self.undoes_faults and present.any():
            edited, faults = undo_faults(edited, self.dt)
            if self.channel_gains:
                gains = np.where(edited.any(axis=1), self.channel_gains.at(positions()), np.float32(1))
                edited, faults = edited * gains[:, None], faults | gain_faults(gains)
        if self.mute and present.any():
            is_muted = above(self.mute.tops(positions().distances, self.time), edited.shape[1])
            edited = np.where(is_muted, np.float32(0), edited)
        flags = faults.reshape(present.shape)
        return edited.reshape(traces.shape), present & (flags != Fault.FLAT), flags

    def no_live_trace(self) -> InputError:
        cause = "false in `live`, all zero or all NaN" if "live" in self.dataset else "all zero or all NaN"
        cause += ", or has one value throughout" * self.undoes_faults
        return InputError(f"{self.name} has no live trace: every one is {cause}. There is nothing to work from.")

    def bad_sample(self, place: str, value: float) -> InputError:
        fault = "NaN, in a trace that has other samples" if np.isnan(value) else "infinite in float32"
        return InputError(
            f"{self.name}: the sample at {place} is {fault}. "
            "Correct it, or mark its trace as missing: all NaN, or false in `live`."
        )

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        if self.location is None:
            yield
            return
        try:
            with reaching(self.location):
                yield
        except (SeispipeError, MemoryError):
            raise
        except Exception as error:  # each codec has its own way to fail
            raise InputError(f"{self.name}: `{name}` cannot be read ({error}). Write the store again.") from None


def _as_json(value: object) -> Any:
    try:
        return json.loads(json.dumps(value, default=lambda array: array.tolist()))
    except (TypeError, ValueError, AttributeError):
        return None


def as_mask(values: np.ndarray) -> np.ndarray:
    """Return booleans, also from numbers, where a gap reads as NaN and counts as false."""
    return values if values.dtype == bool else values > 0
