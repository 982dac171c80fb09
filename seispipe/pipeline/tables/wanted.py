"""Which traces the result holds: the survey's own and the new ones, or just those that were asked for."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from seispipe.errors import InputError, counted
from seispipe.formats.table.cube import Cube
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.pattern import Pattern
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.geometry.table.stack import inside_outline
from seispipe.geometry.targets.bins import Binning
from seispipe.geometry.targets.near_offsets import inner_channels
from seispipe.geometry.targets.stations import absent_channels, new_receivers, new_shots
from seispipe.methods.trial.held_out import SAME_STATION
from seispipe.pipeline.request import Request
from seispipe.pipeline.tables.asked import Asked

MOST_TRACES = 100_000_000
# In place of a row of the input: a bin outside a stack's outline.
LEFT_EMPTY = -2
# In station spacings: a target trace this near to one of the survey's is that one.
SAME_TRACE = 1e-4
MORE = "For more, pass --infill-sources 2, --infill-receivers 2, --shots FILE, --receivers FILE, --like FILE or --bins."


@dataclass(frozen=True)
class Wanted:
    """The output's traces, each one's row in the input or else −1 or `LEFT_EMPTY`, and any numbers of their `bins`."""

    positions: Positions
    rows: np.ndarray
    as_asked: bool
    bins: dict[str, np.ndarray] = field(default_factory=dict)


def choose_traces(
    survey: Acquisition, live: np.ndarray, request: Request, asked: Asked, binning: Binning | None
) -> tuple[Wanted, list[str]]:
    """Choose the output's traces, and say in words what is made.

    `live` marks the survey's traces that hold a record.
    """
    if not request.fills:
        return Wanted(survey.traces, np.arange(len(live)), True), []
    if asked.traces is not None:
        traces, bins, text = asked.traces, {}, "that were asked for"
    elif binning:
        found = binning.traces(survey, MOST_TRACES)
        traces, bins, text = found.positions, found.numbers, "at the centres of the bins"
    else:
        added, notes = _added(survey, live, request, asked)
        rows = np.r_[np.arange(len(survey.traces)), np.full(len(added), -1)]
        return Wanted(Positions.joined([survey.traces, added]), rows, False), notes
    rows = np.append(np.flatnonzero(live), -1)[_same_traces(survey.traces[live], traces, survey.spacing)]
    recorded = f", {np.sum(rows >= 0):,} of them as recorded" * bool((rows >= 0).any())
    return Wanted(traces, rows, True, bins), [f"Made just the {counted(len(traces), 'trace')} {text}{recorded}."]


def choose_cells(cube: Cube, live: np.ndarray, fills: bool) -> tuple[Wanted, list[str]]:
    """Return all of a stack's cells. Its holes are those inside its outline."""
    inside = np.repeat(inside_outline(live.reshape(cube.shape).sum(axis=2) > 0), cube.shape[2]) | (not fills)
    wanted = Wanted(cube.positions, np.where(inside, np.arange(len(live)), LEFT_EMPTY), True)
    holes = int(np.sum(inside & ~live))
    note = f"The stack has {counted(int(live.sum()), 'live trace')}, and {counted(holes, 'hole')} to fill."
    if outside := int(np.sum(~inside)):
        note += f" Outside its outline, {counted(outside, 'cell')} stayed empty."
    return wanted, [note] * fills


