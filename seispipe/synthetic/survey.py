"""Seeded synthetic surveys whose truth is known. Any shot is made on demand, so size costs no memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.synthetic.earth import Arrivals, Event, draw_earth

if TYPE_CHECKING:
    import xarray as xr

Removal = Literal["jittered", "random", "regular"]

# Above this multiple of its peak frequency, a Ricker wavelet is below single precision.
_BANDWIDTH = 4.5
# Arrivals fade no further than this, because a trace of zeros would count as dead.
_FAINTEST = 1e-4
# Each use of chance has its own stream, so that changing one option leaves the rest of a survey as it was.
_EARTH, _REMOVAL, _FAULTS, _BURSTS, _NOISE = range(5)


@dataclass(frozen=True)
class SyntheticSurvey:
    """A survey on a grid. `sources` and `receivers` count stations in x and y; plain numbers give a 2D line.

    With `streamer`, the channels in x follow the source, the first of them `near_offset` metres away.
    `burst_share` and `dead_share` are shares of the live traces. `noise` is Gaussian, relative to the signal's rms.
    """

    sources: int | tuple[int, int] = (8, 8)
    receivers: int | tuple[int, int] = (16, 16)
    samples: int = 128
    dt: float = 0.004
    source_spacing: float = 50.0
    receiver_spacing: float = 25.0
    streamer: bool = False
    near_offset: float = 50.0
    reflectors: int = 4
    diffractors: int = 6
    direct_wave: bool = True
    peak_frequency: float = 12.0
    seed: int = 0
    live_share: float = 0.5
    removal: Removal = "jittered"
    burst_share: float = 0.0
    dead_share: float = 0.0
    noise: float = 0.0

    def __post_init__(self) -> None:
        if not 1e-9 <= self.dt <= 1e3:
            raise InputError(f"The sample interval cannot be {1000 * self.dt:g} ms: it takes a number above 0.")
        for name in ("source_spacing", "receiver_spacing", "peak_frequency", "live_share"):
            if not 1e-9 <= (value := getattr(self, name)) <= 1e9:
                raise InputError(f"The {name.replace('_', ' ')} cannot be {value:g}: it takes a number above 0.")
        for name, most in {"live_share": 1, "burst_share": 1, "dead_share": 0.99, "noise": 1000}.items():
            if not 0 <= (value := getattr(self, name)) <= most:
                raise InputError(f"The {name.replace('_', ' ')} cannot be {value:g}: it takes 0 to {most}.")
        lowest, highest = 0.25 / (self.samples * self.dt), 0.5 / self.dt
        if not lowest <= self.peak_frequency <= highest:
            raise InputError(
                f"{self.samples} samples at {1000 * self.dt:g} ms cannot hold a wavelet of {self.peak_frequency:g} Hz. "
                f"Give a peak frequency from {lowest:.3g} to {highest:g} Hz."
            )
        if not (self.reflectors or self.diffractors or self.direct_wave):
            raise InputError("A survey with no reflector, diffractor or direct wave would be silent. Ask for one.")

    @cached_property
    def geometry(self) -> Geometry:
        (nsx, nsy), (nrx, nry) = ((n, 1) if isinstance(n, int) else n for n in (self.sources, self.receivers))
        y = Axis.fixed(self.source_spacing * np.arange(nsy), self.receiver_spacing * np.arange(nry))
        sources = self.source_spacing * np.arange(nsx)
        if not self.streamer:
            return Geometry(Axis.fixed(sources, self.receiver_spacing * np.arange(nrx)), y)
        start = np.round(sources / self.receiver_spacing).astype(int)
        stations = self.near_offset + self.receiver_spacing * np.arange(start[-1] + nrx)
        return Geometry(Axis(sources, stations, start, np.ones((nsx, nrx), bool)), y)

    @property
    def time(self) -> np.ndarray:
        return self.dt * np.arange(self.samples)

    @cached_property
    def live(self) -> np.ndarray:
        """The mask of the fired shots. Jittered removal keeps one of each run of shots, so it leaves no wide gap."""
        shape, random = self.geometry.source_shape, self._random(_REMOVAL)
        if self.removal == "regular":
            return (np.indices(shape).sum(axis=0) * self.live_share + 1e-9) % 1 < self.live_share
        live = np.zeros(shape, bool)
        count = max(1, round(self.live_share * live.size))
        if self.removal == "random":
            live.flat[random.choice(live.size, count, replace=False)] = True
        else:
            edges = np.arange(count + 1) * live.size // count
            live.flat[random.integers(edges[:-1], edges[1:])] = True
        return live

    def shot(self, sx: int, sy: int = 0) -> np.ndarray:
        """Return a shot's truth: float32 of shape (*geometry.shot_shape, samples)."""
        return self.traces(*self._stations(sx, sy))

    def traces(self, source: complex, receivers: np.ndarray) -> np.ndarray:
        """Return the true traces at any positions, given as x + iy."""
        times, amplitudes = self._arrivals(source, receivers)
        frequencies = np.fft.rfftfreq(self.samples, self.dt)
        # The Nyquist bin stays empty: a real trace cannot hold its phase.
        frequencies = frequencies[(frequencies < _BANDWIDTH * self.peak_frequency) & (frequencies < 0.4999 / self.dt)]
        spectra = np.empty((len(frequencies), *receivers.shape), np.complex64)
        # Turning each arrival's phase from one frequency to the next spares an exponential for each.
        phasors, turn = amplitudes.astype(np.complex64), _phasor(times / (self.samples * self.dt))
        for spectrum, weight in zip(spectra, self._wavelet(frequencies), strict=True):
            spectrum[...] = float(weight) * phasors.sum(axis=0)
            phasors *= turn
        return np.fft.irfft(np.ascontiguousarray(np.moveaxis(spectra, 0, -1)), self.samples)

    def spectrum(self, sx: int, sy: int, frequency: float) -> np.ndarray:
        """Return a shot's truth at one frequency in Hz, scaled as `rfft` of the shot is."""
        times, amplitudes = self._arrivals(*self._stations(sx, sy))
        weights = (self._wavelet(frequency) * amplitudes).astype(np.float32)
        return (weights * _phasor(frequency * times)).sum(axis=0)

    def slice(self, frequency: float) -> np.ndarray:
        """Return the truth of all shots at one frequency: complex64 of shape (*source_shape, *shot_shape)."""
        shots = [self.spectrum(sx, sy, frequency) for sx, sy in np.ndindex(self.live.shape)]
        return np.reshape(shots, (*self.live.shape, *self.geometry.shot_shape))

    def recorded(self, sx: int, sy: int = 0) -> np.ndarray:
        """Return a shot as the crew delivered it: with noise and bursts, and zeros where nothing was recorded."""
        if not self.live[sx, sy]:
            return np.zeros((*self.geometry.shot_shape, self.samples), np.float32)
        return self.spoiled(self.shot(sx, sy), sx, sy)

    def spoiled(self, traces: np.ndarray, sx: int, sy: int) -> np.ndarray:
        """Add that shot's faults to `traces` in place, and return them."""
        struck = self.bursts(sx, sy)
        traces[struck] += np.abs(traces).max() * self._draw_bursts(self._random(_BURSTS, sx, sy), int(struck.sum()))
        if self.noise:
            traces += self.noise * self._rms * self._random(_NOISE, sx, sy).standard_normal(traces.shape, np.float32)
        traces[self.dead(sx, sy)] = 0
        return traces

    def bursts(self, sx: int, sy: int = 0) -> np.ndarray:
        """Mark which of a shot's traces carry a burst."""
        return self.live[sx, sy] & (self._fault_draws(sx, sy) < self.burst_share) & ~self.dead(sx, sy)

    def dead(self, sx: int, sy: int = 0) -> np.ndarray:
        """Mark which of a live shot's traces are dead."""
        return self.live[sx, sy] & (self._fault_draws(sx, sy) >= 1 - self.dead_share)

    def dataset(self, truth: bool = False) -> "xr.Dataset":
        """Return the whole survey in memory, over all receiver stations: as recorded, or else its truth."""
        import xarray as xr

        x, y = self.geometry.x, self.geometry.y
        coords = {"src_x": x.sources, "src_y": y.sources, "rec_x": x.receivers, "rec_y": y.receivers, "time": self.time}
        amplitude = np.zeros([len(values) for values in coords.values()], np.float32)
        for sx, sy in np.ndindex(self.live.shape):
            amplitude[sx, sy, x.window(sx)] = self.shot(sx, sy) if truth else self.recorded(sx, sy)
        live = self.live | truth
        volume = xr.Dataset({"amplitude": (list(coords), amplitude), "live": (("src_x", "src_y"), live)}, coords)
        return volume.squeeze(("src_y", "rec_y"), drop=True) if y.is_point else volume

    def describe(self) -> str:
        def counts(shape: tuple[int, int]) -> str:
            return str(shape[0]) if self.geometry.y.is_point else f"{shape[0]} x {shape[1]}"

        shots = np.argwhere(self.live).tolist()
        bursts, dead = (sum(int(mask(*shot).sum()) for shot in shots) for mask in (self.bursts, self.dead))
        sources, receivers = counts(self.geometry.source_shape), counts(self.geometry.shot_shape)
        return (
            f"{len(shots):,} of {sources} shots, each with {receivers} traces "
            f"of {self.samples} samples. {bursts:,} traces carry a noise burst, and {dead:,} are dead."
        )

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

    def _fault_draws(self, sx: int, sy: int) -> np.ndarray:
        return self._random(_FAULTS, sx, sy).random(self.geometry.shot_shape)

    @cached_property
    def _events(self) -> list[Event]:
        x, y = self.geometry.x, self.geometry.y
        corner = complex(max(x.sources[-1], x.receivers[-1]), max(y.sources[-1], y.receivers[-1]))
        counts = self.reflectors, self.diffractors, self.direct_wave
        return draw_earth(self._random(_EARTH), corner, self.samples * self.dt, *counts)

    @cached_property
    def _rms(self) -> float:
        return float(self.shot(*(count // 2 for count in self.live.shape)).std())

    def _stations(self, sx: int, sy: int) -> tuple[complex, np.ndarray]:
        x, y = self.geometry.x, self.geometry.y
        return complex(x.sources[sx], y.sources[sy]), x.receivers[x.window(sx), None] + 1j * y.receivers

    def _arrivals(self, source: complex, receivers: np.ndarray) -> Arrivals:
        """Return the times and the amplitudes of the arrivals, with the events along the first axis."""
        by_event = (event.arrivals(source, receivers) for event in self._events)
        times, amplitudes = map(np.array, zip(*by_event, strict=True))
        duration = self.samples * self.dt
        lead = min(1 / self.peak_frequency, duration / 6)  # half a wavelet
        times += lead
        # Late arrivals fade out, or the inverse FFT would wrap them round to the start of the record.
        room = np.clip((duration - lead - times) / (0.2 * duration), 0, 1)
        return times, amplitudes * np.maximum(room**2 * (3 - 2 * room), _FAINTEST)

    def _wavelet(self, frequency: np.ndarray | float) -> np.ndarray:
        """Return the spectrum of a Ricker wavelet whose peak is 1."""
        ratio = np.square(frequency / self.peak_frequency)
        return 2 / (np.sqrt(np.pi) * self.peak_frequency * self.dt) * ratio * np.exp(-ratio)

    def _draw_bursts(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draw white noise under a bell somewhere in the record, with a peak from 1 to 10."""
        centre, width, exponent = random.uniform((0.1, 0.02, 0), (0.9, 0.1, 1), (count, 3)).T[..., None]
        bell = np.exp(-0.5 * ((np.arange(self.samples) / self.samples - centre) / width) ** 2)
        bursts = bell * random.standard_normal(bell.shape)
        return 10**exponent * bursts / np.abs(bursts).max(axis=-1, keepdims=True)


def _phasor(cycles: np.ndarray) -> np.ndarray:
    """Return `exp(−2πi · cycles)` in complex64, which is far quicker, and enough once whole cycles are removed."""
    angle = (-2 * np.pi * (cycles - np.round(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)
