"""The counts of Landy and Szalay's estimator, for a survey.

DD is exact, and so are DR and RR where their pairs are few. Otherwise those come from spherical harmonics, and lack
only the part of the randoms' noise that is finer than the harmonics resolve.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from pcov.pairs.band_limited import band_limited
from pcov.pairs.counts import FARTHEST, NEAREST, S_STEP, Catalogue, PairCounts
from pcov.pairs.direct import on_the_sky
from pcov.pairs.harmonics import ShellGrid, ShellHarmonics, SkyExtent, equatorial_axes
from pcov.pairs.resolution import finest_grid, serves
from pcov.parallel.group import SOLO, Group

_FEW = 2e8  # pairs, which are counted in about the least time that harmonics take
# With fewer neighbours than this within the farthest separation, the galaxies' errors are mostly shot noise.
# Then the randoms' noise matters most, and DR costs least, so it is counted.
_SPARSE = 2000
_MOST_AT_ONCE = 8_000_000  # randoms that are counted directly, which takes 100 bytes for each
_MOST_PARTNERS = 200  # of a random, when RR is counted within parts
_SAMPLE, _SEED = 4000, 0
_RINGING = 0.02  # of the greatest density of pairs. Under it, harmonics cannot tell a few pairs from none


class CountedRandoms:
    """Randoms, and whatever has been found of them alone, so that mocks can share it."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._pairs: dict[float, np.ndarray] = {}
        self._harmonics: ShellHarmonics | None = None

    def pairs(self, reach: float, group: Group = SOLO) -> np.ndarray:
        """RR, as `on_the_sky` gives it. It is zero in a bin that holds no pair."""
        if reach not in self._pairs:
            self._pairs[reach] = self._own_pairs(reach, group)
        return self._pairs[reach]

    def pairs_with(self, galaxies: Catalogue, reach: float, group: Group = SOLO) -> np.ndarray:
        """DR, likewise."""
        count = len(galaxies.weights)
        if count * self._count * self._share_within(reach) <= _FEW or count * self._share_within(FARTHEST) < _SPARSE:
            return self._directly_with(galaxies, reach, group)
        extent, grid = SkyExtent.of(galaxies, self._axes), finest_grid(self._extent, self._count, reach)
        if not serves(grid, both := SkyExtent.around([extent, self._extent]), reach):
            grid = finest_grid(both, self._count, reach)
        if (near := _unresolved(grid)) >= reach:
            return self._directly_with(galaxies, reach, group)
        harmonics = ShellHarmonics.of(galaxies, self._axes, extent, grid, group)
        counts = band_limited(harmonics, self._harmonics_on(grid, group), reach, group)
        if near:
            counts[: round(near / S_STEP)] = self._directly_with(galaxies, near, group)
        return counts

    def forget_harmonics(self) -> None:
        """They are large, and only DR needs them again."""
        self._harmonics = None

    def _own_pairs(self, reach: float, group: Group) -> np.ndarray:
        if self._count**2 / 2 * self._share_within(reach) <= _FEW:
            return on_the_sky(self.catalogue, None, reach, group)
        grid = finest_grid(self._extent, self._count, reach)
        if (near := _unresolved(grid)) >= reach:
            return self._within_parts(reach, group)
        counts = band_limited(self._harmonics_on(grid, group), None, reach, group)
        counts = np.where(self._holds_pairs(counts, reach, group), counts, 0.0)
        if near:
            counts[: round(near / S_STEP)] = self._within_parts(near, group)
        return counts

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

    def _sample(self, most: int) -> Catalogue:
        rows = np.random.default_rng(_SEED).choice(self._count, min(most, self._count), replace=False)
        return Catalogue(self.catalogue.positions[rows], self.catalogue.weights[rows])

    @cached_property
    def _shares(self) -> np.ndarray:
        positions = self._sample(_SAMPLE).positions
        pairs = on_the_sky(Catalogue(positions, np.ones(len(positions))), None, FARTHEST)
        return np.cumsum(pairs.sum(axis=1)) / len(positions) ** 2

    def _share_within(self, reach: float) -> float:
        """Of all pairs, roughly."""
        return float(self._shares[: round(reach / S_STEP)][-1])

    def _holds_pairs(self, counts: np.ndarray, reach: float, group: Group) -> np.ndarray:
        """[s, |μ|]. Where harmonics leave it in doubt, the pairs of a sample decide."""
        density = counts / np.diff(np.arange(len(counts) + 1) ** 3)[:, None]
        is_plain = density > _RINGING * density.max()
        if is_plain.all():
            return is_plain
        sampled = on_the_sky(self._sample(int(np.sqrt(_FEW / self._share_within(reach)))), None, reach, group)
        return (is_plain | scipy.ndimage.binary_fill_holes(sampled > 0)) & (counts > 0)

    def _parts(self, parts: int) -> Iterator[Catalogue]:
        """Drawn at random, since the rows may be in any order."""
        if parts == 1:
            yield self.catalogue
            return
        part_of = np.random.default_rng(_SEED).integers(parts, size=self._count, dtype=np.uint16)
        for part in range(parts):
            rows = np.flatnonzero(part_of == part)
            yield Catalogue(self.catalogue.positions[rows], self.catalogue.weights[rows])

    def _directly_with(self, galaxies: Catalogue, reach: float, group: Group) -> np.ndarray:
        parts = self._parts(self._count // _MOST_AT_ONCE + 1)
        return np.sum([on_the_sky(galaxies, part, reach, group) for part in parts], axis=0)

    def _within_parts(self, reach: float, group: Group) -> np.ndarray:
        """RR without the pairs between parts. Every random counts, so its noise still cancels that of DR."""
        partners = self._count * self._share_within(reach)
        parts = self._parts(int(max(self._count / _MOST_AT_ONCE, partners / _MOST_PARTNERS)) + 1)
        counts, weights = zip(*((on_the_sky(p, None, reach, group), p.weight_of_pairs) for p in parts), strict=True)
        return np.sum(counts, axis=0) * self.catalogue.weight_of_pairs / sum(weights)


def _unresolved(grid: ShellGrid) -> float:
    """The separation within which pairs are counted directly, as a mask's smallest holes matter there."""
    return 0.0 if 1.25 * grid.spacing <= NEAREST else S_STEP * np.ceil(3 * grid.spacing / S_STEP)


def survey_counts(
    galaxies: Catalogue, randoms: CountedRandoms, shifted: Catalogue | None, reach: float, group: Group = SOLO
) -> PairCounts:
    """Every rank of the group holds the whole catalogues, and gets the whole result."""
    dd = on_the_sky(galaxies, None, reach, group)
    rr = randoms.pairs(reach, group) / randoms.catalogue.weight_of_pairs
    if shifted is not None:
        randoms.forget_harmonics()
    partners = randoms if shifted is None else CountedRandoms(shifted)
    ss = partners.pairs(reach, group) / partners.catalogue.weight_of_pairs
    weight_of_cross_pairs = galaxies.weights.sum(dtype=float) * partners.catalogue.weights.sum(dtype=float)
    ds = partners.pairs_with(galaxies, reach, group) / weight_of_cross_pairs
    scale = galaxies.weight_of_pairs
    return PairCounts(dd, scale, unclustered=scale * (2 * ds - ss), randoms=scale * rr)
