"""Several samples of one mock survey: two tracers, two bins of redshift, or one before and after reconstruction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from pcov.mocks.cut_sky import CutSky, Seen, angles
from pcov.mocks.reconstruction import Reconstruction
from pcov.theory.spectrum import Spectrum

Kind = Literal["tracers", "redshifts", "reconstruction"]


class _Cut(NamedTuple):
    """A sample's part of the sky."""

    is_blue: bool = False
    ra: tuple[float, float] = (-180, 180)  # degrees
    depth: tuple[float, float] = (0, 1)  # from the near end to the far one


_CUTS: dict[Kind, dict[str, _Cut]] = {
    "tracers": {"red": _Cut(ra=(-180, 21), depth=(0, 0.9)), "blue": _Cut(True, (-19, 180), (0.2, 1))},
    "redshifts": {"near": _Cut(depth=(0, 0.75)), "far": _Cut(depth=(0.4, 1))},
    "reconstruction": {"pre": _Cut(), "post": _Cut()},
}
RECONSTRUCTED = "post"


class MockSample(NamedTuple):
    galaxies: Seen
    shifted_randoms: Seen | None = None


@dataclass(frozen=True)
class MockSamples:
    """Samples of one population share their galaxies and their randoms, where they overlap."""

    kind: Kind
    sky: CutSky
    randoms_a_galaxy: float
    randoms_seed: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        return list(_CUTS[self.kind])

    @cached_property
    def randoms(self) -> dict[str, Seen]:
        """Unshifted."""
        seed = list(self.randoms_seed)
        return self._cut({is_blue: sky.randoms(self.randoms_a_galaxy, seed) for is_blue, sky in self._skies.items()})

    def samples(self, today: Spectrum, seed: list[int]) -> dict[str, MockSample]:
        """One universe's."""
        galaxies = self._cut({is_blue: sky.galaxies(today, seed) for is_blue, sky in self._skies.items()})
        samples = {name: MockSample(seen) for name, seen in galaxies.items()}
        if seen := galaxies.get(RECONSTRUCTED):
            moved, shifted = self._reconstruction(seen.positions, seen.systematic)
            randoms = self.randoms[RECONSTRUCTED]
            samples[RECONSTRUCTED] = MockSample(seen._replace(positions=moved), randoms._replace(positions=shifted))
        return samples

    @cached_property
    def _skies(self) -> dict[bool, CutSky]:
        return {cut.is_blue: replace(self.sky, is_blue=cut.is_blue) for cut in _CUTS[self.kind].values()}

    @cached_property
    def _reconstruction(self) -> Reconstruction:
        randoms = self.randoms[RECONSTRUCTED]
        return Reconstruction(randoms.positions, randoms.systematic)

    def _cut(self, populations: dict[bool, Seen]) -> dict[str, Seen]:
        return {name: self._within(cut, populations[cut.is_blue]) for name, cut in _CUTS[self.kind].items()}

    def _within(self, cut: _Cut, seen: Seen) -> Seen:
        ra, depth = angles(seen.positions)[0], self.sky.depth(seen.positions)
        inside = (cut.ra[0] <= ra) & (ra <= cut.ra[1]) & (cut.depth[0] <= depth) & (depth <= cut.depth[1])
        return Seen(*(np.compress(inside, column, axis=0) for column in seen))
