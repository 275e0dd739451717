"""The counts of Landy and Szalay's estimator, for a survey.

DD is exact, and so are DR and RR if their pairs are few, and DR's close pairs. The rest come from spherical harmonics,
and lack the part of the randoms' noise that is finer than those resolve.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import repeat
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pcov.pairs.band_limited import band_limited, resolved_bins
from pcov.pairs.counts import CLOSE, FARTHEST, MU_BINS, S_STEP, PairCounts, PointSet, pair_weight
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


class _Found(NamedTuple):
    """RR with one set of randoms, by its reach."""

    smooth: dict[float, _Resolved | None]
    direct: dict[float, np.ndarray]


class CountedRandoms:
    """Randoms, and whatever has been found of them without galaxies, so that mocks can share it.

    RR is within these randoms, or between them and an `other` sample's.
    """

    def __init__(self, catalogue: PointSet) -> None:
        self.catalogue = catalogue
        self._found = WeakKeyDictionary[CountedRandoms, _Found]()
        self._harmonics: ShellHarmonics | None = None

    def pairs(self, reach: float, group: Group = SOLO, other: "CountedRandoms | None" = None) -> np.ndarray:
        """RR, as `on_the_sky` gives it. It is zero in a bin that holds no pair, or that is not resolved."""
        if (smooth := self._from_harmonics(reach, group, other)) is None:
            return self._directly(reach, group, other).copy()
        close = self._directly(_handover(smooth), group, other)
        return np.vstack([close, (smooth.counts * smooth.bins)[len(close) :]])

    def is_resolved(self, reach: float, group: Group = SOLO, other: "CountedRandoms | None" = None) -> np.ndarray:
        """[s, |μ|]. A bin is not if it comes from harmonics, and the survey's pairs run out there or before it."""
        is_resolved = np.ones((_bins(reach), MU_BINS), bool)
        if smooth := self._from_harmonics(reach, group, other):
            far = slice(_bins(_handover(smooth)), None)
            is_resolved[far] = smooth.bins[far]
        return is_resolved

    def pairs_with(self, galaxies: PointSet, reach: float, group: Group = SOLO, exact: bool = False) -> np.ndarray:
        """DR, as `on_the_sky` gives it."""
        return self._cross_pairs(galaxies, reach, group, exact)[0]

    def shares_with(
        self, galaxies: PointSet, reach: float, group: Group, exact_dr: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """DR and RR, each over the weight of all its pairs."""
        smooth = self._from_harmonics(reach, group)
        dr, fine = self._cross_pairs(galaxies, reach, group, exact_dr)
        weight = pair_weight(galaxies, self.catalogue)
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
        self, galaxies: PointSet, reach: float, group: Group, exact: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """DR, and what the harmonics lack of its close pairs, if it is on the grid that RR has."""
        count = len(galaxies.weights)
        is_sparse = count * self._share_within(FARTHEST) < _SPARSE
        if exact or is_sparse or count * self._count * self._share_within(reach) <= _FEW_OF_DR:
            return self._directly_with(galaxies, reach, group), None
        extent = SkyExtent.of(galaxies, self._axes)
        grid = self._grid_with(extent, reach)
        close = self._directly_with(galaxies, min(max(_near(grid), CLOSE), reach), group)
        if len(close) == _bins(reach):
            return close, None
        smooth = self._smoothly_with(galaxies, extent, grid, reach, group)
        fine = close - smooth[: len(close)] if grid.spacing == self._own_grid(reach).spacing else None
        return np.vstack([close, smooth[len(close) :]]), fine

    def _found_with(self, other: "CountedRandoms | None") -> _Found:
        return self._found.setdefault(other or self, _Found({}, {}))

    def _from_harmonics(self, reach: float, group: Group, other: "CountedRandoms | None" = None) -> _Resolved | None:
        """None if the pairs are all few or close."""
        found = self._found_with(other).smooth
        if reach not in found:
            found[reach] = self._smooth_between(other, reach, group) if other else self._smooth_within(reach, group)
        return found[reach]

    def _smooth_within(self, reach: float, group: Group) -> _Resolved | None:
        if self._count**2 / 2 * self._share_within(reach) <= _FEW or _near(grid := self._own_grid(reach)) >= reach:
            return None
        counts = band_limited(self._harmonics_on(grid, group), None, reach, group)
        return _Resolved(grid, counts, resolved_bins(counts, grid.spacing))

    def _smooth_between(self, other: "CountedRandoms", reach: float, group: Group) -> _Resolved | None:
        share = min(self._share_within(reach), other._share_within(reach))  # as if one lay within the other
        if self._count * other._count * share <= _FEW:
            return None
        extent = SkyExtent.of(other.catalogue, self._axes)
        if _near(grid := self._grid_with(extent, reach)) >= reach:
            return None
        close = self._directly(_near(grid), group, other)
        counts = self._smoothly_with(other.catalogue, extent, grid, reach, group, close)
        # The other randoms meet this sample's galaxies on a grid of their own, which must resolve a bin too.
        other_grid = other._grid_with(SkyExtent.of(self.catalogue, other._axes), reach)
        return _Resolved(grid, counts, resolved_bins(counts, max(grid.spacing, other_grid.spacing)))

    def _own_grid(self, reach: float) -> ShellGrid:
        return finest_grid(self._extent, self._count, reach)

    def _grid_with(self, extent: SkyExtent, reach: float) -> ShellGrid:
        """For pairs with points that lie there."""
        own_grid, both = self._own_grid(reach), SkyExtent.around([extent, self._extent])
        return own_grid if serves(own_grid, both, reach) else finest_grid(both, self._count, reach)

    def _smoothly_with(
        self,
        points: PointSet,
        extent: SkyExtent,
        grid: ShellGrid,
        reach: float,
        group: Group,
        close: np.ndarray | None = None,
    ) -> np.ndarray:
        of_randoms = self._harmonics_on(grid, group)
        return band_limited(ShellHarmonics.of(points, self._axes, extent, grid, group), of_randoms, reach, group, close)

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

    def _directly_with(self, galaxies: PointSet, reach: float, group: Group) -> np.ndarray:
        parts = _parts(self.catalogue, self._count, _SEED)
        return np.sum([on_the_sky(galaxies, part, reach, group) for part in parts], axis=0)

    def _directly(self, reach: float, group: Group, other: "CountedRandoms | None") -> np.ndarray:
        """RR without the pairs between parts. Every random counts, so its smooth noise still cancels that of DR."""
        found = self._found_with(other).direct
        if reach not in found:
            largest = max(self._count, other._count if other else 0)
            # Drawn apart, so that a random which is in both meets itself just as often as it meets any other.
            others = _parts(other.catalogue, largest, _SEED + 1) if other else repeat(None)
            parts = zip(_parts(self.catalogue, largest, _SEED), others, strict=False)
            counts, weights = zip(*((on_the_sky(*two, reach, group), pair_weight(*two)) for two in parts), strict=True)
            whole = pair_weight(self.catalogue, other.catalogue if other else None)
            found[reach] = np.sum(counts, axis=0) * (whole / sum(weights))
        return found[reach]


def _parts(points: PointSet, largest: int, seed: int) -> Iterator[PointSet]:
    """As many as the `largest` catalogue needs. They are drawn at random, since the rows may be in any order."""
    if largest <= _MOST_AT_ONCE:
        yield points
        return
    parts = largest // _MOST_AT_ONCE + 1
    part_of = np.random.default_rng(seed).integers(parts, size=len(points.weights), dtype=np.uint16)
    for part in range(parts):
        rows = np.flatnonzero(part_of == part)
        yield PointSet(points.positions[rows], points.weights[rows])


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

    kept = randoms.is_resolved(reach, group) & partners.is_resolved(reach, group)
    return in_resolved_bins(kept, dd, galaxies.weight_of_pairs, 2 * ds - ss, rr, exact_dr)


def in_resolved_bins(
    kept: np.ndarray, dd: np.ndarray, scale: float, unclustered: np.ndarray, rr: np.ndarray, exact_dr: bool
) -> PairCounts:
    """`scale` is the weight of all the galaxies' pairs. Counts with randoms come as shares of all theirs.

    A bin that is not resolved is left out of every count, so that a wider bin which includes it stays unbiased.
    """
    return PairCounts(kept * dd, scale, kept * scale * unclustered, kept * scale * rr, exact_dr)
