"""Pairs of points in two thin shells of a cone, by their separation. Both integral constraints are sums over those."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.window.seeing.cone import Cone
from pcov.window.seeing.transforms import Grids, hats
from pcov.window.separations import even_legendre

_GROUPS = 8  # of pairs of shells that are equally far apart, by their distance
_RANK = 5  # the products that stand for a function of two chords
_PHASE, _GROWTH = 0.45, 0.015  # a step in s is this over k_max, or this share of s if that is more
_NEAREST = 0.1  # of the mean distance. Nearer shells count as that far, so that a stray has no more than its share


class BetweenShells(NamedTuple):
    """For each pair of shells, and each separation s."""

    squared_chord: np.ndarray  # [pair, s]. It is negative where s is less than the shells are apart
    ends: np.ndarray  # [pair, L, s]: 𝓛_L

    @classmethod
    def of(cls, r1: np.ndarray, r2: np.ndarray, s: np.ndarray, orders: range) -> "BetweenShells":
        r1, r2 = r1[:, None], r2[:, None]
        squared_chord = (s**2 - (r2 - r1) ** 2) / (r1 * r2)
        mu1 = (r2 - r1 - r2 * squared_chord / 2) / s
        mu2 = (r2 - r1 + r1 * squared_chord / 2) / s
        first, second = (even_legendre(mu.clip(-1, 1).astype(np.float32), len(orders)) for mu in (mu1, mu2))
        return cls(squared_chord, ((first + second) / 2).swapaxes(0, 1))

    def weighted(self, cone: Cone, in_rings: np.ndarray) -> np.ndarray:
        """[pair, L, s]: 𝓛_L times a function of the chord."""
        at_chords = cone.at(np.sqrt(np.abs(self.squared_chord)), in_rings) * (self.squared_chord > 0)
        return self.ends * at_chords[:, None].astype(np.float32)


def separations(grids: Grids) -> np.ndarray:
    """Coarser than the grids' own, as all but the Bessel functions vary slowly."""
    return growing_steps(max(_PHASE / grids.k_max, grids.s_step), grids.s[-1])


def growing_steps(least: float, widest: float) -> np.ndarray:
    s = [0.0]
    while s[-1] < widest:
        s.append(s[-1] + max(least, _GROWTH * s[-1]))
    return np.array([1e-6 * s[1], *s[1:]])  # a pair needs a direction


def pairs_of_shells(cone: Cone, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """r₁ < r₂, and each pair's share of all the pairs of points, in both orders.

    They are apart by the middle of each step of s, so that each s has just those that are less far apart.
    """
    width, ends = cone.distance[1] - cone.distance[0], cone.at_both_ends
    found = []
    for apart, step in zip((s[1:] + s[:-1]) / 2, np.diff(s), strict=True):
        farther = [np.interp(cone.distance + apart, cone.distance, each, right=0) for each in ends[::-1]]
        share = np.sum(ends * farther, axis=0) * width * step  # either end may be the nearer
        if not share.any():
            continue
        product = held_distance(cone, cone.distance) * held_distance(cone, cone.distance + apart)
        group = (_GROUPS * (np.cumsum(share) - share / 2) / share.sum()).astype(int)
        in_group = np.bincount(group, share)
        # The mean of 1/(r₁r₂)² is the one that counts at small angles.
        weighted = np.bincount(group, share / product**2)
        found += [(apart, np.sqrt(a / b), a) for a, b in zip(in_group, weighted, strict=True) if a > 0]
    apart, product, share = np.array(found).T
    r1 = np.sqrt(product + apart**2 / 4) - apart / 2
    return r1, r1 + apart, share


def equal_shares(distance: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """So many distances, each in the middle of an equal share of the weight. The given ones are evenly spaced."""
    outer_edges = distance + (distance[1] - distance[0]) / 2
    return np.interp((np.arange(count) + 0.5) / count, np.cumsum(weights) / weights.sum(), outer_edges)


def held_distance(cone: Cone, distance: np.ndarray) -> np.ndarray:
    return np.maximum(distance, _NEAREST * np.average(cone.distance, weights=cone.radial))


def as_products(of_two_chords: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Its largest terms, strength × pattern(χ) × pattern(χ')."""
    strengths, patterns = np.linalg.eigh(of_two_chords)
    for index in np.argsort(-np.abs(strengths))[:_RANK]:
        yield float(strengths[index]), patterns[:, index]


def summed_products(weighted: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """[L, s, ℓ', s']: the sum of share × weighted(L, s) × weighted(ℓ', s'), over the first axis of both."""
    count, orders, steps = weighted.shape
    seen_side = weighted.reshape(count, -1)
    model_side = weighted[:, : len(MULTIPOLES)].reshape(count, -1) * shares[:, None].astype(weighted.dtype)
    return (seen_side.T @ model_side).reshape(orders, steps, len(MULTIPOLES), steps)


def in_fourier_space(products: np.ndarray, s: np.ndarray, grids: Grids) -> np.ndarray:
    """[L, k, ℓ', node]: (2L+1) i^L ∫ 2s ds j_L(ks) ∫ 2s' ds' products ξ_ℓ'(s')."""
    two_s_ds = hats(s, grids.s).multiply((2 * grids.s * grids.s_step)[:, None]).tocsr()  # [fine s, s]
    model = [two_s_ds.T @ xi for xi in grids.xi]  # each is [s', node]
    found = np.empty((len(products), len(grids.k), len(MULTIPOLES), len(grids.nodes)))
    for index, of_order in enumerate(products):
        seen = grids.to_multipole(2 * index) @ two_s_ds  # [k, s]
        for multipole, xi in enumerate(model):
            found[index, :, multipole] = seen @ of_order[:, multipole] @ xi
    return found