def _added(survey: Acquisition, live: np.ndarray, request: Request, asked: Asked) -> tuple[Positions, list[str]]:
    targets, everywhere, live_shots = request.targets, request.settings.offsets == "all", np.unique(survey.shot[live])
    sources = [asked.points.get("shots", np.zeros(0, complex))]
    if targets.infill_sources:
        sources.append(_infill(survey.source_pattern, targets.infill_sources, "shots"))
    # Near offsets are wanted for a whole line, so they alone do not keep the crew's gaps from being filled.
    is_named = bool(set(targets.given) - {"near_offset"})
    listed = np.concatenate(sources) if is_named else survey.source_pattern.gaps()
    fresh = _fresh(listed, survey.sources, survey.spacing)
    _check_count(
        (len(fresh) + everywhere * len(survey.sources))
        * (len(survey.stations) if everywhere else survey.channels.max())
    )
    channels = Positions.joined([]) if is_named else absent_channels(survey)
    if everywhere and survey.has_stations:
        channels = new_shots(survey, live_shots, survey.sources, everywhere)
        channels = channels[_same_traces(survey.traces, channels, survey.spacing) < 0]
    added = [channels, new_shots(survey, live_shots, fresh, everywhere)]
    dead_shots = len(survey.sources) - len(live_shots)
    dead = int(np.sum(~live & np.isin(survey.shot, live_shots))) + len(channels)
    made = f"{counted(len(fresh) + dead_shots, 'new shot' if is_named else 'missing shot')}"
    if "receivers" in asked.points or targets.infill_receivers:
        added.append(_more_receivers(Acquisition(Positions.joined([survey.traces, *added])), request, asked))
        made += f", {counted(len(added[-1]), 'trace')} at new receivers"
    of_near_offsets = []
    if targets.near_offset is not None:
        inner = inner_channels(
            Acquisition(Positions.joined([survey.traces, *added])), targets.near_offset, _check_count
        )
        added.append(inner)
        of_near_offsets = [_near_offsets_made(inner, targets.near_offset, survey)]
    notes = [f"Filled {made} and {counted(dead, 'dead channel')}, from {counted(len(live_shots), 'live shot')}."]
    notes += of_near_offsets
    if not targets.given:
        notes.append(f"The shots lie {survey.source_pattern.describe()}. Only what the crew missed is filled. {MORE}")
    elif is_named and (known := len(listed) - len(fresh)):
        notes.append(f"Not added again: {counted(known, 'listed shot')} that the survey or the list already has.")
    return Positions.joined(added), notes


def _near_offsets_made(inner: Positions, wanted: float, survey: Acquisition) -> str:
    nearest_recorded = f"{survey.traces.distances.min():.4g} m"
    if not len(inner):
        return f"No spread has room for a channel at {wanted:g} m or more. The nearest offset stays {nearest_recorded}."
    return (
        f"Continued the spreads inwards by {counted(len(inner), 'trace')}: the nearest offset was {nearest_recorded}, "
        f"and is now {inner.distances.min():.4g} m."
    )


def _more_receivers(survey: Acquisition, request: Request, asked: Asked) -> Positions:
    parts, stations = request.targets.infill_receivers, asked.points.get("receivers", np.zeros(0, complex))
    if len(stations) and survey.is_towed:
        raise InputError("This spread is towed, so it has no stations to add to. Use --infill-receivers or --like.")
    added = []
    if parts and survey.has_stations:
        stations = np.concatenate([stations, _infill(survey.receiver_pattern, parts, "receivers")])
    elif parts:
        _check_count(parts * len(survey.traces))
        for shot in np.flatnonzero(survey.channels > 2).tolist():
            between = _infill(Pattern(np.unique(survey.spread(shot))), parts, "receivers")
            added.append(Positions(np.full(len(between), survey.sources[shot]), between))
    if len(stations := _fresh(stations, survey.stations, survey.spacing)):
        _check_count(len(stations) * len(survey.traces) // len(survey.stations))
        added.append(new_receivers(survey, stations))
    return Positions.joined(added)


def _infill(pattern: Pattern, parts: int, kind: str) -> np.ndarray:
    if (points := pattern.infill(parts)) is None:
        raise InputError(f"The {kind} are {pattern.describe()}, with no lines to fill in. List new ones with --{kind}.")
    return points


def _fresh(points: np.ndarray, known: np.ndarray, spacing: float) -> np.ndarray:
    """Return the traces that are not known, each once and in their order."""
    points = points[np.sort(np.unique(points, return_index=True)[1])]
    return points[nearest(known, points)[0] > SAME_STATION * spacing]


def _same_traces(known: Positions, traces: Positions, spacing: float) -> np.ndarray:
    """Return the row of `known` that has each trace's position, or −1."""
    distance, row = KDTree(known.columns).query(traces.columns, distance_upper_bound=SAME_TRACE * spacing)
    return np.where(np.isfinite(distance), row, -1)


def _check_count(traces: int) -> None:
    if traces > MOST_TRACES:
        raise InputError(f"That is about {traces:,} new traces, and the limit is {MOST_TRACES:,}. Ask for fewer.")
