"""A made-up earth, as the times and amplitudes of its arrivals. All of them obey reciprocity."""

from dataclasses import dataclass

import numpy as np

SURFACE_VELOCITY = 1800.0  # m/s
VELOCITY_GRADIENT = 0.5  # m/s for each metre of depth
# Amplitudes fall as if sources were buried this deep, which keeps them finite at zero offset.
SOURCE_DEPTH = 40.0
# A louder direct wave, alike in every shot, would hide the geology from any score.
DIRECT_STRENGTH = 0.5

# Times in seconds and amplitudes, one for each receiver. Positions on the map are complex numbers, x + iy.
Arrivals = tuple[np.ndarray, np.ndarray]


def velocity_above(depth: float) -> float:
    return SURFACE_VELOCITY + VELOCITY_GRADIENT * depth


@dataclass(frozen=True)
class Undulation:
    """A sine across the map. Its bearing is oblique, so it does not separate into a factor in x and one in y."""

    height: float
    wavenumber: complex
    phase: float

    @classmethod
    def draw(cls, random: np.random.Generator, height: float, wavelength: float) -> "Undulation":
        bearing, phase = random.uniform(0, 2 * np.pi, 2)
        return cls(height, 2 * np.pi / wavelength * np.exp(1j * bearing), phase)

    def __call__(self, position: np.ndarray | complex) -> np.ndarray:
        return self.height * np.sin(np.real(position * np.conj(self.wavenumber)) + self.phase)


@dataclass(frozen=True)
class Reflector:
    """A dipping interface with folds, whose strength varies along it."""

    depth: float
    strength: float
    dip: Undulation
    flexure: Undulation
    fade: Undulation

    @classmethod
    def draw(cls, random: np.random.Generator, depth: float) -> "Reflector":
        # The dip turns over in the end, so that the reflector stays in the record however long the survey is.
        relief, slope = 0.25 * depth, random.uniform(0.08, 0.2)
        return cls(
            depth,
            random.choice([-1, 1]) * random.uniform(0.6, 1),
            Undulation.draw(random, relief, 2 * np.pi * relief / slope),
            Undulation.draw(random, min(8, 0.1 * depth), random.uniform(400, 800)),
            Undulation.draw(random, 0.3, random.uniform(500, 1000)),
        )

    def arrivals(self, source: complex, receivers: np.ndarray) -> Arrivals:
        midpoints = (source + receivers) / 2
        middle = self.depth + self.flexure(midpoints)
        # The distance to the source's mirror image in a plane that lies at these depths below the two ends.
        path = np.sqrt(4 * (middle + self.dip(source)) * (middle + self.dip(receivers)) + abs(receivers - source) ** 2)
        return path / velocity_above(self.depth), self.strength * (1 + self.fade(midpoints)) * 2 * SOURCE_DEPTH / path


@dataclass(frozen=True)
class Diffractor:
    position: complex
    depth: float
    strength: float

    def arrivals(self, source: complex, receivers: np.ndarray) -> Arrivals:
        down, up = (np.hypot(np.abs(end - self.position), self.depth) for end in (source, receivers))
        return (down + up) / velocity_above(self.depth), self.strength * SOURCE_DEPTH / np.sqrt(down * up)


@dataclass(frozen=True)
class DirectWave:
    weathering: Undulation

    def arrivals(self, source: complex, receivers: np.ndarray) -> Arrivals:
        path = np.hypot(np.abs(receivers - source), SOURCE_DEPTH)
        velocity = SURFACE_VELOCITY * (1 + self.weathering((source + receivers) / 2))
        return path / velocity, DIRECT_STRENGTH * SOURCE_DEPTH / path


Event = Reflector | Diffractor | DirectWave


def draw_earth(
    random: np.random.Generator, corner: complex, duration: float, reflectors: int, diffractors: int, direct_wave: bool
) -> list[Event]:
    """Draw random events under the rectangle from the origin to `corner`, that return within `duration` seconds."""
    deepest = 0.4 * duration * SURFACE_VELOCITY
    layers = (np.arange(reflectors) + random.uniform(0.2, 0.8, reflectors)) / max(reflectors, 1)
    events: list[Event] = [Reflector.draw(random, deepest * (0.25 + 0.75 * layer)) for layer in layers]
    for x, y, z, size in random.uniform(size=(diffractors, 4)):
        position = complex(x * corner.real, y * corner.imag)
        events.append(Diffractor(position, deepest * (0.25 + 0.5 * z), random.choice([-1, 1]) * (0.15 + 0.2 * size)))
    if direct_wave:
        events.append(DirectWave(Undulation.draw(random, 0.05, random.uniform(600, 1200))))
    return events
