"""The traces of new shots and new receivers, and of the channels that a shot lacks."""

import numpy as np
from scipy import sparse

from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.pattern import ACROSS_SAIL_LINES
from seispipe.geometry.table.positions import Positions, nearest

# A channel is absent from a shot that has one of this many stations on either side of it.
REACH = 3


def absent_channels(survey: Acquisition) -> Positions:
    """Return the traces that a file leaves out inside a shot's spread, though other shots have their stations."""
    stations = survey.stations
    if not survey.has_stations or len(stations) < 3:
        return Positions.joined([])
    _, around = nearest(stations, stations, list(range(2, min(2 * REACH + 1, len(stations)) + 1)))
    steps = stations[around] - stations[:, None]
    cosine = np.cos(np.angle(steps / steps[:, :1]))
    station = np.searchsorted(stations, survey.traces.receivers)
    heard = sparse.csr_array((np.ones(len(station)), (survey.shot, station)), (len(survey.sources), len(stations)))
    sides = []
    for side in (cosine > 0.85, cosine < -0.85):
        beside = sparse.csr_array((np.ones(side.sum()), (around[side], np.nonzero(side)[0])), (len(stations),) * 2)
        sides.append((heard @ beside) > 0)
    shot, station = (sides[0].multiply(sides[1]) > (heard > 0)).nonzero()
    absent = Positions(survey.sources[shot], stations[station])
    # A split spread leaves out the stations next to its source on purpose.
    return absent[absent.distances >= 0.99 * survey.traces.distances.min()]


def new_shots(survey: Acquisition, live: np.ndarray, sources: np.ndarray, everywhere: bool = False) -> Positions:
    """Give each new shot the nearest `live` shot's spread, moved if it is towed, or all stations if `everywhere`."""
    if everywhere and survey.has_stations:
        return Positions(np.repeat(sources, len(survey.stations)), np.tile(survey.stations, len(sources)))
    shots = model_shots(survey, live, sources)
    moves = sources - survey.sources[shots] if survey.is_towed else np.zeros_like(sources)
    receivers = [survey.spread(shot) + move for shot, move in zip(shots, moves, strict=True)]
    return Positions(np.repeat(sources, survey.channels[shots]), np.concatenate([sources[:0], *receivers]))


def model_shots(survey: Acquisition, live: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return each source's nearest `live` shot. Behind a boat that is one of the same gun, whose cables lie alike."""
    known = survey.sources[live]
    if survey.is_towed:
        turned = (survey.frame.to_grid(points) for points in (known, sources))
        known, sources = (points.real + 1j * ACROSS_SAIL_LINES * points.imag for points in turned)
    return live[nearest(known, sources)[1]]


def new_receivers(survey: Acquisition, stations: np.ndarray) -> Positions:
    """Return the traces of new receivers, each of which records the shots that the nearest receiver does."""
    distance, neighbour = nearest(survey.stations, stations)
    if survey.has_stations:
        station = np.searchsorted(survey.stations, survey.traces.receivers)
        heard = sparse.csr_array((np.ones(len(station)), (station, survey.shot)))
        new, shot = heard[neighbour].nonzero()
    else:  # each shot gives the receivers' positions a little differently
        reach = distance + survey.receiver_spacing / 2
        hears = [nearest(survey.spread(shot), stations)[0] <= reach for shot in range(len(survey.sources))]
        shot, new = np.nonzero(hears)
    return Positions(survey.sources[shot], stations[new])
