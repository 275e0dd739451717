"""The triangles of a bispectrum: every three bins whose centres close."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcov.binning import EDGE_TOLERANCE, Edges, check_rising, first_empty_bin, first_shells, reach, snapped
from pcov.errors import SettingsError

KEY = "bins.triangles"
_MOST_BINS = 200  # their triangles' matrix would take terabytes


class Leg(NamedTuple):
    """The triangles that have a leg in one bin. Each array has an entry for each of them."""

    triangles: np.ndarray  # their places
    rests: np.ndarray  # the place of the other two legs among `Triangles.rests`
    times: np.ndarray  # how many of its three legs are in this bin


@dataclass(frozen=True)
class Triangles:
    edges: tuple[float, ...]  # of the legs' bins, in k_f

    @classmethod
    def of(cls, edges: Edges, hard: Edges | None = None) -> "Triangles":
        """The spectrum is measured in the `hard` bins, which are by default the same."""
        check_rising(KEY, edges)
        edges = snapped(edges)
        if len(edges) - 1 > _MOST_BINS:
            raise SettingsError(
                f"{KEY} has {len(edges) - 1:,} bins, whose triangles are more rows than any memory holds: widen them"
            )
        if (empty := first_empty_bin(edges)) is not None:
            raise SettingsError(
                f"{KEY}: the bin from {edges[empty]:g} to {edges[empty + 1]:g} has no mode of the box, and so no "
                "closed triangle: widen it (edges are in units of k_f = 2 pi / L, not h/Mpc)"
            )
        if hard is not None:
            check_rising("bins.hard", hard)
            if first_shells(snapped(hard))[-1] < first_shells(edges)[-1]:
                raise SettingsError(
                    f"{KEY} goes to {edges[-1]:g} k_f, but bins.hard ends at {hard[-1]:g}, and every leg needs its "
                    "power: raise bins.hard, or remove it to give it the triangles' edges"
                )
        return cls(tuple(edges.tolist()))

    def require_on(self, nmesh: int) -> None:
        """On a coarser mesh, a user's own estimator would count triangles that close only up to its period."""
        if 3 * ((last := self.edges[-1]) - EDGE_TOLERANCE) > nmesh:
            raise SettingsError(
                f"{KEY}: legs up to {last:g} k_f alias on a {nmesh}^3 mesh, where three of them can add up to the "
                f"mesh's period. End them at {nmesh / 3:.4g} k_f or below, or use {math.ceil(3 * last):,} cells a side "
                "or more"
            )

    def __len__(self) -> int:
        return len(self.bins)

    @property
    def leg_bins(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def reaches(self) -> list[int]:
        """The largest component of any mode of each bin."""
        return [reach(end) for end in first_shells(self.edges)[1:].tolist()]

    @cached_property
    def bins(self) -> np.ndarray:
        """[triangle, leg]: all i ≤ j ≤ l whose centres close, flat ones too, with l running fastest."""
        centres = np.add(self.edges[:-1], self.edges[1:]) / 2
        i, j, l = np.ogrid[: len(centres), : len(centres), : len(centres)]  # noqa: E741
        return np.argwhere((i <= j) & (j <= l) & (centres[l] <= centres[i] + centres[j] + EDGE_TOLERANCE))

    @property
    def symmetry(self) -> np.ndarray:
        """[triangle]: 6 if its three legs share a bin, 2 if two do, and else 1."""
        return np.array([1, 2, 6])[(np.diff(self.bins) == 0).sum(axis=1)]

    @cached_property
    def rests(self) -> np.ndarray:
        """[rest, 2]: every two bins i ≤ j. A leg's *rest* is the product of its triangle's other two fields."""
        return np.column_stack(np.triu_indices(self.leg_bins))

    def rest_of(self, bins: np.ndarray) -> np.ndarray:
        """The places among those of any [..., (i, j)]."""
        places = np.zeros((self.leg_bins,) * 2, int)
        places[tuple(self.rests.T)] = np.arange(len(self.rests))
        return places[bins[..., 0], bins[..., 1]]

    @cached_property
    def legs(self) -> list[Leg]:
        """For each bin."""
        legs = []
        for own in range(self.leg_bins):
            is_own = self.bins == own
            triangles = np.flatnonzero(is_own.any(axis=1))
            others = np.array([[1, 2], [0, 2], [0, 1]])[is_own[triangles].argmax(axis=1)]
            rests = self.rest_of(np.take_along_axis(self.bins[triangles], others, axis=1))
            legs.append(Leg(triangles, rests, is_own[triangles].sum(axis=1)))
        return legs
