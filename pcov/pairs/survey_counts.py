"""The counts of Landy and Szalay's estimator, for a survey.

DD is exact, and so are DR and RR if their pairs are few, and DR's close pairs. The rest come from spherical harmonics,
and lack the part of the randoms' noise that is finer than those resolve.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcov.pairs.band_limited import band_limited, resolved_bins
from pcov.pairs.counts import CLOSE, FARTHEST, MU_BINS, S_STEP, PairCounts, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.harmonics import ShellGrid, ShellHarmonics, SkyExtent, equatorial_axes
from pcov.pairs.resolution import finest_grid, serves
from pcov.parallel.group import SOLO, Group

_FEW = 2e8  # pairs, which are counted in about the least time that harmonics take
_FEW_OF_DR = 1e9  # which holds nearly all the noise that harmonics lack, and so is worth a few seconds
# With fewer neighbours than this within the farthest separation, the galaxies' errors are mostly shot noise.
# Then the randoms' noise matters most, and DR costs least, so it is counted.
_SPARSE = 2000
_NEAR = 4  # spacings, within which the holes of a mask would ring
_MOST_AT_ONCE = 8_000_000  # randoms that are counted directly, which takes about 100 bytes for each
_SAMPLE, _SEED = 4000, 0


class _Resolved(NamedTuple):
    """RR from harmonics alone."""

    grid: ShellGrid
    counts: np.ndarray
    bins: np.ndarray  # whether each is resolved


class CountedRandoms:
    """Randoms, and whatever has been found of them alone, so that mocks can share it."""

    def __init__(self, catalogue: PointSet) -> None:
        self.catalogue = catalogue
        self._smooth: dict[float, _Resolved | None] = {}
        self._direct: dict[float, np.ndarray] = {}
        self._harmonics: ShellHarmonics | None = None

    def pairs(self, reach: float, group: Group = SOLO) -> np.ndarray:
        """RR, as `on_the_sky` gives it. It is zero in a bin that holds no pair, or that is not resolved."""
        if (smooth := self._from_harmonics(reach, group)) is None:
            return self._directly(reach, group).copy()
        close = self._directly(_handover(smooth), group)
        return np.vstack([close, (smooth.counts * smooth.bins)[len(close) :]])

    def is_resolved(self, reach: float, group: Group = SOLO) -> np.ndarray:
        """[s, |μ|]. A bin is not if it comes from harmonics, and the survey's pairs run out there or before it."""
        is_resolved = np.ones((_bins(reach), MU_BINS), bool)
        if smooth := self._from_harmonics(reach, group):
            far = slice(_bins(_handover(smooth)), None)
            is_resolved[far] = smooth.bins[far]
        return is_resolved

    def pairs_with(self, galaxies: PointSet, reach: float, group: Group = SOLO) -> np.ndarray:
        """DR, as `on_the_sky` gives it."""
        return self._cross_pairs(galaxies, reach, group)[0]

    def shares_with(
        self, galaxies: PointSet, reach: float, group: Group, exact_dr: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """DR and RR, each over the weight of all its pairs."""
        smooth = self._from_harmonics(reach, group)
        dr, fine = self._cross_pairs(galaxies, reach, group, exact_dr)
        weight = galaxies.weights.sum(dtype=float) * self.catalogue.weights.sum(dtype=float)
        if smooth is None or fine is None or not smooth.bins[: len(fine)].all():
            return dr / weight, self.pairs(reach, group) / self.catalogue.weight_of_pairs
        # (X23): close pairs feel the holes of a mask, in RR as in DR. To count RR's own would nearly double the time.
        rr = smooth.counts * smooth.bins / self.catalogue.weight_of_pairs
        rr[: len(fine)] += fine / weight
        return dr / weight, rr.clip(0)

    def forget_harmonics(self) -> None:
        """They are large, and only DR needs them again."""
        self._harmonics = None

    def _cross_pairs(
        self, galaxies: PointSet, reach: float, group: Group, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """DR, and what the harmonics lack of its close pairs, if it is on the grid that RR has."""
        count = len(galaxies.weights)
        is_sparse = count * self._share_within(FARTHEST) < _SPARSE
        if exact or is_sparse or count * self._count * self._share_within(reach) <= _FEW_OF_DR:
            return self._directly_with(galaxies, reach, group), None
        extent, own_grid = SkyExtent.of(galaxies, self._axes), finest_grid(self._extent, self._count, reach)
        both = SkyExtent.around([extent, self._extent])
        grid = own_grid if serves(own_grid, both, reach) else finest_grid(both, self._count, reach)
        close = self._directly_with(galaxies, min(max(_near(grid), CLOSE), reach), group)
        if len(close) == _bins(reach):
            return close, None
        of_randoms = self._harmonics_on(grid, group)
        smooth = band_limited(ShellHarmonics.of(galaxies, self._axes, extent, grid, group), of_randoms, reach, group)
        fine = close - smooth[: len(close)] if grid.spacing == own_grid.spacing else None
        return np.vstack([close, smooth[len(close) :]]), fine

    def _from_harmonics(self, reach: float, group: Group) -> _Resolved | None:
        """None if the pairs are all few or close."""
        if reach not in self._smooth:
            found = None
            are_many = self._count**2 / 2 * self._share_within(reach) > _FEW
            if are_many and _near(grid := finest_grid(self._extent, self._count, reach)) < reach:
                counts = band_limited(self._harmonics_on(grid, group), None, reach, group)
                found = _Resolved(grid, counts, resolved_bins(counts, grid.spacing))
            self._smooth[reach] = found
        return self._smooth[reach]

    @property
    def _count(self) -> int:
        return len(self.catalogue.weights)

    @cached_property
    def _axes(self) -> np.ndarray:
        return equatorial_axes(self.catalogue)

    @cached_property
    def _extent(self) -> SkyExtent:
        return SkyExtent.of(self.catalogue, self._axes)

    def _harmonics_on(self, grid: ShellGrid, group: Group) -> ShellHarmonics:
        if self._harmonics is None or self._harmonics.grid != grid:
            self.forget_harmonics()
            self._harmonics = ShellHarmonics.of(self.catalogue, self._axes, self._extent, grid, group)
        return self._harmonics

    @cached_property
    def _shares(self) -> np.ndarray:
        rows = np.random.default_rng(_SEED).choice(self._count, min(_SAMPLE, self._count), replace=False)
        pairs = on_the_sky(PointSet(self.catalogue.positions[rows], np.ones(len(rows))), None, FARTHEST)
        return np.cumsum(pairs.sum(axis=1)) / len(rows) ** 2

    def _share_within(self, reach: float) -> float:
        """Of all pairs, roughly."""
        return float(self._shares[: _bins(reach)][-1])

    def _parts(self) -> Iterator[PointSet]:
        """Drawn at random, since the rows may be in any order."""
        if self._count <= _MOST_AT_ONCE:
            yield self.catalogue
            return
        parts = self._count // _MOST_AT_ONCE + 1
        part_of = np.random.default_rng(_SEED).integers(parts, size=self._count, dtype=np.uint16)
        for part in range(parts):
            rows = np.flatnonzero(part_of == part)
            yield PointSet(self.catalogue.positions[rows], self.catalogue.weights[rows])

    def _directly_with(self, galaxies: PointSet, reach: float, group: Group) -> np.ndarray:
        return np.sum([on_the_sky(galaxies, part, reach, group) for part in self._parts()], axis=0)

    def _directly(self, reach: float, group: Group) -> np.ndarray:
        """RR without the pairs between parts. Every random counts, so its smooth noise still cancels that of DR."""
        if reach not in self._direct:
            found = [(on_the_sky(part, None, reach, group), part.weight_of_pairs) for part in self._parts()]
            counts, weights = zip(*found, strict=True)
            self._direct[reach] = np.sum(counts, axis=0) * (self.catalogue.weight_of_pairs / sum(weights))
        return self._direct[reach]


def _bins(separation: float) -> int:
    return round(separation / S_STEP)


def _near(grid: ShellGrid) -> float:
    return S_STEP * _bins(_NEAR * grid.spacing)


def _handover(smooth: _Resolved) -> float:
    """Within which RR is counted. No bin of the close pairs may be lost, as the spectrum past the mesh needs them."""
    least = 0.0 if smooth.bins[: _bins(CLOSE)].all() else min(CLOSE, S_STEP * len(smooth.counts))
    return max(_near(smooth.grid), least)


def survey_counts(
    galaxies: PointSet,
    randoms: CountedRandoms,
    shifted: PointSet | None,
    reach: float,
    group: Group = SOLO,
    exact_dr: bool = False,
) -> PairCounts:
    """Every rank of the group holds the whole catalogues, and gets the whole result.

    Nearly all the noise that harmonics lack is DR's. With n randoms a galaxy, `exact_dr` takes 2n times as long as DD.
    """
    dd = on_the_sky(galaxies, None, reach, group)
    if shifted is None:
        partners = randoms
        ds, ss = randoms.shares_with(galaxies, reach, group, exact_dr)
        rr = ss
    else:
        rr = randoms.pairs(reach, group) / randoms.catalogue.weight_of_pairs
        randoms.forget_harmonics()
        partners = CountedRandoms(shifted)
        ds, ss = partners.shares_with(galaxies, reach, group, exact_dr)

    # A bin that is not resolved is left out of every count, so that a wider bin which includes it stays unbiased.
    kept, scale = randoms.is_resolved(reach, group) & partners.is_resolved(reach, group), galaxies.weight_of_pairs
    return PairCounts(
        kept * dd, scale, unclustered=kept * scale * (2 * ds - ss), randoms=kept * scale * rr, is_exact=exact_dr
    )
