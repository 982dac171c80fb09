"""Cut a gather into overlapping patches, so that a sparse fit needs the same memory whatever the gather's size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from seispipe.solvers.bpdn.frames import curvelet_frame, fourier_frame
from seispipe.solvers.bpdn.operators import Linear

# By the number of axes, time last: the longest sides of a patch, and the margins that it shares with the next.
LONGEST = {2: (512, 1024), 3: (48, 48, 256)}
MARGINS = {2: (8, 16), 3: (4, 4, 16)}
FOURIER_WINDOW = {2: 64, 3: 16}
# A 3D gather narrower than this is taken line by line.
NARROWEST = 4

Box = tuple[int | slice, ...]


@dataclass(frozen=True)
class Patch:
    """A piece of a gather. It sees `reach` and answers for `core`; `inner` is the core's place in the patch.

    Past the gather's sides a patch is padded with unknown traces, so that events run on instead of wrapping round.
    """

    reach: Box
    core: Box
    inner: Box
    padding: list[tuple[int, int]]

    def cut(self, gather: np.ndarray) -> np.ndarray:
        return np.pad(gather[self.reach], self.padding)


def patches(known: np.ndarray) -> Iterator[Patch]:
    """Yield patches whose cores cover the gather once. `known` (wx, wy, nt) marks its recorded samples."""
    shape = known.shape
    across = int(np.argmin(shape[:2]))
    by_lines = shape[across] == 1 or (shape[across] < NARROWEST and bool(known.any(axis=(1 - across, 2)).all()))
    axes = [axis for axis in range(3) if not by_lines or axis != across]
    cuts = {axis: _cuts(shape[axis], len(axes), place) for place, axis in enumerate(axes)}
    for line, parts in product(range(shape[across] if by_lines else 1), product(*cuts.values())):
        reach, core, inner, padding = (list(each) for each in zip(*parts, strict=True))
        if by_lines:
            reach.insert(across, line)
            core.insert(across, line)
        yield Patch(tuple(reach), tuple(core), tuple(inner), padding)


def frame_for(method: str, shape: tuple[int, ...]) -> Linear:
    return curvelet_frame(shape) if method == "curvelet" else fourier_frame(shape, FOURIER_WINDOW[len(shape)])


def _cuts(length: int, ndim: int, axis: int) -> list[tuple[slice, slice, slice, tuple[int, int]]]:
    margin = MARGINS[ndim][axis]
    count = math.ceil(length / (LONGEST[ndim][axis] - 2 * margin))
    # All patches have one shape, and share one frame.
    side = math.ceil(length / count)
    if count == 1 and axis == ndim - 1:
        margin = 0
    cuts = []
    for start, stop in pairwise([*range(0, length, side), length]):
        low, high = start - margin, start + side + margin
        reach = slice(max(low, 0), min(high, length))
        inner = slice(margin, margin + stop - start)
        cuts.append((reach, slice(start, stop), inner, (reach.start - low, high - reach.stop)))
    return cuts
