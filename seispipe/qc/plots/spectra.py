"""Spectra in frequency and wavenumber, and the singular values of a slice."""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from seispipe.geometry.matricization import MidpointOffset
from seispipe.qc.inspection import Inspection, NothingToDraw, Subject
from seispipe.qc.plots import drawing
from seispipe.qc.plots.across import source_lines
from seispipe.qc.plots.drawing import FAINT, LIVE, NEW, REPAIRED, TRUE
from seispipe.qc.plots.lines import span
from seispipe.qc.plots.shot_box import ShotBox, box_of
from seispipe.qc.plots.shots import receiver_lines
from seispipe.qc.truth import decibels

FK_RANGE, SPECTRUM_RANGE = 50, 80  # dB
FEWEST_STATIONS = 6
LARGEST_MATRIX = 256
SINGULAR_FLOOR = 1e-4


def fk_spectra(result: Subject) -> Figure:
    """Draw the f-k spectra of the recorded shot and of the common-receiver gather, before and after."""
    qc = Inspection.of(result)
    shot, box, versions = qc.live_shot, box_of(qc), qc.shot(qc.live_shot)
    channels = receiver_lines(qc, shot, versions.after.present, versions.repaired)
    gain = channels.split(qc.gain(shot))[..., None]
    pairs = [("Shot", channels, [channels.split(each.traces) * gain for each in (versions.before, versions.after)])]
    sources = source_lines(qc, box)
    pairs.append(("Receiver", sources, [sources.split(box.cuts[name].receiver) for name in ("before", "after")]))
    pairs = [pair for pair in pairs if len(pair[1].stations) >= FEWEST_STATIONS]
    if not pairs:
        raise NothingToDraw(f"No line has the {FEWEST_STATIONS} stations that an f-k spectrum needs.")
    figure, panels = drawing.new_figure(4.3, 2 * len(pairs), gap=0.2, bar=True)
    frequencies = fft.rfftfreq(len(qc.time), qc.survey.volume.dt)
    frequencies = frequencies[: _bins_worth_showing(box)]
    for index, (kind, lines, both) in enumerate(pairs):
        powers = [_fk_power(traces, len(frequencies)) for traces in both]
        spacing = float(np.median(np.diff(lines.positions)))
        nyquist, half = 500 / spacing, frequencies[1] / 2
        step = nyquist / len(powers[0])
        for axes, name, power in zip(panels[2 * index :], ("before", "after"), powers, strict=False):
            image = axes.imshow(
                np.fmax(decibels(power, powers[1].max()), -FK_RANGE).T,
                "magma",
                vmin=-FK_RANGE,
                vmax=0,
                extent=(-nyquist - step, nyquist - step, -half, frequencies[-1] + half),
                origin="lower",
                aspect="auto",
                interpolation="bilinear",
                interpolation_stage="data",
            )
            drawing.title(axes, f"{kind} gather, {name}")
            axes.set(xlabel=f"{lines.kind} wavenumber (1/km)", ylim=(0, frequencies[-1]))
    panels[0].set_ylabel("Frequency (Hz)")
    for axes in panels[1:]:
        axes.set_yticks([])
    drawing.colour_bar(panels[-1], image, "dB from the peak after")
    return figure


def amplitude_spectra(result: Subject) -> Figure:
    """Draw the mean spectra of the recorded traces before and after, and of the new ones."""
    qc = Inspection.of(result)
    box = box_of(qc)
    figure, (axes,) = drawing.new_figure(3.6, 1)
    frequencies = fft.rfftfreq(len(qc.time), qc.survey.volume.dt)
    means = {name: power / box.counts[name] for name, power in box.power.items()}
    styles = {
        "after": ("Recorded traces, after", LIVE, "-", 3.0),
        "before": ("Recorded traces, before", REPAIRED, "-", 1.0),
        "new": ("New traces", NEW, "-", 1.6),
        "truth": ("Truth of the new traces", TRUE, "--", 1.2),
    }
    top = 0.0
    for name, (label, colour, dashes, width) in styles.items():
        if name in means:
            level = np.fmax(decibels(means[name], means["after"].max() or 1.0), -2 * SPECTRUM_RANGE)
            axes.plot(frequencies, level, dashes, color=colour, linewidth=width, label=label)
            top = max(top, level.max())
    if solved := [facts.frequency for facts in qc.log.slices]:
        axes.axvspan(min(solved), max(solved), color=LIVE, alpha=0.06, label="Band that was solved")
    drawing.chart(axes, "Amplitude spectra", "Frequency (Hz)", "dB from the peak after")
    axes.set(xlim=(0, frequencies[-1]), ylim=(-SPECTRUM_RANGE, top + 5))
    axes.locator_params(nbins=10)
    drawing.legend_above(axes, "right")
    return figure


