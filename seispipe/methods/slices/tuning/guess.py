"""Whether there is a search, and the choice that it starts from or that stands without one."""

from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.cost import first_rank
from seispipe.methods.slices.layouts.choose import layout_for
from seispipe.methods.slices.tuning.moves import two_digits
from seispipe.settings import Settings

DAMPING, SMOOTHING = 1e-4, 10.0
UNSMOOTHED_DAMPING = 3e-3
GAUSSIAN_DAMPING = 5e-5
# The first length of the Gaussian prior, in spacings of the denser kind of station.
GAUSSIAN_LENGTH = 5


def needs_tuning(settings: Settings) -> bool:
    """Giving the rank, the damping and the smoothing switches the search off."""
    if settings.solver == "spglr":
        return False
    return "auto" in (settings.rank, settings.damping, settings.smoothing)


def first_choice(geometry: Geometry, settings: Settings) -> Choice:
    """The user's settings, with a first guess for each `auto`."""
    given = {key: value for key in Choice._fields if (value := getattr(settings, key)) != "auto"}
    if given.get("length"):
        return Choice(first_rank(geometry), GAUSSIAN_DAMPING, 0.0)._replace(**given)
    damping = UNSMOOTHED_DAMPING if settings.smoothing == 0 else DAMPING
    return Choice(first_rank(geometry), damping, SMOOTHING, layout_for(geometry).hints.curvature)._replace(**given)


def first_length(geometry: Geometry) -> float:
    spacing = max(min(axis.source_spacing, axis.receiver_spacing) for axis in (geometry.x, geometry.y))
    return two_digits(GAUSSIAN_LENGTH * spacing)
