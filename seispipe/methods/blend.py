"""Weighing any number of predictors on held-out traces. They err differently, so a blend beats each of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from seispipe.methods.scores import power

# The shares are fitted at these quantiles of the offsets, so that the weak far traces have shares of their own.
OFFSET_KNOTS = (0.02, 0.3, 0.8)
# A trace's weight falls with this power of its error's energy, so that the weak traces have their say.
LEVELLING = 0.25
# On a raw line a few traces beside the source hold nearly all the energy, and every trace counts alike.
RAW_LEVELLING = 1.0
# Predictors shrink what they are unsure of, so a mixture may be turned up by this share, or less after a hard trial.
MOST_RAISED = 0.1
# A trace is made from at least this part of the shares.
LEAST_GIVEN = 0.1
# Between two predictors, shares as small as this say nothing.
TIE_BREAK = 0.05


class HeldOutGuesses(NamedTuple):
    """Each predictor's `guesses` at held-out `records`, which count by their `weights`. All are as (trace, slice)."""

    guesses: Sequence[np.ndarray]
    records: np.ndarray
    weights: np.ndarray
    distances: np.ndarray
    in_gap: np.ndarray


@dataclass(frozen=True, eq=False)
class Blend:
    """Each predictor's `shares`, as (in a wide gap or not, knot, slice, predictor), at the offsets `knots`."""

    knots: np.ndarray
    shares: np.ndarray

    @classmethod
    def even(cls, shares: Sequence[float] | np.ndarray, slices: int) -> "Blend":
        return cls(np.zeros(1), np.broadcast_to(np.array(shares, np.float32), (2, 1, slices, len(shares))))

    @classmethod
    def fit(cls, held: HeldOutGuesses, nearness: np.ndarray | float = 1.0, levelling: float = LEVELLING) -> "Blend":
        """Find the shares that predict the held-out traces best.

        A trace counts by its `nearness`, which is low if it is harder to predict than a new one.
        """
        knots = np.unique(np.quantile(held.distances, OFFSET_KNOTS))
        parts = _parts(knots, held.distances, held.in_gap)
        # A knot that few traces lie near goes by the others of its kind, and a kind that the trial lacks by the other.
        parts = parts + 1e-3 * np.repeat(parts.reshape(-1, 2, len(knots)).sum(axis=2), len(knots), axis=1) + 1e-9
        missed = np.min([np.vecdot(power(guess - held.records), held.weights) for guess in held.guesses], axis=0)
        trace_weights = nearness / (missed + 1e-3 * np.median(missed) + 1e-300) ** levelling
        parts = parts * trace_weights[:, None]
        products = _error_products(held, parts)
        # The held-out block lies in one place, whose events may be unlike those in the gap. So the ordinary traces
        # have an equal say in a gap's shares.
        least = np.diagonal(products, 0, 2, 3)[..., :-1].min(axis=2)
        products /= (least + 1e-9 * products[..., -1, -1] + 1e-300)[..., None, None]
        products[len(knots) :] += products[: len(knots)]
        shares = _best_shares(products.reshape(-1, *products.shape[2:]), 1 + MOST_RAISED * np.mean(nearness) ** 2)
        return cls(knots, np.reshape(shares, (2, len(knots), -1, len(held.guesses))).astype(np.float32))

    @classmethod
    def with_one_alone(cls, predictor: int, alone: np.ndarray, held: HeldOutGuesses, nearness: np.ndarray) -> "Blend":
        """Fit a blend in which only one `predictor` has a share in the slices that are marked `alone`."""
        is_allowed = ~alone[:, None] | (np.arange(len(held.guesses)) == predictor)
        guesses = [guess * allowed for guess, allowed in zip(held.guesses, is_allowed.T, strict=True)]
        fitted = cls.fit(held._replace(guesses=guesses), nearness)
        return cls(fitted.knots, fitted.shares * is_allowed)

    def among(self, is_member: np.ndarray) -> "Blend":
        """Return the same blend among more predictors, of which these are its own."""
        shares = np.zeros((*self.shares.shape[:-1], len(is_member)), np.float32)
        shares[..., is_member] = self.shares
        return Blend(self.knots, shares)

    def mean_shares(self, energies: np.ndarray) -> np.ndarray:
        """Return each predictor's share outside wide gaps, over the knots and over slices of these `energies`."""
        totals = energies @ self.shares[0].mean(axis=0)
        return totals / (totals.sum() or 1)

    def needs(self, predictor: int, slices: Sequence[int] | np.ndarray) -> bool:
        return bool(self.shares[:, :, slices, predictor].any())

    def share_against(self, predictor: int, other: int, distances: np.ndarray, slices: Sequence[int]) -> np.ndarray:
        """Return a predictor's share in a blend with just one `other`, as (trace, slice).

        Where neither predicts anything, it is the other's.
        """
        own, others = (self.shares[0][:, slices, each] for each in (predictor, other))
        parts = _parts(self.knots, distances, np.zeros(len(distances), bool))[:, : len(self.knots)]
        return (parts @ (own / (own + others + TIE_BREAK))).astype(np.float32)

    def shares_in(self, held: HeldOutGuesses) -> np.ndarray:
        """Return each predictor's share in these traces by energy, as (slice, predictor). Rows add up to 1 or 0."""
        energies = _parts(self.knots, held.distances, held.in_gap).T @ (power(held.records) * held.weights)
        shares = np.einsum("ks,ksp->sp", energies, self.shares.reshape(-1, *self.shares.shape[2:]))
        return shares / (shares.sum(axis=1, keepdims=True) + 1e-300)

    def __call__(
        self, guesses: Mapping[int, np.ndarray], distances: np.ndarray, in_gap: np.ndarray, slices: Sequence[int]
    ) -> np.ndarray:
        """Blend the predictors' guesses at some `slices`, which are as (trace, slice) under each predictor's number.

        Where a predictor could not predict a trace, the others take up its share. If they have next to none, the
        first predictor does.
        """
        parts = _parts(self.knots, distances, in_gap)
        shares = self.shares[:, :, slices].reshape(parts.shape[1], len(slices), -1)
        blended, given = (np.zeros((len(distances), len(slices)), kind) for kind in (np.complex64, np.float32))
        for predictor, guess in guesses.items():
            share = (parts @ shares[..., predictor]) * (guess != 0)
            blended += share * guess
            given += share
        wanted = parts @ shares.sum(axis=2)
        if 0 in guesses:
            share = np.maximum(LEAST_GIVEN * wanted - given, 0) * (guesses[0] != 0)
            blended += share * guesses[0]
            given += share
        blended *= np.divide(wanted, given, np.zeros_like(given), where=given > 1e-6)
        return blended


