"""The errors that new traces can expect, each from the held-out traces of its own kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from seispipe.geometry.offsets import ring_at
from seispipe.methods.estimate.errors import ErrorModel, Judged
from seispipe.methods.estimate.extrapolation import ExtrapolationErrors
from seispipe.methods.estimate.local import LocalErrors, lost_energy, weak_energies
from seispipe.methods.kinds import UNRECORDED_OFFSETS, Kind, Novelty
from seispipe.methods.trial.coverage import Remoteness

# A kind needs so many sound held-out traces for a model of its own.
FEWEST_JUDGED = 20
# The say of the predictors' disagreement in an error. Distances tell much of a shot, and little of a single channel.
SAY_FOR_SHOTS, SAY_FOR_CHANNELS = 0.7, 0.9


class Circumstances(NamedTuple):
    """All that is known of some traces without their records. Stations lie a `spacing` apart.

    `uncertainty` is what the predictors tell of each one's error, or 0 if they tell nothing.
    """

    distances: np.ndarray
    remoteness: Remoteness
    novelty: Novelty
    uncertainty: np.ndarray
    spacing: float

    def of(self, rows: np.ndarray) -> "Circumstances":
        parts = self.remoteness.of(rows), self.novelty.of(rows), self.uncertainty[rows]
        return Circumstances(self.distances[rows], *parts, self.spacing)

    @property
    def rings(self) -> np.ndarray:
        return ring_at(self.distances / self.spacing)


@dataclass(frozen=True, eq=False)
class ErrorModels:
    """The models of each kind that had a trial. A station without one goes by the shots, and a new offset by none.

    With `has_own_variance`, a shot's uncertainty is a predictor's variance, and takes the place of that by distance.
    """

    stations: dict[Kind, ErrorModel]
    local: dict[Kind, LocalErrors]
    offsets: dict[Kind, ExtrapolationErrors]
    has_own_variance: bool

    @classmethod
    def fit(
        cls, held: Circumstances, energies: Sequence[np.ndarray], noise: np.ndarray, has_own_variance: bool
    ) -> "ErrorModels | None":
        """Fit the models to the `energies` of `Judged`, or return None if no held-out shot is sound."""
        models = cls({}, {}, {}, has_own_variance)
        for kind, rows in held.novelty.groups().items():
            if kind != Kind.SHOT and len(rows) < FEWEST_JUDGED:
                continue
            own, (signal, guessed, error, _) = held.of(rows), (each[rows] for each in energies)
            if kind in UNRECORDED_OFFSETS:
                places = own.distances, own.novelty.beyond, own.uncertainty, own.spacing
                models.offsets[kind] = ExtrapolationErrors.fit(kind, *places, signal, guessed, error, noise)
                continue
            # A trace that has faded shows that by itself, and must not lower the figure of all the others.
            weak = weak_energies(own.rings, signal.sum(axis=1), guessed.sum(axis=1))
            rows = rows[lost_energy(weak[own.rings], guessed.sum(axis=1)) == 0]
            own, has_variance = held.of(rows), kind == Kind.SHOT and has_own_variance
            judged = Judged(own.rings, models._remoteness(kind, own), *(each[rows] for each in energies))
            models.stations[kind] = model = ErrorModel.fit(judged, noise, has_variance)
            _, expected, least = model.expected(own.rings, judged.remoteness, None)
            say = 0 if has_variance else SAY_FOR_SHOTS if kind == Kind.SHOT else SAY_FOR_CHANNELS
            by_distance, actual = ((each - least).sum(axis=1) for each in (expected, judged.error))
            models.local[kind] = LocalErrors.fit(model.ring[own.rings], weak, own.uncertainty, by_distance, actual, say)
        return models if Kind.SHOT in models.stations else None

    def expected(self, new: Circumstances, guessed: np.ndarray | None) -> np.ndarray:
        """Return the energies of `ErrorModel.expected` as (3, trace, gate). They are NaN where no trial can tell."""
        energies = np.empty((3, len(new.distances), self.stations[Kind.SHOT].signal.shape[-1]))
        for kind, rows in new.novelty.groups().items():
            own, made = new.of(rows), None if guessed is None else guessed[rows]
            if kind not in UNRECORDED_OFFSETS:
                energies[:, rows] = self._by_station(kind, own, made)
            elif kind in self.offsets and made is not None:
                energies[:, rows] = self._by_offset(kind, own, made)
            else:
                energies[:, rows] = np.nan
        return energies

    def _remoteness(self, kind: Kind, traces: Circumstances) -> Remoteness:
        """Return the remoteness as a kind's own model takes it."""
        remoteness, ones = traces.remoteness, np.ones(len(traces.distances))
        if kind == Kind.SHOT:
            return remoteness._replace(variance=traces.uncertainty) if self.has_own_variance else remoteness
        return remoteness._replace(variance=ones if kind == Kind.CHANNEL else remoteness.variance, is_new_shot=ones > 0)

    def _by_station(self, wanted: Kind, new: Circumstances, guessed: np.ndarray | None) -> np.ndarray:
        kind = wanted if wanted in self.stations else Kind.SHOT
        model, local = self.stations[kind], self.local[kind]
        signal, error, noise = model.expected(new.rings, self._remoteness(kind, new), guessed)
        if guessed is None:
            return np.stack([signal, error, noise])
        ring, excess = model.ring[new.rings], error - noise
        factors = local.factors(ring, new.uncertainty, excess.sum(axis=1))[:, None]
        error = noise + np.minimum(factors * excess, np.maximum(excess, signal))
        lost = lost_energy(local.weak[new.rings], guessed.sum(axis=1))[:, None] * model.gate_shares(new.rings)
        return np.stack([signal + lost, error + lost, noise])

    def _by_offset(self, kind: Kind, new: Circumstances, guessed: np.ndarray) -> np.ndarray:
        energies = self.offsets[kind].expected(new.distances, new.novelty.beyond, new.uncertainty, guessed)
        # The trial of the offsets had every shot. In a new one, that shot's own error comes on top.
        if (in_new_shot := new.remoteness.is_new_shot).any() and not self.has_own_variance:
            shots = new.of(in_new_shot)
            signal, error, noise = self.stations[Kind.SHOT].expected(shots.rings, shots.remoteness, None)
            share = (error - noise).sum(axis=1) / (signal.sum(axis=1) + 1e-300)
            energies[1, in_new_shot] += share[:, None] * guessed[in_new_shot]
        return energies

    def arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"has_own_variance": self.has_own_variance}
        for group in ("stations", "local", "offsets"):
            for kind, model in getattr(self, group).items():
                arrays |= {f"{group}.{kind.name}.{name}": values for name, values in vars(model).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "ErrorModels":
        def read(group: str, model: Any) -> dict[Kind, Any]:
            names = {kind: [f"{group}.{kind.name}.{each.name}" for each in fields(model)] for kind in Kind}
            return {kind: model(*(arrays[name] for name in own)) for kind, own in names.items() if own[0] in arrays}

        groups = read("stations", ErrorModel), read("local", LocalErrors), read("offsets", ExtrapolationErrors)
        return cls(*groups, bool(arrays["has_own_variance"]))