def singular_values(result: Subject) -> Figure:
    """Draw the singular values of neighbouring shots at one frequency, in the solver's layout and the plain one."""
    qc = Inspection.of(result)
    if min(qc.survey.live.size, int(np.prod(qc.geometry.shot_shape))) < FEWEST_STATIONS:
        raise NothingToDraw("The survey is too small for its singular values to tell anything.")
    box = box_of(qc)
    heading = f"Singular values at {box.bin / (len(qc.time) * qc.survey.volume.dt):.3g} Hz"
    figure, panels = drawing.new_figure(3.9, 2, heading=heading)
    styles = {"before": ("Before", FAINT, "-"), "after": ("After", LIVE, "-")}
    for name, (label, colour, dashes) in (styles | {"truth": ("Truth", TRUE, "--")}).items():
        if name not in box.cuts:
            continue
        for axes, (layout, matrix) in zip(panels, matrices(qc, box, name).items(), strict=True):
            values = np.linalg.svd(matrix, compute_uv=False)
            values /= values[0] or 1
            needed = int(np.searchsorted(np.cumsum(values**2), 0.99 * np.sum(values**2))) + 1
            text = f"{label}: {needed} of {len(values)} hold 99%"
            level = 20 * np.log10(np.maximum(values, SINGULAR_FLOOR / 10))
            axes.plot(100 * np.arange(1, len(values) + 1) / len(values), level, dashes, color=colour, label=text)
            drawing.title(axes, layout)
    for axes in panels:
        drawing.chart(axes, axes.get_title("left"), "Place among the singular values (%)", "dB from the largest")
        axes.set(xlim=(0, 100), ylim=(20 * np.log10(SINGULAR_FLOOR), 10))
        drawing.legend(axes, "upper right" if axes is panels[0] else "lower left")
    return figure


def matrices(qc: Inspection, box: ShotBox, version: str) -> dict[str, np.ndarray]:
    """Return the box's slice in the solver's matricization and in the other, by name."""
    tone = np.nan_to_num(box.cuts[version].tone)
    if not qc.geometry.is_line:
        x, y = (span(tone.shape[2 + at] // 2, LARGEST_MATRIX // tone.shape[at], tone.shape[2 + at]) for at in (0, 1))
        tone = tone[:, :, x][..., y]
        solved = tone.transpose(0, 2, 1, 3).reshape(len(box.x) * len(x), -1)
        return {
            "(Source x, receiver x) by (source y, receiver y), as solved": solved,
            "Shots by channels": tone.reshape(len(box.x) * len(box.y), -1),
        }
    layout = MidpointOffset(qc.geometry)
    sources = box.x if qc.geometry.y.is_point else box.y
    # Or the loud near offsets would make any line look of low rank. A gain by offset only scales the columns.
    gains = [qc.gain((sx, sy)) for sx in box.x for sy in box.y]
    tone = (tone * np.reshape(gains, tone.shape)).reshape(len(sources), -1)
    source, channel = np.indices(tone.shape)
    cells = {
        "Midpoints by offsets, as solved": [cell[sources] for cell in layout.cells],
        "Sources by receivers": [source, channel + layout.axis.start[sources, None]],
    }
    return {name: _scattered(tone, *places) for name, places in cells.items()}


def _scattered(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    rows, columns = (np.unique(index, return_inverse=True)[1].reshape(values.shape) for index in (rows, columns))
    matrix = np.zeros((rows.max() + 1, columns.max() + 1), complex)
    matrix[rows, columns] = values
    return matrix[np.ix_(*(span(size // 2, LARGEST_MATRIX, size) for size in matrix.shape))]


def _fk_power(traces: np.ndarray, bins: int) -> np.ndarray:
    """Turn (line, station, time) into power by (wavenumber, frequency). An event that is later further on has k > 0."""
    count = traces.shape[1]
    taper = np.hanning(count + 2)[1:-1, None]
    spectrum = fft.rfft(np.nan_to_num(traces))[..., :bins] * taper
    return fft.fftshift((np.abs(fft.ifft(spectrum, max(64, count + count % 2), axis=1)) ** 2).sum(axis=0), axes=0)


def _bins_worth_showing(box: ShotBox) -> int:
    """Return a count of frequency bins that reaches well past the last one within 20 dB of the peak."""
    power = box.power["after"]
    return max(8, 2 * int(np.flatnonzero(power >= power.max() / 100)[-1]) + 2)
