"""A box of neighbouring shots, cut down as it is read to what the pictures across shots need."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from seispipe.formats.store.labels import Shot
from seispipe.formats.store.volume import Gather
from seispipe.geometry.spreads import Axis
from seispipe.qc.inspection import Inspection, Versions
from seispipe.qc.plots.lines import span
from seispipe.qc.reading import affordable_shots

MOST_SHOTS = 72
LONGEST_SIDE = 16
SPECTRUM_TRACES = 256

_READ: "WeakKeyDictionary[Inspection, ShotBox]" = WeakKeyDictionary()


@dataclass
class Cuts:
    """One version of the box, with NaN for a trace that it lacks. The first two axes are the box's shots.

    `receiver` is one receiver's traces, `instant` all channels at one time, and `tone` all at one frequency.
    The first two have the display's gain.
    """

    receiver: np.ndarray
    instant: np.ndarray
    tone: np.ndarray


@dataclass
class ShotBox:
    """A box of shots. `cuts` has keys before, after and perhaps truth. `power` sums `counts` spectra of each kind."""

    x: range
    y: range
    receiver: tuple[int, int]
    sample: int
    bin: int
    repaired: np.ndarray
    is_original: bool = True
    cuts: dict[str, Cuts] = field(default_factory=dict)
    power: dict[str, np.ndarray] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=lambda: defaultdict(int))


def box_of(qc: Inspection) -> ShotBox:
    if qc not in _READ:
        _READ[qc] = _read(qc)
    return _READ[qc]


def _read(qc: Inspection) -> ShotBox:
    centre = qc.nearest(qc.result.recorded, qc.new_shot)
    assert centre is not None
    x, y = _extent(qc, centre)
    example = qc.shot(centre)
    # Made equally loud, the traces vote for the time and the frequency at which most of them have signal.
    traces = example.after.traces.reshape(-1, len(qc.time))
    traces = traces[:: 1 + len(traces) // SPECTRUM_TRACES].astype(float)
    traces -= traces.mean(axis=1, keepdims=True)
    traces /= np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-300)
    sample, loudest = (int(np.abs(each).sum(axis=0).argmax()) for each in (traces, fft.rfft(traces)))
    if solved := [round(facts.frequency * len(qc.time) * qc.survey.volume.dt) for facts in qc.log.slices]:
        loudest = int(np.clip(loudest, min(solved), max(solved)))
    box = ShotBox(x, y, _sound_receiver(qc, centre, example), sample, loudest, np.zeros((len(x), len(y)), bool))
    for shot, versions in qc.versions(list(product(x, y))):
        _add(qc, box, shot, versions)
    return box


def _extent(qc: Inspection, centre: Shot) -> tuple[range, range]:
    """Return the box's shots along x and y. It is longest along the direction that has more sources."""
    shape, most = qc.geometry.source_shape, min(MOST_SHOTS, affordable_shots(qc.survey))
    across = min(min(shape), max(most // min(max(shape), LONGEST_SIDE), int(np.sqrt(most / 4)), 1))
    sides = (most // across, across) if shape[0] >= shape[1] else (across, most // across)
    return span(centre[0], sides[0], shape[0]), span(centre[1], sides[1], shape[1])


def _sound_receiver(qc: Inspection, shot: Shot, versions: Versions) -> tuple[int, int]:
    """Return the good receiver nearest the middle of the shot's spread, which the shots on either side see too."""
    width, depth = qc.geometry.shot_shape
    distance = np.hypot(np.arange(width)[:, None] - width // 2, np.arange(depth) - depth // 2)
    x, y = divmod(int((distance + 1e6 * ~versions.before.present + 1e3 * versions.repaired).argmin()), depth)
    return int(qc.geometry.x.start[shot[0]]) + x, int(qc.geometry.y.start[shot[1]]) + y


def _channel(axis: Axis, source: int, receiver: int) -> int | None:
    channel = receiver - int(axis.start[source])
    return channel if 0 <= channel < axis.width else None


def _add(qc: Inspection, box: ShotBox, shot: Shot, versions: Versions) -> None:
    at, gain = (shot[0] - box.x.start, shot[1] - box.y.start), qc.gain(shot)
    x, y = _channel(qc.geometry.x, shot[0], box.receiver[0]), _channel(qc.geometry.y, shot[1], box.receiver[1])
    phase = 2 * np.pi * box.bin * np.arange(len(qc.time)) / len(qc.time)
    wave = np.column_stack([np.cos(phase), -np.sin(phase)]).astype(np.float32)
    for name in ("before", "after", "truth"):
        gather: Gather | None = getattr(versions, name)
        if gather is None:
            continue
        if name not in box.cuts:
            receiver = np.full((*box.repaired.shape, len(qc.time)), np.nan)
            instant = np.full((*box.repaired.shape, *gain.shape), np.nan)
            box.cuts[name] = Cuts(receiver, instant, instant.astype(complex))
        cuts = box.cuts[name]
        cuts.instant[at] = np.where(gather.present, gather.traces[..., box.sample] * gain, np.nan)
        cuts.tone[at] = np.where(gather.present, (gather.traces @ wave) @ [1, 1j], np.nan)
        if x is not None and y is not None and gather.present[x, y]:
            cuts.receiver[at] = gather.traces[x, y] * gain[x, y]
            box.repaired[at] = versions.repaired[x, y]
    box.is_original &= versions.is_original
    _add_spectra(box, versions, gain)


def _add_spectra(box: ShotBox, versions: Versions, gain: np.ndarray) -> None:
    recorded, new = versions.before.present, versions.after.present & ~versions.before.present
    kinds = {"after": (versions.after, recorded), "new": (versions.after, new)}
    if versions.is_original:
        kinds["before"] = versions.before, recorded
    if versions.truth:
        kinds["truth"] = versions.truth, new & versions.truth.present
    for name, (gather, which) in kinds.items():
        count = int(which.sum())
        if count:
            # Every few traces stand for those between them, but a burst is too rare to be sampled.
            step = 1 + count // SPECTRUM_TRACES
            weight = (which & versions.repaired).astype(float)
            weight.flat[np.flatnonzero(which & ~versions.repaired)[::step]] = step
            used = weight > 0
            power = np.square(np.abs(fft.rfft(gather.traces[used])), dtype=float)
            box.power[name] = box.power.get(name, 0) + (weight * gain**2)[used] @ power
            box.counts[name] += int(weight.sum())