def _error_products(held: HeldOutGuesses, parts: np.ndarray) -> np.ndarray:
    """Return the inner products of the predictors' errors and, last, the records, as (part, slice, row, column)."""
    products = np.empty((parts.shape[1], held.records.shape[1], *[len(held.guesses) + 1] * 2))
    for at, records in enumerate(held.records.T.astype(complex)):
        columns = np.column_stack([*(guess[:, at] - records for guess in held.guesses), records])
        by_trace = (columns[:, :, None] * columns[:, None].conj()).real
        products[:, at] = np.tensordot(parts.T * held.weights[:, at], by_trace, 1)
    return products


def _best_shares(products: np.ndarray, largest_gain: float) -> np.ndarray:
    """Return the mixture with the least error for each of `_error_products`. It fades where it predicts little."""
    errors, with_records, signal = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
    least = np.diagonal(errors, 0, 1, 2).min(axis=1) + 1e-12 * products.max(axis=(1, 2)) + 1e-300
    values, vectors = np.linalg.eigh(errors / least[:, None, None])
    # The last row of each system asks for a sum of 1. Its weight changes only the scale of the answer.
    systems = np.pad(np.sqrt(values.clip(0))[..., None] * vectors.mT, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    wanted = np.eye(systems.shape[1])[-1]
    mixtures = np.array([nnls(system, wanted)[0] for system in systems])
    mixtures /= mixtures.sum(axis=1, keepdims=True)
    overlap = signal + np.vecdot(mixtures, with_records)
    energy = 2 * overlap - signal + np.einsum("sp,spq,sq->s", mixtures, errors, mixtures)
    gains = np.divide(overlap, energy, np.ones(len(signal)), where=(signal > 0) & (energy > 0))
    return mixtures * gains.clip(0, largest_gain)[:, None]


def _parts(knots: np.ndarray, distances: np.ndarray, in_gap: np.ndarray) -> np.ndarray:
    """Return each trace's part in each knot of the ordinary traces, and then in each of those in a wide gap."""
    hats = np.column_stack([np.interp(distances, knots, row) for row in np.eye(len(knots))]).astype(np.float32)
    return np.hstack([hats * ~in_gap[:, None], hats * in_gap[:, None]])
