"""Whether there is a search, and the choices that it starts from or that stand without one."""

from typing import Any

from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.cost import first_rank
from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.layouts.choose import layout_for
from seispipe.methods.walk import two_digits
from seispipe.settings import Settings

DAMPING, SMOOTHING = 1e-4, 10.0
UNSMOOTHED_DAMPING = 1e-3
GAUSSIAN_DAMPING = 5e-5
# The first length of the Gaussian prior, in spacings of the denser kind of station.
GAUSSIAN_LENGTH = 5
# The range of the first λμ.
LIGHTEST, HEAVIEST = 1e-4, 0.25
# Where the baseline misses less than this share of the energy, neighbouring shots are alike.
ALIKE = 0.05
# The Gaussian prior sets these aside or gives them another meaning, so it is tried only if the user gave none.
GAUSSIAN_NEEDS = {"length", "smoothing", "curvature", "damping", "balancing", "weighting"}


def free_settings(layout: Layout, settings: Settings) -> set[str]:
    """Return the settings that the search may change."""
    free = {key for key in Choice._fields if settings[key] == "auto"}
    if not layout.has_coupling:
        free.discard("coupling")
    if "rank" not in free:
        free -= {"blend", "coupling"}  # they would add columns to the rank that was asked for
    return free


def first_choice(geometry: Geometry, settings: Settings) -> Choice:
    """Return the user's settings, with a first guess for each `auto`."""
    given = {key: value for key in Choice._fields if (value := getattr(settings, key)) != "auto"}
    if given.get("length"):
        return Choice(first_rank(geometry), GAUSSIAN_DAMPING, 0.0)._replace(**given)
    damping = UNSMOOTHED_DAMPING if settings.smoothing == 0 else DAMPING
    return Choice(first_rank(geometry), damping, SMOOTHING, layout_for(geometry).hints.curvature)._replace(**given)


def starting_choices(first: Choice, free: set[str], layout: Layout, missed: float) -> list[Choice]:
    """One for each prior that is worth a try, since their best ranks and dampings lie too far apart for a walk.

    `missed` is the share of the energy that the baseline misses.
    """
    if first.length:
        return [first]
    if not first.smoothing:
        return [_unsmoothed(first, free)]
    if free >= GAUSSIAN_NEEDS and layout.has_hole:
        return [_gaussian(first, free, layout.geometry)]  # it fills a hole best, which no held-out shot can show
    starts = [_smoothed(first, free, missed, layout.hints.advantage)]
    if "smoothing" in free and missed > ALIKE:
        starts.append(_unsmoothed(first, free))
    if free >= GAUSSIAN_NEEDS and layout.has_sparse_receivers:
        starts.append(_gaussian(first, free, layout.geometry))
    return starts


def _smoothed(first: Choice, free: set[str], missed: float, advantage: float) -> Choice:
    """Return a smoothed start. Its λμ weighs the prior against all that a fit cannot predict."""
    noise = missed / max(1 - missed, 1e-9) / advantage
    damping = two_digits(min(max(noise, LIGHTEST), HEAVIEST) / (1 + first.smoothing))
    # Without balancing, a strong damping would silence the quiet offsets.
    return _where_free(first, free, damping=damping, balancing=0.5 if missed > ALIKE else 0.0)


def _unsmoothed(first: Choice, free: set[str]) -> Choice:
    """Return a start without smoothing, where only a low rank ties the missing shots to the live ones."""
    return _where_free(first, free, smoothing=0.0, damping=UNSMOOTHED_DAMPING, rank=max(first.rank // 2, 1))


def _gaussian(first: Choice, free: set[str], geometry: Geometry) -> Choice:
    spacing = max(min(axis.source_spacing, axis.receiver_spacing) for axis in (geometry.x, geometry.y))
    length = two_digits(GAUSSIAN_LENGTH * spacing)
    return _where_free(first, free, smoothing=0.0, damping=GAUSSIAN_DAMPING, length=length, reciprocity=True)


def _where_free(choice: Choice, free: set[str], **values: Any) -> Choice:
    return choice._replace(**{key: value for key, value in values.items() if key in free})
