"""The compiled heart of `ChannelRuns`: sums over the runs of adjacent channels.

Values are as (slice, shot, offset), masks as (shot, first offset of a run), and matrices as (slice, patch of shots,
patch of runs, channel, channel).
"""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, load, repeat, store
from seispipe.solvers.compiling.loops import compiled

RUN = 7
# The shots of a patch, and the runs in each of them. The runs' real and imaginary parts must fill whole lanes.
SHOTS, RUNS = 4, 3 * WIDTH // 2


@compiled
def covariances(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return, for each patch, the sum of `run runᴴ` over the runs that count."""
    patches = -(-len(counts) // SHOTS), -(-counts.shape[1] // RUNS)
    sums = np.empty((len(values), *patches, RUN, RUN), np.complex128)
    # The parts are kept apart, or the sums would not vectorise.
    real, imag = np.empty((RUN, SHOTS * RUNS), np.float32), np.empty((RUN, SHOTS * RUNS), np.float32)
    for at, row, column in np.ndindex(sums.shape[:3]):
        real[:], imag[:] = 0, 0
        for shot in range(row * SHOTS, min((row + 1) * SHOTS, len(counts))):
            for run in range(column * RUNS, min((column + 1) * RUNS, counts.shape[1])):
                for i in range(RUN * counts[shot, run]):
                    place, value = shot % SHOTS * RUNS + run % RUNS, values[at, shot, run + i]
                    real[i, place], imag[i, place] = value.real, value.imag
        for i in range(RUN):
            for j in range(i + 1):
                real_sum = imag_sum = np.float32(0)
                for place in range(SHOTS * RUNS):
                    real_sum += real[i, place] * real[j, place] + imag[i, place] * imag[j, place]
                    imag_sum += imag[i, place] * real[j, place] - real[i, place] * imag[j, place]
                sums[at, row, column, i, j] = complex(real_sum, imag_sum)
                sums[at, row, column, j, i] = complex(real_sum, -imag_sum)
    return sums


@compiled
def summed_products(matrices: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Multiply each run that counts by its patch's matrix, and add the products up at the run's channels."""
    sums = np.empty(values.shape, np.complex64)
    # One shot's channels, real and imaginary parts in turn, and room for a whole last patch. `turned` is `row` times i.
    size = 2 * (matrices.shape[2] * RUNS + RUN - 1)
    row, turned = np.zeros(size, np.float32), np.zeros(size, np.float32)
    weights, row_sums = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for shot in range(len(counts)):
        for run in range(counts.shape[1]):
            weights[2 * run] = weights[2 * run + 1] = counts[shot, run]
        for at in range(len(values)):
            for offset in range(values.shape[2]):
                value = values[at, shot, offset]
                row[2 * offset], row[2 * offset + 1] = value.real, value.imag
                turned[2 * offset], turned[2 * offset + 1] = -value.imag, value.real
            row_sums[:] = 0
            for i in range(RUN):
                for first in range(0, 2 * matrices.shape[2] * RUNS, WIDTH):
                    total = repeat(0.0)
                    for j in range(RUN):
                        entry = matrices[at, shot // SHOTS, first // (2 * RUNS), i, j]
                        total = total + repeat(entry.real) * load(row, first + 2 * j)
                        total = total + repeat(entry.imag) * load(turned, first + 2 * j)
                    store(row_sums, first + 2 * i, load(row_sums, first + 2 * i) + load(weights, first) * total)
            for offset in range(values.shape[2]):
                sums[at, shot, offset] = complex(row_sums[2 * offset], row_sums[2 * offset + 1])
    return sums


@compiled
def summed_vectors(vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Add up its patch's vector for each run that counts, at the run's channels."""
    sums = np.zeros((len(vectors), len(counts), counts.shape[1] + RUN - 1), np.float32)
    for at, shot, i in np.ndindex(len(vectors), len(counts), RUN):
        for column in range(vectors.shape[2]):
            first, entry = column * RUNS, vectors[at, shot // SHOTS, column, i]
            in_patch, channels = counts[shot, first : first + RUNS], sums[at, shot, first + i :]
            for run in range(len(in_patch)):
                channels[run] += entry * np.float32(in_patch[run])
    return sums
