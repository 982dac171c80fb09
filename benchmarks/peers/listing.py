"""The corrected listing: the paper's dense Algorithm 4 with its errata put right, and with continuation in λ."""

import numpy as np
from scipy.sparse.linalg import svds

from seispipe.solvers.projections import project


def dense_listing(b, observed, rank, damping, rounds=150, ball="l2", sigma=0.0, start=None, first_damping=0.0):
    """`L` and `R` for the dense matrix `b`, known where `observed`. λ falls geometrically to `damping`."""
    w, recorded = np.where(observed, b, 0), b[observed]
    if start is None:
        u, s, vh = svds(w, rank, rng=0)
        start = u * np.sqrt(s), vh.conj().T * np.sqrt(s)
    left, right = start
    w = np.where(observed, b, left @ right.conj().T)
    identity = np.eye(rank, dtype=b.dtype)
    for weight in np.geomspace(max(first_damping, damping), damping, rounds).tolist():
        left = w @ right @ np.linalg.inv(weight * identity + right.conj().T @ right)
        right = (left.conj().T @ w).conj().T @ np.linalg.inv(weight * identity + left.conj().T @ left)
        w = left @ right.conj().T
        w[observed] = recorded + project(w[observed] - recorded, ball, sigma)
    return left, right


def as_matrix(shots):
    """(src x, src y, rec x, rec y) as rows (src x, rec x) and columns (src y, rec y)."""
    return shots.transpose(0, 2, 1, 3).reshape(shots.shape[0] * shots.shape[2], -1)


def as_shots(matrix, shape):
    return matrix.reshape(shape[0], shape[2], shape[1], shape[3]).transpose(0, 2, 1, 3)


def complete_densely(data, live, rank=40, damping=1e-3, first_damping=3e-2, rounds=150):
    """The listing on a 4D slice with a mask of live shots. The dampings are relative to the norm of the records."""
    observed = as_matrix(np.broadcast_to(live[:, :, None, None], data.shape))
    norm = float(np.linalg.norm(data[live]))
    left, right = dense_listing(
        as_matrix(data), observed, rank, damping * norm, rounds, first_damping=first_damping * norm
    )
    return as_shots(left @ right.conj().T, data.shape)
