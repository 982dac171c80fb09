"""pydrr's damped rank reduction of a four-level block Hankel matrix, on one frequency slice."""

import contextlib
import io
from unittest import mock

import numpy as np


@contextlib.contextmanager
def quiet_pydrr():
    """pydrr uses two names that NumPy 2 has dropped, and prints its arguments."""
    import pydrr

    with (
        mock.patch.multiple(np, create=True, complex_=np.complex128, mat=np.asmatrix),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        yield pydrr


def rank_reduction(data, live, rank, damping, rounds=40):
    """pydrr takes traces in time, so it is given four samples whose only frequency is the slice."""
    mask = np.broadcast_to(live[:, :, None, None], (4, *data.shape)).astype(float)
    # Its guards against division by zero are absolute.
    scale = np.abs(data[live]).max()
    traces = mask * np.fft.irfft(np.multiply.outer([0, 1 / scale, 0], data), axis=0)
    with quiet_pydrr() as pydrr:
        filled = pydrr.drr5drecon(traces, mask, flow=1, fhigh=1, dt=0.25, N=rank, K=damping, Niter=rounds)
    return scale * np.fft.rfft(filled, axis=0)[1]
