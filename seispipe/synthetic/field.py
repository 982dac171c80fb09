"""Land and node surveys as crews lay them out: turned on the map, off their pegs, and around an obstacle."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.synthetic.survey import SyntheticSurvey

FRAME = Frame(500_000 + 6_000_000j, 68.0)
# In station spacings: how far receivers stand off their pegs, and how far a shot may skid from its line.
OFF_PEG, SKID = 0.15, 0.6
SKIDDED_SHARE = 0.15
# The obstacle's radius, as a share of the survey's shorter side.
OBSTACLE = 0.14


@dataclass(frozen=True)
class FieldSurvey:
    """A survey in a field layout. `plan` gives the earth, the faults and the counts of stations in x and y.

    On land, source lines run along y and receiver lines along x, and each kind is spread over the other's length.
    Nodes are spread under a carpet of shots.
    """

    plan: SyntheticSurvey
    layout: Literal["land", "nodes"]

    def __post_init__(self) -> None:
        if self.plan.streamer or min(*self.plan.geometry.source_shape, *self.plan.geometry.shot_shape) < 2:
            raise InputError(
                f"The layout {self.layout} covers an area with a fixed spread. Give two counts from 2 for the sources "
                "and for the receivers, and leave out --streamer."
            )

    @cached_property
    def _size(self) -> complex:
        x, y = self.plan.geometry.x, self.plan.geometry.y
        return complex(x.receivers[-1] if self.layout == "land" else x.sources[-1], y.sources[-1])

    def _pegs(self, shape: tuple[int, int]) -> np.ndarray:
        return np.add.outer(np.linspace(0, self._size.real, shape[0]), np.linspace(0, 1j * self._size.imag, shape[1]))

    @cached_property
    def fired(self) -> np.ndarray:
        """The mask of the source pegs that were fired. None is fired in the obstacle."""
        pegs, size = self._pegs(self.plan.live.shape), self._size
        centre = pegs[len(pegs) // 2, 2 * pegs.shape[1] // 5]
        clear = self.plan.live & (np.abs(pegs - centre) > OBSTACLE * min(size.real, size.imag))
        return clear if clear.any() else self.plan.live

    @cached_property
    def sources(self) -> np.ndarray:
        """The shots' positions, skids included. A shot that was not fired stays on its peg."""
        random, shape = np.random.default_rng([self.plan.seed, 0, 1]), self.fired.shape
        skids = random.uniform(-SKID, SKID, shape) * (random.random(shape) < SKIDDED_SHARE) * self.fired
        return self._pegs(shape) + self.plan.source_spacing * skids

    @cached_property
    def receivers(self) -> np.ndarray:
        random, shape = np.random.default_rng([self.plan.seed, 0, 2]), self.plan.geometry.shot_shape
        pegs = self._pegs(shape)
        return pegs + abs(pegs[1, 0]) * random.uniform(-OFF_PEG, OFF_PEG, (*shape, 2)) @ np.array([1, 1j])

    def positions(self, truth: bool = False) -> Positions:
        """Return the traces' map positions, to the centimetre: shot by shot, and in each shot line by line."""
        sources = FRAME.to_map(self.sources[self.fired | truth]).round(2)
        receivers = FRAME.to_map(self.receivers.T).round(2)
        return Positions(np.repeat(sources, receivers.size), np.tile(receivers.ravel(), len(sources)))

    def shots(self, truth: bool = False) -> Iterator[np.ndarray]:
        """Yield each shot as (trace, time), in the order of `positions`."""
        for sx, sy in np.argwhere(self.fired | truth).tolist():
            traces = self.plan.traces(self.sources[sx, sy], self.receivers)
            traces = traces if truth else self.plan.spoiled(traces, sx, sy)
            yield traces.swapaxes(0, 1).reshape(-1, self.plan.samples)

    def describe(self) -> str:
        return (
            f"a trace table of {self.fired.sum():,} of {self.fired.size:,} planned shots, each with "
            f"{self.receivers.size:,} traces of {self.plan.samples} samples."
        )
