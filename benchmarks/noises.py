"""Noise and faults for the reference surveys, which are clean. Each takes (shot, channel, time) and a seed."""

import numpy as np
from scipy import fft


def band_limited(shape: tuple[int, ...], dt: float, corners: list[float], random: np.random.Generator) -> np.ndarray:
    """Return noise with an rms of 1, whose spectrum is the trapezium with these corners in Hz."""
    trapezium = np.interp(fft.rfftfreq(shape[-1], dt), corners, [0, 1, 1, 0])
    noise = fft.irfft(fft.rfft(random.standard_normal(shape)) * trapezium, shape[-1])
    return (noise / noise.std()).astype(np.float32)


def under(noise: np.ndarray, signal: np.ndarray, decibels: float) -> np.ndarray:
    return (noise * signal.std() / noise.std() * 10 ** (-decibels / 20)).astype(np.float32)


def random_noise(clean: np.ndarray, dt: float, seed: int, unevenness: float = 0.0) -> np.ndarray:
    """Return noise up to 0.85 of Nyquist. The logarithm of a shot's and of a channel's level has this spread."""
    random, nyquist = np.random.default_rng(seed), 0.5 / dt
    levels = [np.exp(unevenness * random.standard_normal(count)) for count in clean.shape[:2]]
    return band_limited(clean.shape, dt, [1, 3, 0.7 * nyquist, 0.85 * nyquist], random) * np.outer(*levels)[..., None]


def ground_roll(sources: np.ndarray, receivers: np.ndarray, time: np.ndarray, seed: int) -> np.ndarray:
    """Return a dispersive wave of 4 to 16 Hz, at 900 to 450 m/s, with the echoes of 40 bodies. Places are x + iy."""
    random, hertz = np.random.default_rng(seed), fft.rfftfreq(4 * len(time), time[1] - time[0])
    bodies = random.choice(receivers, 40) + random.normal(0, 100, (40, 2)) @ [1, 1j]
    strengths, sizes = random.normal(0, 1.5, 40), np.interp(hertz, [4, 7, 10, 16], [0, 1, 1, 0])
    spectra = np.zeros((len(sources), len(receivers), len(hertz)), np.complex64)
    for at in np.flatnonzero(sizes):
        wavenumber = 2 * np.pi * hertz[at] / np.interp(hertz[at], [4, 16], [900, 450]) * (1 - 0.02j)
        direct, there, back = (
            np.exp(-1j * wavenumber * (way := np.abs(start[:, None] - end) + 25)) / np.sqrt(way)
            for start, end in ((sources, receivers), (sources, bodies), (bodies, receivers))
        )
        spectra[..., at] = sizes[at] * (direct + there * strengths @ back)
    return fft.irfft(spectra)[..., : len(time)] * time


def with_faults(clean: np.ndarray, dt: float, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a streamer's records with seven kinds of fault, and a mask of the traces that have each."""
    random, spoilt, level = np.random.default_rng(seed), clean.copy(), clean.std()
    shots, channels, samples = clean.shape
    shot, channel = np.indices((shots, channels))
    # Each kind has an eighth of the cable to itself, and the swell two.
    places = channels // 8 * random.permutation(np.arange(2, 8)) + 3
    firsts, widths = random.integers(0, channels // 8, (shots, 1)), random.integers(3, 10, (shots, 1))
    struck = {
        "swell": (random.random((shots, 1)) < 0.25) & (channel >= firsts) & (channel < firsts + widths),
        "hum": (shot // 30 == 2) & (np.abs(channel - places[0]) < 2),
        "spikes": (random.random(shot.shape) < 0.05) & (np.abs(channel - places[1]) < 3),
        "reversed": channel == places[2],
        "weak": channel == places[3],
        "noisy": channel == places[4],
        "clipped": (shot // 8 == 3) & (np.abs(channel - places[5]) < 4),
    }
    counts = {kind: int(mask.sum()) for kind, mask in struck.items()}
    spoilt[struck["swell"]] += 5 * level * band_limited((counts["swell"], samples), dt, [0.5, 2, 6, 9], random)
    phases = random.uniform(0, 2 * np.pi, (counts["hum"], 1))
    spoilt[struck["hum"]] += 1.5 * level * np.sin(2 * np.pi * 50 * dt * np.arange(samples) + phases)
    spoilt[(*np.nonzero(struck["spikes"]), random.integers(10, samples - 10, counts["spikes"]))] += 30 * level
    spoilt[struck["reversed"]] *= -1
    spoilt[struck["weak"]] *= 0.25
    spoilt[struck["noisy"]] += under(random_noise(clean[:, :1], dt, seed)[:, 0], clean[struck["noisy"]], 0)
    limits = 0.4 * np.abs(clean[struck["clipped"]]).max(axis=1, keepdims=True)
    spoilt[struck["clipped"]] = clean[struck["clipped"]].clip(-limits, limits)
    return spoilt, struck
