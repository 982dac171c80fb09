"""The Fourier peers: interpolation of a 4D slice by sparsity of its wavenumbers.

Both work in single precision, know the largest possible step, and see only the live shots.
"""

import numpy as np
from scipy import fft


def pocs(data, live, padding, last, rounds=100, threshold="hard", first=0.9):
    """Threshold the spectrum, put the live shots back, and repeat.

    The threshold falls geometrically from `first` to `last` times the largest coefficient of the records. The padding
    is filled like a missing shot, so events need not wrap around.
    """
    filled = np.zeros(_padded(data.shape, padding), np.complex64)
    survey, recorded = tuple(slice(size) for size in data.shape), data[live]
    filled[survey][live] = recorded
    largest = np.abs(fft.fftn(filled)).max()
    for level in (largest * np.geomspace(first, last, rounds)).tolist():
        spectrum = fft.fftn(filled, overwrite_x=True)
        size = np.abs(spectrum)
        spectrum *= size > level if threshold == "hard" else 1 - level / np.maximum(size, level, out=size)
        filled = fft.ifftn(spectrum, overwrite_x=True)
        filled[survey][live] = recorded
    return filled[survey]


def fista(data, live, padding, last, rounds=150, first=0.3):
    """PyLops' FISTA on restriction × inverse FFT, with the threshold of `pocs`."""
    import pylops

    shots, channels = live.size, data[0, 0].size
    restriction = pylops.Restriction((shots, channels), np.flatnonzero(live), axis=0, dtype=np.complex64)
    transform = pylops.signalprocessing.FFTND(
        data.shape, axes=(0, 1, 2, 3), nffts=_padded(data.shape, padding), engine="scipy", dtype=np.complex64
    )
    operator, recorded = restriction @ transform.H, data[live].ravel()
    largest = float(np.abs(operator.rmatvec(recorded)).max())
    # PyLops thresholds at eps × alpha / 2 × decay.
    decay = np.geomspace(first, last, rounds, dtype=np.float32)
    spectrum, *_ = pylops.optimization.sparsity.fista(
        operator, recorded, niter=rounds, eps=2 * largest, alpha=1.0, decay=decay, tol=0
    )
    return transform.rmatvec(spectrum.ravel()).reshape(data.shape)


def _padded(shape, padding):
    """`padding` is the factor by which the source axes grow, and the one for the receiver axes."""
    return tuple(fft.next_fast_len(round(size * by)) for size, by in zip(shape, np.repeat(padding, 2), strict=True))
