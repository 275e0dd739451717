"""Every sample's window at one set of points.

Products of the windows are then exact products. So what cancels between two samples in nature cancels in pcov too,
however roughly each window is known.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcov.window.randoms import Traced
from pcov.window.several.coverage import Coverage
from pcov.window.weighted_points import distances

_OF_EACH = 50_000  # randoms
_SHELLS = 200
_SEED = list(b"order of common points")


@dataclass(frozen=True, eq=False)
class CommonPoints:
    """They are in random order. Each dictionary is by sample, and each array is [point]."""

    positions: np.ndarray
    volume: np.ndarray  # that each stands for
    mean: dict[str, np.ndarray]  # W₁₁, with an integral of 1
    weight: dict[str, np.ndarray]  # W₁₂/W₁₁, with a mean of 1. It is 0 outside the sample
    count: dict[str, float]  # I₁₁²/I₁₂: the number of unweighted galaxies with the same shot noise
    on_the_sky: dict[str, np.ndarray]  # whether the sample covers the point's direction

    @classmethod
    def of(cls, samples: Mapping[str, Traced]) -> "CommonPoints":
        used = {name: np.flatnonzero(each.shares.power > 0)[:_OF_EACH] for name, each in samples.items()}
        positions = np.concatenate([each.positions[used[name]] for name, each in samples.items()])
        owner = np.repeat(np.arange(len(samples)), [len(each) for each in used.values()])

        mean, weight, count, on_the_sky, own_volume, randoms_density = {}, {}, {}, {}, [], []
        for place, (name, traced) in enumerate(samples.items()):
            i11, i22, i12 = (each[used[name]] for each in traced.shares[:3])
            coverage, is_own = Coverage(positions[owner == place], i11), owner == place
            inside, on_the_sky[name] = is_own.copy(), is_own.copy()
            inside[~is_own] = coverage.covers(positions[~is_own])
            on_the_sky[name][~inside] = coverage.covers_directions(positions[~inside])
            on_the_sky[name] |= inside
            mean[name], weight[name] = np.zeros((2, len(positions)))
            mean[name][inside], weight[name][inside] = coverage.at(positions[inside], i22 / i11, i12 / i11)

            own_volume.append(i11 / i11.sum() * traced.shares.mean.sum() / mean[name][is_own])
            density = np.divide(mean[name], weight[name], out=np.zeros(len(positions)), where=inside)
            randoms_density.append(density * len(i11) / (own_volume[-1] @ density[is_own]))
            count[name] = float(traced.shares.mean.sum() ** 2 / traced.shares.noise.sum())

        # Equation (J1): where samples overlap, the volume is shared among their randoms.
        share = np.array(randoms_density)[owner, np.arange(len(owner))] / np.sum(randoms_density, axis=0)
        volume = np.concatenate(own_volume) * share

        order = np.random.default_rng(_SEED).permutation(len(positions))
        for name in samples:
            mean[name] /= volume @ mean[name]
            weight[name] /= volume @ (mean[name] * weight[name])
            for column in (mean, weight, on_the_sky):
                column[name] = column[name][order]
        return cls(positions[order], volume[order], mean, weight, count, on_the_sky)

    def power(self, first: str, second: str) -> np.ndarray:
        """U of equation (J2): the window of their clustering."""
        return self.mean[first] * self.mean[second]

    def noise(self, first: str, second: str) -> np.ndarray:
        """N of equation (J2): that of their shot noise, if every galaxy of the sparser one is in the other too."""
        one, other = (self.mean[name] * np.sqrt(self.count[name]) for name in (first, second))
        one_weight, other_weight = (self.weight[name] / np.sqrt(self.count[name]) for name in (first, second))
        return np.minimum(one * other_weight, other * one_weight)

    @property
    def merged(self) -> dict[str, np.ndarray]:
        """Each sample's share of the reference field, in equation (J6)."""
        whole = sum(self.count[name] * each for name, each in self.mean.items())
        return {name: self.count[name] * each / whole for name, each in self.mean.items()}

    def by_shells(self, name: str, window: np.ndarray) -> np.ndarray:
        """Equation (J18): the factor that gives a sample's W₁₁ the radial profile of this window, shell by shell."""
        distance = distances(self.positions)
        shell = np.digitize(distance, np.linspace(distance.min(), distance.max(), _SHELLS + 1)[1:-1])
        wanted, own = (np.bincount(shell, self.volume * each) for each in (self.normalised(window), self.mean[name]))
        return np.divide(wanted, own, out=np.zeros(len(own)), where=own > 0)[shell]

    def normalised(self, window: np.ndarray) -> np.ndarray:
        return window / (self.volume @ window)
