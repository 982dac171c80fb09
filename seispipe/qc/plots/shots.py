"""Shot gathers: a recorded shot, a new one, and one that was held out."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from seispipe.errors import InputError
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.volume import Gather
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import NEW, REPAIRED
from seispipe.qc.plots.lines import Lines
from seispipe.qc.truth import decibels, energy


def recorded_shot(result: Subject, shot: Shot | None = None) -> Figure:
    """Draw a recorded shot before and after, and what was taken out. `shot` is a pair of indices along x and y."""
    qc = Inspection.of(result)
    shot = _checked(qc, shot) or qc.live_shot
    versions = qc.shot(shot)
    if not qc.result.recorded[shot] or not versions.is_original:
        raise NothingToDraw(f"The result holds no record of the shot at {qc.place(shot)}.")
    lines = receiver_lines(qc, shot, versions.after.present, versions.repaired)
    before, after = (shown(qc, shot, lines, gather) for gather in (versions.before, versions.after))
    panels = {"Before": before, "After": after, "Difference: what was taken out": before - after}
    if versions.truth:
        panels["Error: after − truth"] = after - shown(qc, shot, lines, versions.truth)
    filled = versions.after.present & ~versions.before.present
    fate = "replaced by the model" if qc.log.is_modelled else f"{versions.repaired.sum():,} repaired"
    fate = "denoised" if qc.log.settings["output"] == "denoised" else fate
    heading = f"Recorded shot at {qc.place(shot)}: {versions.before.present.sum():,} live traces, {fate}"
    heading += f"; {filled.sum():,} dead, filled" if filled.any() else ""
    return _draw(qc, heading, panels, after, lines, {REPAIRED: versions.repaired, NEW: filled})


def new_shot(result: Subject, shot: Shot | None = None) -> Figure:
    """Draw a new shot beside its truth, or else between its recorded neighbours. `shot` is a pair of indices."""
    qc = Inspection.of(result)
    shot = _checked(qc, shot) or qc.new_shot
    if shot is None or qc.result.recorded[shot] or not qc.survey.live[shot]:
        raise NothingToDraw(f"The shot at {qc.place(shot)} is not new." if shot else "The run made no new shot.")
    versions = qc.shot(shot)
    lines = receiver_lines(qc, shot, versions.after.present)
    made, heading = shown(qc, shot, lines, versions.after), f"New shot at {qc.place(shot)}"
    if versions.truth and versions.truth.present.any():
        truth = shown(qc, shot, lines, versions.truth)
        panels = {"Truth": truth, "New shot": made, "Error: new shot − truth": made - truth}
        snr = _snr(versions.truth, versions.after.traces, versions.after.present)
        return _draw(qc, f"{heading}: true SNR {snr}", panels, truth, lines, {})
    # A rolling spread has other receivers for each shot, so each panel has its own axis.
    shots = sorted([shot, *_neighbours(qc, shot)])
    spreads = [lines.moved(*_receivers(qc, each)) for each in shots]
    panels = {
        "New shot" if each == shot else f"Live, at {qc.place(each)}": shown(qc, each, spread, qc.survey.shot(*each))
        for each, spread in zip(shots, spreads, strict=True)
    }
    reference = np.concatenate(list(panels.values()))
    return drawing.gathers(heading, panels, reference, spreads, qc.time, qc.is_gained, {})


def leakage_test(result: Subject) -> Figure:
    """Draw a recorded shot, its prediction by fits that did not see it, and the difference."""
    qc = Inspection.of(result)
    if (probe := qc.result.probe()) is None:
        cause = "too few shots are live" if qc.log.slices else "this method repairs each shot alone"
        raise NothingToDraw(f"No shot was held out: {cause}.")
    shot, present = probe.shot, probe.recorded.present
    repaired = qc.survey.masks("repaired", [shot])[0]
    sound = present & ~repaired if (present & ~repaired).any() else present
    lines = receiver_lines(qc, shot, qc.geometry.wanted(*shot) | present)
    recorded, predicted = (shown(qc, shot, lines, each) for each in (probe.recorded, Gather(probe.prediction, present)))
    panels = {"As recorded": recorded, "Predicted without it": predicted, "Difference": recorded - predicted}
    heading = f"Held-out shot at {qc.place(shot)}: SNR {_snr(probe.recorded, probe.prediction, sound)}"
    heading += ", leaving out its repaired traces" if (sound != present).any() else ""
    # Bursts would set the clip. A factors-only result does not mark them, but its prediction has none.
    reference = predicted if qc.log.keep == "factors" else np.where(lines.join(sound)[:, None], recorded, np.nan)
    return _draw(qc, heading, panels, reference, lines, {REPAIRED: repaired})


def receiver_lines(qc: Inspection, shot: Shot, used: np.ndarray, repaired: np.ndarray | None = None) -> Lines:
    """Select the receiver lines around the repaired trace that is nearest the source, or else around the source."""
    distance = np.hypot(qc.geometry.x.offsets[shot[0], :, None], qc.geometry.y.offsets[shot[1]])
    focus = -distance if repaired is None else repaired * (distance.max() + 1) - distance
    return Lines.around("Receiver", *_receivers(qc, shot), used, focus)


def shown(qc: Inspection, shot: Shot, lines: Lines, gather: Gather) -> np.ndarray:
    """Return a gather as (trace, time) with the display's gain, and NaN where there is no trace."""
    return lines.join(gather.traces) * lines.join(np.where(gather.present, qc.gain(shot), np.nan))[:, None]


def _receivers(qc: Inspection, shot: Shot) -> tuple[np.ndarray, np.ndarray]:
    x, y = qc.geometry.x, qc.geometry.y
    return x.receivers[x.window(shot[0])], y.receivers[y.window(shot[1])]


def _draw(
    qc: Inspection,
    heading: str,
    panels: Mapping[str, np.ndarray],
    reference: np.ndarray,
    lines: Lines,
    marks: Mapping[str, np.ndarray],
) -> Figure:
    marks = {colour: lines.join(which) for colour, which in marks.items()}
    return drawing.gathers(heading, panels, reference, [lines] * len(panels), qc.time, qc.is_gained, marks)


def _neighbours(qc: Inspection, shot: Shot) -> list[Shot]:
    """Return the nearest recorded shot on either side."""
    recorded = qc.result.recorded
    is_earlier = np.arange(recorded.size).reshape(recorded.shape) < np.ravel_multi_index(shot, recorded.shape)
    return [found for side in (is_earlier, ~is_earlier) if (found := qc.nearest(recorded & side, shot))]


def _snr(right: Gather, estimate: np.ndarray, among: np.ndarray) -> str:
    """Format the SNR of the whole, which the loud near offsets dominate, and that of the median trace."""
    signal, error = (energy(each)[among & right.present] for each in (right.traces, estimate - right.traces))
    if not signal.any():
        return "unknown"
    median = np.median(decibels(signal[signal > 0], error[signal > 0]))
    return f"{decibels(signal.sum(), error.sum()):.1f} dB (median trace {median:.1f} dB)"


def _checked(qc: Inspection, shot: Shot | None) -> Shot | None:
    shape = qc.geometry.source_shape
    if shot is None:
        return None
    if np.shape(shot) != (2,) or not all(index in range(count) for index, count in zip(shot, shape, strict=True)):
        raise InputError(f"There is no shot {shot!r}. Give two indices, from (0, 0) to {(shape[0] - 1, shape[1] - 1)}.")
    return int(shot[0]), int(shot[1])
