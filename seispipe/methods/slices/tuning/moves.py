"""The steps that the search can take from one choice of settings to the next, in the order of trying."""

from collections.abc import Callable, Sequence
from functools import partial

from seispipe.geometry.offsets import has_reciprocals
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.cost import highest_rank
from seispipe.methods.walk import Steps, flipped, moved, plus, times

Move = Callable[[Choice, int], Choice]
"""Goes in the direction 1 or −1. At the end of its setting's range it returns the choice as it is."""

DAMPING_RANGE = 1e-6, 1.0
# Less smoothing than this wins only by its warm start. A fit with none has a start of its own.
SMOOTHING_RANGE = 3.0, 5000.0
STEP, RANK_STEP = 3.0, 1.5
# Without smoothing the damping matters less, and the rank more.
UNSMOOTHED_STEP, UNSMOOTHED_RANK_STEP = 10.0, 1.3
CURVATURE = 0.6
# No coupling is 0, because any coupling also lets reciprocal records in.
COUPLINGS = 0.05, 0.5, 1.0


def opening_moves(start: Choice, geometry: Geometry, free: set[str]) -> list[Move]:
    """Return the two settings that must be about right before one prior can be compared with another."""
    steps = _steps(start, geometry)
    return _moves(steps, free & {"reciprocity"}) + _moves(steps, free & {"damping"})


def fit_moves(start: Choice, geometry: Geometry, free: set[str]) -> list[Move]:
    """Return a move for each free setting that the prior of `start` has."""
    steps = _steps(start, geometry)
    if "smoothing" in steps and free >= {"smoothing", "damping"}:
        return [_smoothing_for_damping, *_moves(steps, free - {"smoothing"})]
    return _moves(steps, free)


def correction_steps(free: set[str]) -> Steps:
    steps = {"coupling": _among(COUPLINGS), "blend": plus(0.25, 0, 1)}
    return {key: step for key, step in steps.items() if key in free}


def _steps(start: Choice, geometry: Geometry) -> Steps:
    """Return the steps that the prior of `start` has. The damping is tried lighter first."""
    highest, balancing = highest_rank(geometry), plus(0.5, 0, 1)
    damping = times(1 / (STEP if start.smoothing else UNSMOOTHED_STEP), *DAMPING_RANGE)
    if start.length:
        # Under this prior a trace's reciprocal need not stand on a station.
        return {"reciprocity": flipped, "length": times(2, start.length / 2, 8 * start.length), "damping": damping}
    steps: Steps
    if start.smoothing:
        steps = {
            "smoothing": times(STEP, *SMOOTHING_RANGE),
            "balancing": balancing,
            "curvature": lambda curvature, _: 0.0 if curvature else CURVATURE,
            "rank": _ranks(RANK_STEP, highest),
            "damping": damping,
        }
    else:
        steps = {"damping": damping, "rank": _ranks(UNSMOOTHED_RANK_STEP, highest), "balancing": balancing}
    return {**steps, "reciprocity": flipped} if has_reciprocals(geometry) else steps


def _moves(steps: Steps, keys: set[str]) -> list[Move]:
    return [partial(moved, key, step) for key, step in steps.items() if key in keys]


def _smoothing_for_damping(choice: Choice, direction: int) -> Choice:
    """Hold λμ, since the error is nearly separable in that and μ."""
    smoothing = times(STEP, *SMOOTHING_RANGE)(choice.smoothing, direction)
    damping = times(STEP, *DAMPING_RANGE)(choice.damping, -direction)
    if smoothing == choice.smoothing or damping == choice.damping:
        return choice
    return choice._replace(smoothing=smoothing, damping=damping)


def _ranks(factor: float, highest: int) -> Callable[[int, int], int]:
    def step(rank: int, direction: int) -> int:
        change = max(1, abs(round(rank * factor**direction) - rank))
        return min(max(rank + direction * change, 1), highest)

    return step


def _among(values: Sequence[float]) -> Callable[[float, int], float]:
    return lambda value, direction: values[min(max(values.index(value) + direction, 0), len(values) - 1)]
