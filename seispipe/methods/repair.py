"""From the slices' models back to traces: which recorded ones to repair, and how."""

from collections.abc import Callable, Sequence

import numpy as np

from seispipe.geometry.table.positions import Positions, nearest
from seispipe.methods.faults.channels import WEAK, kind_of_noise, undoing_gains
from seispipe.methods.faults.kinds import gain_faults
from seispipe.methods.faults.stations import NEAR_SOURCE
from seispipe.methods.project.mute import above, muted_tops
from seispipe.methods.scores import power
from seispipe.methods.soundness import WITNESS_CHANNELS, look_sound
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.slicing import Slicing
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import student_share
from seispipe.solvers.projections import project_at

# A trace rejected in this share of a window's slices is bad throughout, outside the band too.
BROADBAND = 0.25
# In fewer slices, only noise of this many times the energy of the trace's model is taken out, and only there.
NARROWBAND = 1.0
# Either way the rejected part must matter beside the trace, and a plain gain must not explain this much of it:
# a louder or quieter copy of the model is a strong shot or a well planted receiver, not noise.
HARMLESS = 0.02
BY_GAIN = 0.6
# Beside the source, what this share of the shots have is no noise.
USUAL_NEAR_SOURCE = 0.25

# A model is poor if it misses over this share of held-out records, as it does on a raw line.
POOR_MODEL = 0.25

Neighbours = Callable[[np.ndarray, bool], np.ndarray]
"""A function from a mask of traces to the nearest other channels of each one's shot, as `look_sound` takes them.

Channels that are under suspicion themselves count only if the model is poor, and they are the fewer in their shot.
"""


def repair_traces(
    traces: np.ndarray,
    present: np.ndarray,
    model: np.ndarray,
    rejected: np.ndarray,
    levels: Sequence[float],
    positions: Positions,
    slicing: Slicing,
    settings: Settings,
    neighbours: Neighbours,
    is_model_poor: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the output's traces, and the recorded ones' `Fault` flags. `model` and `rejected` are (trace, slice)."""
    if not present.any():
        return slicing.traces(model, positions), np.zeros(len(present), np.uint16)
    suspect = present & rejected.any(axis=-1) if settings.misfit == "l0" else present
    recorded = slicing.spectra(traces[suspect], positions[suspect])
    change = repaired_entries(recorded, model[suspect], rejected[suspect], levels, settings) - recorded
    replaced, changed, gains = np.zeros_like(present), np.zeros_like(present), np.ones(len(present), np.float32)
    if settings.misfit == "l0":
        replaced[suspect], changed[suspect] = noisy_traces(recorded, model[suspect], rejected[suspect], slicing.axis)
        accused = replaced | changed
        accused[suspect] |= _is_far_too_weak(recorded, model[suspect], rejected[suspect], slicing.axis)
        if accused.any():
            models, beside = slicing.traces(model[accused], positions[accused]), neighbours(accused, is_model_poor)
            # A trace that is muted deeper than the others is no worse for that.
            models[above(muted_tops(traces[accused]), models.shape[1])] = 0
            gains[accused] = undoing_gains(traces[accused], models, beside)
            is_noisy = ~look_sound(traces[accused], models, beside, is_model_poor) & (gains[accused] == 1)
            replaced[accused] &= is_noisy
            changed[accused] &= is_noisy
    else:
        harmless = HARMLESS * _energy(model[suspect]) if settings.misfit in ("l1", "student") else 0
        changed[suspect] = _energy(change) > harmless
    output, made, scaled = traces.copy(), replaced | ~present, gains != 1
    if settings.output == "model":
        made, scaled = np.ones_like(made), np.zeros_like(scaled)
    output[made] = slicing.traces(model[made], positions[made])
    output[changed & ~made] += slicing.traces(change[(changed & ~made)[suspect]], positions[changed & ~made])
    output[scaled] *= gains[scaled, None]
    noisy, faults = replaced | changed, gain_faults(gains)
    faults[noisy] = kind_of_noise(traces[noisy] - output[noisy], output[noisy], slicing.axis.dt)
    return output, faults


def _is_far_too_weak(recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray, axis: SliceAxis) -> np.ndarray:
    return _is_broadband(rejected, axis) & (_energy(recorded) < WEAK**2 * _energy(model))


def _is_broadband(rejected: np.ndarray, axis: SliceAxis) -> np.ndarray:
    return rejected.reshape(len(rejected), *axis.shape).mean(axis=2).max(axis=1) >= BROADBAND


def neighbours_in_shot(
    traces: np.ndarray, present: np.ndarray, positions: Positions, accused: np.ndarray, is_model_poor: bool
) -> np.ndarray:
    """Return the `Neighbours` among one shot's traces. Noise on adjacent channels must not vouch for itself."""
    all_count = int(is_model_poor and 2 * accused.sum() < present.sum())
    if not len(others := np.flatnonzero(present if all_count else present & ~accused)):
        return np.zeros((np.count_nonzero(accused), 0, traces.shape[1]), np.float32)
    ranks = list(range(1 + all_count, min(WITNESS_CHANNELS + all_count, len(others)) + 1))
    return traces[others[nearest(positions.receivers[others], positions.receivers[accused], ranks)[1]]]


def without_near_source(rejected: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Clear the rejections beside the source that shot after shot has. `distances` are in station spacings.

    No model follows a raw record there, where it is loudest and changes fastest. That is no fault of the traces.
    """
    rejected, near = rejected.copy(), np.flatnonzero(distances < NEAR_SOURCE)
    rings = np.rint(2 * distances[near])
    for rows in (near[rings == ring] for ring in np.unique(rings)):
        counts = rejected[rows].sum(axis=0)
        rejected[rows] &= counts < max(USUAL_NEAR_SOURCE * len(rows), 4)
    return rejected


def repaired_entries(
    recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray, levels: Sequence[float], settings: Settings
) -> np.ndarray:
    """Return Algorithm 4's `W`: the records as its misfit has repaired them, with the slices along the last axis."""
    if settings.misfit == "l0":
        return np.where(rejected, model, recorded)
    residuals = np.moveaxis(model - recorded, -1, 0)
    return recorded + np.stack([allowed_change(*pair, settings) for pair in zip(residuals, levels, strict=True)], -1)


def noisy_traces(
    recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray, axis: SliceAxis
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the traces to replace, and those to repair in their rejected slices alone.

    Over hundreds of slices nearly every trace is rejected in some, so that alone alters nothing.
    """
    residual = recorded - model
    noise, signal = _energy(residual * rejected), _energy(model)
    by_gain = np.vecdot(model.astype(complex), residual).real ** 2 / np.maximum(signal, 1e-300)
    rescaled = (by_gain > BY_GAIN * _energy(residual)) & (
        np.vecdot(model.astype(complex), recorded).real > 0.1 * signal
    )
    bad, broadband = (noise > HARMLESS * signal) & ~rescaled, _is_broadband(rejected, axis)
    return bad & broadband, bad & ~broadband & (noise > NARROWBAND * signal)


def allowed_change(residual: np.ndarray, level: float, settings: Settings) -> np.ndarray:
    """Return `W − b`, given the residual of one slice and the level of its last projection."""
    level = min(float(level), 1e38)
    if settings.misfit == "student":
        return student_share(residual, level)
    return project_at(residual, settings.misfit, level)


def _energy(spectra: np.ndarray) -> np.ndarray:
    return power(spectra).sum(axis=-1)
