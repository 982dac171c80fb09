"""The signal in the slices of a stack's recorded traces, found in time by the filter of `blocks.py`."""

import numpy as np
from scipy import ndimage

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.noise.blocks import without_noise_in_blocks
from seispipe.methods.spectra.holes import fill_holes
from seispipe.methods.transforms.axis import SliceAxis

# Blocks that hold a record reach no farther from it than so many bins, to speak of.
FILLED_AROUND = 6


def stack_signal(known: Scatter, values: np.ndarray, axis: SliceAxis) -> np.ndarray:
    """Return the signal of `values`, which are as (trace, slice) and have all the slices of the `axis`."""
    assert known.shape.stack
    cells = known.shape.stack.cells(known.traces)
    cells -= cells.min(axis=0)
    is_live = np.zeros(cells.max(axis=0) + 1, bool)
    is_live[*cells.T] = True
    # An empty bin would be a step in every event.
    holes = np.argwhere(~is_live & ndimage.maximum_filter(is_live, 2 * FILLED_AROUND + 1))
    filled = fill_holes(cells, holes, values, [each % axis.windows.bins for each in axis.band])[0]
    traces = axis.traces(np.vstack([values, filled]))
    cube = np.zeros((*is_live.shape, traces.shape[1]), np.float32)
    cube[*np.vstack([cells, holes]).T] = traces
    return axis.spectra(without_noise_in_blocks(cube)[*cells.T])
