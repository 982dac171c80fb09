"""A project's velocity picks as a moveout and its field."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from seispipe.geometry.infer.shape import principal_angle
from seispipe.geometry.table.positions import nearest, pairs
from seispipe.methods.project.known import VelocityPicks
from seispipe.methods.transforms.moveout.field import VelocityField
from seispipe.methods.transforms.moveout.resampling import Moveout

KNOTS = 128
# The field has so many centres between two picks, within so many in all.
CENTRES_A_PICK, MOST_CENTRES = 4, 4000
# Picks follow a line if they spread less than this across it, beside their spread along it.
IN_A_LINE = 0.1


def picked_moveout(picks: VelocityPicks, start: float, duration: float) -> tuple[Moveout, VelocityField]:
    """Return the correction of a record that begins `start` seconds after the picks' time zero.

    The velocity is linear between the picks, in time and in place, and level beyond them.
    """
    times = np.linspace(0, max(start, 0) + duration, KNOTS)
    velocities = np.array([np.interp(times, *function) for function in picks.functions])
    centres, velocities = (picks.places, velocities) if len(velocities) == 1 else _evenly(picks.places, velocities)
    slowness = 1 / float(velocities[:, 0].mean())
    return Moveout(slowness, 0, -start), VelocityField(centres, 1 / (slowness * velocities), float(times[-1]))


def _evenly(places: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced centres that span the places, and the velocities there."""
    middle, direction = places.mean(), np.exp(1j * principal_angle(places))
    turned = (places - middle) / direction
    length, width = np.ptp(turned.real), np.ptp(turned.imag)
    step = np.median(nearest(places, places, [2])[0]) / CENTRES_A_PICK
    if width < IN_A_LINE * length:
        along, order = _steps(turned.real, max(step, length / MOST_CENTRES)), np.argsort(turned.real)
        across, *at_knots = (np.interp(along, turned.real[order], each[order]) for each in (turned.imag, *velocities.T))
        return middle + (along + 1j * across) * direction, np.transpose(at_knots)
    step = max(step, np.sqrt(length * width / MOST_CENTRES))
    centres = np.add.outer(_steps(turned.real, step), 1j * _steps(turned.imag, step)).ravel()
    inside = LinearNDInterpolator(pairs(turned), velocities)(pairs(centres))
    # A centre outside the picks goes by the nearest one inside.
    is_inside = ~np.isnan(inside[:, 0])
    known, values = np.r_[turned, centres[is_inside]], np.vstack([velocities, inside[is_inside]])
    return middle + centres * direction, values[nearest(known, centres)[1]]


def _steps(values: np.ndarray, step: float) -> np.ndarray:
    return np.linspace(values.min(), values.max(), round(np.ptp(values) / step) + 1)
