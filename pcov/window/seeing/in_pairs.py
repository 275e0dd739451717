"""What the integral constraints take from the pairs at each s and μ, where the line of sight is a pair's midpoint.

Each acts on ξ_ℓ'(s') at the separations `S`. The formulas are in docs/method-correlation.md.
"""

from typing import NamedTuple

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.window.convolution import MONOPOLE, S
from pcov.window.seeing.cone import Cone
from pcov.window.seeing.shells import BetweenShells, as_products, equal_shares, growing_steps, held_distance
from pcov.window.seeing.smoothing import overlap_at
from pcov.window.seeing.transforms import hats
from pcov.window.seeing.uneven import AroundPoints
from pcov.window.seeing.view import Overlap

# The constraints vary slowly, but for the radial one near μ = 0. They are found at these, and interpolated.
NODES_OF_S = np.concatenate([np.geomspace(4, 40, 14, endpoint=False), np.arange(40, 209, 8)])  # Mpc/h
NODES_OF_MU = np.linspace(0, 1, 25) ** 1.5
_RADIAL_SAMPLE, _UNEVEN_SAMPLE = 6, 32  # the pairs that stand for all those at one node
_FINEST_STEP = 0.5  # of s', in Mpc/h
_OF_THE_MODEL = range(0, MULTIPOLES[-1] + 1, 2)
_STEPS_OF_S = S * np.log(S[1] / S[0])


class _SampledPairs(NamedTuple):
    """Each is [μ, pair]."""

    r1: np.ndarray
    r2: np.ndarray
    chord: np.ndarray

    @classmethod
    def about(cls, midpoint: np.ndarray, s: float) -> "_SampledPairs":
        """From the distances of their midpoints."""
        along = midpoint * s * NODES_OF_MU[:, None]
        r1, r2 = (np.sqrt(midpoint**2 + s**2 / 4 + sign * along).clip(_FINEST_STEP) for sign in (-1, 1))
        return cls(r1, r2, np.sqrt(np.abs(s**2 - (r2 - r1) ** 2) / (r1 * r2)))

    @classmethod
    def of(cls, cone: Cone, s: float, count: int) -> "_SampledPairs":
        """Equation (X35). Each stands for an equal share of the survey's pairs at this s and its μ."""
        every = cls.about(midpoint := held_distance(cone, cone.distance), s)
        first, second = (np.interp(r, cone.distance, cone.radial, 0, 0) / r**2 for r in (every.r1, every.r2))
        weights = midpoint**2 * first * second * cone.at(every.chord, cone.pairs)
        weights[~weights.any(axis=1)] = cone.radial  # the survey has no such pairs, and so no row weighs them
        sampled = np.array([equal_shares(cone.distance, each, count) for each in weights])
        return cls.about(held_distance(cone, sampled), s)

    def over_all(self, cone: Cone, in_rings: np.ndarray) -> np.ndarray:
        """A function of the chord, over t(χ)."""
        pairs = cone.at(self.chord, cone.pairs)
        return np.divide(cone.at(self.chord, in_rings), pairs, out=np.zeros_like(pairs), where=pairs > 0)


def variance_of_mean(overlap: Overlap) -> np.ndarray:
    """[ℓ', S]: σ² of equation (X31), which is the mean of ξ over all the survey's pairs."""
    return overlap_at(overlap, S)[:, MONOPOLE].T * 4 * np.pi * S**2 * _STEPS_OF_S / overlap.integral


def removed_unevenly(cone: Cone, widest_pair: float, weights: np.ndarray) -> np.ndarray:
    """[row, ℓ', S]: the second term of equation (X31), from `weights`[row, node of s, node of μ]."""
    s_prime = growing_steps(_FINEST_STEP, widest_pair)
    around = AroundPoints.of(cone, s_prime, _OF_THE_MODEL)
    removed = np.zeros((len(weights), len(MULTIPOLES), len(s_prime)))
    for s, of_rows in _used_nodes(weights):
        pairs = _SampledPairs.of(cone, s, _UNEVEN_SAMPLE)
        both_ends = sum(hats(around.distances, r.ravel()).toarray() for r in (pairs.r1, pairs.r2))
        at_distances = np.reshape(both_ends, (*pairs.chord.shape, -1))  # [μ, pair, distance]
        removed += np.tensordot(of_rows @ at_distances.mean(axis=1), around.by_distance, 1)
        for strength, pattern, of_pattern in around.over_the_sky:
            on_the_sky = strength * pairs.over_all(cone, pattern)[..., None]
            removed += np.tensordot(of_rows @ np.mean(on_the_sky * at_distances, axis=1), of_pattern, 1)
    return _integrated(removed, s_prime)


def removed_by_shells(cone: Cone, widest_pair: float, weights: np.ndarray) -> np.ndarray:
    """The same for the clustering in equation (X32)."""
    s_prime = growing_steps(_FINEST_STEP, widest_pair)
    patterns = list(as_products(2 * cone.triples - np.outer(cone.pairs, cone.pairs)))
    removed = np.zeros((len(weights), len(MULTIPOLES), len(s_prime)))
    for s, of_rows in _used_nodes(weights):
        pairs = _SampledPairs.of(cone, s, _RADIAL_SAMPLE)
        between = BetweenShells.of(pairs.r1.ravel(), pairs.r2.ravel(), s_prime, _OF_THE_MODEL)
        for strength, pattern in patterns:
            # Each dχ'² is 2s' ds' / r₁r₂.
            of_pairs = strength * pairs.over_all(cone, pattern) / (pairs.r1 * pairs.r2) / _RADIAL_SAMPLE
            in_rows = (of_rows[..., None] * of_pairs).reshape(len(weights), -1)
            removed += np.tensordot(in_rows, between.weighted(cone, pattern), 1)
    return _integrated(removed, s_prime)


def within_one_shell(cone: Cone, s: np.ndarray) -> np.ndarray:
    """[s]: the coefficient of δ_D(μ) in equation (X32). It is the pairs of one shell, over all those at μ = 0."""
    r = held_distance(cone, cone.distance)[:, None]
    in_one_shell = cone.radial[:, None] * cone.of_noise_at(s / r) / r**2
    apart_per_mu = s * np.sqrt(np.maximum(1 - (s / r / 2) ** 2, 0))
    in_two_shells = 2 * cone.at_both_ends.prod(axis=0) @ (cone.at(s / r, cone.pairs) / r**2 * apart_per_mu)
    return np.divide(in_one_shell.sum(axis=0), in_two_shells, out=np.zeros(len(s)), where=in_two_shells > 0)


def _used_nodes(weights: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Each s, with its weights as [row, μ]."""
    return [(s, each) for s, each in zip(NODES_OF_S, weights.swapaxes(0, 1), strict=True) if each.any()]


def _integrated(removed: np.ndarray, s_prime: np.ndarray) -> np.ndarray:
    """[row, ℓ', S]: what gives ∫ 2s' ds' removed ξ_ℓ'(s')."""
    on_fine_steps = removed.reshape(-1, len(s_prime)) @ hats(s_prime, S).T
    return on_fine_steps.reshape(*removed.shape[:2], -1) * 2 * S * _STEPS_OF_S * (s_prime[-1] >= S)
