"""The report's plots of what a denoiser took out. They take the inspection of a grid or of a trace table."""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from seispipe.formats.store.arrays import REMOVED_FILE, read_arrays
from seispipe.geometry.infer.shape import thinned
from seispipe.methods.noise.removed import KEPT, REMOVED, TRACES, Removed, X, Y
from seispipe.qc.inspection import Inspection, NothingToDraw
from seispipe.qc.plots import drawing
from seispipe.qc.plots.drawing import FAINT, LIVE, REPAIRED
from seispipe.qc.plots.stations import MOST_POINTS, draw_along_line, turn_onto_line
from seispipe.qc.removal import HOLDS_SIGNAL, LEAKED
from seispipe.qc.table.inspection import TableInspection
from seispipe.qc.table.stack import by_bin

AnyInspection = Inspection | TableInspection
SHOWN_DECIBELS = 60


def noise_spectra(qc: AnyInspection) -> Figure:
    """Draw the spectra of the input, the output and their difference, and by time what was removed and what leaked."""
    spectra, parts = _removed(qc).spectra, qc.log.noise_by_time
    figure, (by_frequency, by_time, leakage) = drawing.new_figure(4.2, 3)
    frequencies, decibels = fft.rfftfreq(len(qc.time), qc.result.records.dt), _decibels(spectra / spectra.max())
    for name, colour, curve in zip(("Input", "Output", "Difference"), (FAINT, LIVE, REPAIRED), decibels, strict=True):
        by_frequency.plot(frequencies, curve, color=colour, label=name)
    drawing.chart(by_frequency, "Spectra of all the traces", "Frequency (Hz)", "Power (dB)")
    by_frequency.set_ylim(-SHOWN_DECIBELS, 3)
    drawing.legend(by_frequency)

    edges = [parts[0].start, *(part.stop for part in parts)]
    by_time.stairs([100 * part.share for part in parts], edges, color=REPAIRED, fill=True, alpha=0.7)
    drawing.chart(by_time, "Energy that was removed", "Time (s)", "Share of the input's (%)")
    by_time.set_ylim(0, 100)
    leaks = [100 * part.leakage * (part.kept > HOLDS_SIGNAL) for part in parts]
    leakage.stairs(leaks, edges, color=LIVE, fill=True, alpha=0.7)
    leakage.axhline(100 * LEAKED, color=REPAIRED, linestyle="--", linewidth=1, label="A warning from here")
    drawing.chart(leakage, "Leakage: signal in the difference", "Time (s)", "Share of the output's amplitude (%)")
    leakage.set_ylim(min(*leaks, 0), max(*leaks, 150 * LEAKED) * 1.1)
    drawing.legend(leakage)
    return figure


def noise_by_station(qc: AnyInspection) -> Figure:
    """Draw the noise in a trace of each shot and of each receiver, against the signal in the survey's mean trace."""
    removed, label = _removed(qc), "Noise over the mean signal (dB)"
    signal = removed.sources[:, KEPT].sum() / removed.sources[:, TRACES].sum() + 1e-300
    kinds = {
        name: (rows[:, X] + 1j * rows[:, Y], _decibels(rows[:, REMOVED] / rows[:, TRACES] / signal))
        for name, rows in (("Shots", removed.sources), ("Receivers", removed.receivers))
    }
    if qc.log.layout == "stack":
        assert isinstance(qc, TableInspection)
        return by_bin(qc, "Noise by bin", *kinds["Shots"], label)
    points = np.concatenate([places for places, _ in kinds.values()])
    if turn := turn_onto_line(points):
        figure, (axes,) = drawing.new_figure(3.6, 1, heading="Noise by station")
        draw_along_line(axes, label, kinds, turn, (points * turn).real.min())
        return figure
    figure, panels = drawing.new_figure(5.6, 2, heading="Noise by station", bar=True)
    low, high = np.percentile(np.concatenate([levels for _, levels in kinds.values()]), [1, 99.5])
    for axes, (name, (places, levels)), marker in zip(panels, kinds.items(), "ov", strict=True):
        shown = thinned(np.arange(len(places)), MOST_POINTS)
        size = float(np.clip(170 / np.sqrt(len(shown)), 1.5, 8))
        style = {"marker": marker, "cmap": "viridis", "vmin": low, "vmax": max(high, low + 6)}
        dots = axes.scatter(places[shown].real, places[shown].imag, size**2, levels[shown], **style)
        drawing.station_map(axes, name, points)
    drawing.colour_bar(panels[-1], dots, label)
    return figure


def _removed(qc: AnyInspection) -> Removed:
    if not (qc.log.noise and qc.log.noise.share):
        raise NothingToDraw("No noise was taken out.")
    return Removed.from_arrays(read_arrays(qc.result.location / REMOVED_FILE))


def _decibels(ratios: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratios, 10 ** (-SHOWN_DECIBELS / 10 - 1)))
