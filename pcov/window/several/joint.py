"""All that the three terms need to know of the geometry of samples that overlap."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pcov.briefly import briefly
from pcov.window.separations import long_modes_at
from pcov.window.several.between import Between, overlaps_between
from pcov.window.several.common_points import CommonPoints
from pcov.window.wick.ends import Ends
from pcov.window.window import MEAN, POWER, WINDOWS, LongModes

REFERENCE = 2  # the last of a pair's contrasts: under its own window, under its samples', and the reference field's
# What a pair's normalisation may follow: each sample's whole count, or with shuffled redshifts its shells' counts.
_OF_MEAN = 4  # as [whether shuffled, sample]
PARTS = 2  # a pair's windows: of its clustering, and of its noise


@dataclass(frozen=True, eq=False)
class JointWindow:
    """A pair is two samples that overlap, or one with itself. Every window here has an integral of 1."""

    samples: Sequence[str]
    pairs: Sequence[tuple[str, str]]
    ends: Ends  # of the first pair's clustering and noise, then of the next pair's
    long_profiles: np.ndarray  # [window, window', s, term], for each pair's clustering and its four means in turn
    counts: np.ndarray  # N_eff of each sample, which is its weight in the reference field
    merged: np.ndarray  # [pair, sample]: that sample's share of the reference field, under the pair's window
    most_shared: np.ndarray  # [pair]: the shot noise that it can share, over the geometric mean of its samples' own
    # [pair, (pair', contrast), the same]: equation (J9), from a unit of that pair's shot noise. The contrasts are
    # those of `long_profiles`, and then the reference field's.
    count_noise: np.ndarray

    __repr__ = briefly

    @classmethod
    def of(cls, points: CommonPoints, pairs: Sequence[tuple[str, str]]) -> tuple["JointWindow", Between]:
        """And the overlaps of the samples' own W₁₁."""
        samples = list(points.mean)
        power = [points.normalised(points.power(*pair)) for pair in pairs]
        noise = [points.normalised(points.noise(*pair)) for pair in pairs]
        parts = [window for both in zip(power, noise, strict=True) for window in both]
        of_means = [_of_means(points, pair) for pair in pairs]
        long = [
            window
            for pair, of_pair, factors in zip(pairs, power, of_means, strict=True)
            for window in (of_pair, *(points.mean[name] * each for name, each in zip(2 * pair, factors, strict=True)))
        ]
        found, long_profiles = overlaps_between(
            points.positions, points.volume, np.column_stack([*parts, *points.mean.values()]), np.column_stack(long)
        )

        of_parts, of_samples = slice(len(parts)), slice(len(parts), None)
        ends = Ends(
            found.s,
            found.one_end[of_parts, of_parts],
            found.both_ends[of_parts, of_parts],
            integrals=np.ones(len(parts)),
            alignment=_alignment(points),
        )
        joint = cls(
            samples,
            list(pairs),
            ends,
            long_profiles,
            counts=np.array([points.count[name] for name in samples]),
            merged=(np.array(power) * points.volume) @ np.transpose(list(points.merged.values())),
            most_shared=np.array([points.volume @ points.noise(*pair) for pair in pairs]),
            count_noise=_count_noise(points, pairs, noise, of_means),
        )
        return joint, Between(found.s, *(each[of_samples, of_samples] for each in found[1:]))

    def place(self, pair: tuple[str, str]) -> int | None:
        """In either order. None if its samples do not overlap."""
        return next((place for place, each in enumerate(self.pairs) if set(each) == set(pair)), None)

    def volume(self, pair: tuple[str, str]) -> float:
        """The effective one."""
        place = self.place(pair)
        assert place is not None
        return float(1 / self.ends.one_end[PARTS * place, PARTS * place, 0, 0, 0])

    def to_contrasts(self, pair: tuple[str, str], shares: Mapping[str, float], shuffled: Container[str]) -> np.ndarray:
        """[(POWER, MEAN), window of `long_profiles`]. The mean is that of its samples, with these `shares`."""
        place = self.place(pair)
        assert place is not None
        weights = np.zeros((WINDOWS, len(self.pairs), 1 + _OF_MEAN))
        weights[POWER, place, 0] = 1
        for member, name in enumerate(self.pairs[place]):
            weights[MEAN, place, 1 + 2 * (name in shuffled) + member] = shares[name]
        return weights.reshape(WINDOWS, -1)

    def to_counts(self, pair: tuple[str, str], shuffled: Container[str]) -> np.ndarray:
        """[(POWER, MEAN, REFERENCE), contrast of `count_noise`]."""
        of_windows = self.to_contrasts(pair, dict.fromkeys(pair, 0.5), shuffled)
        return np.asarray(block_diag(of_windows, np.arange(len(self.pairs)) == self.place(pair)))

    def long_modes(self) -> LongModes:
        """Its windows are those of `long_profiles`, for each way in turn."""
        return long_modes_at(self.ends.s, np.moveaxis(self.long_profiles, 2, 0).astype(float))


def _alignment(points: CommonPoints) -> float:
    """With T the mean of n̂n̂ over the lines of sight n̂, the mean of L₂ between two of them is (3 tr T² − 1)/2."""
    weight = points.volume * sum(points.normalised(points.power(name, name)) for name in points.mean)
    sight = points.positions / np.linalg.norm(points.positions, axis=1, keepdims=True)
    moments = (sight.T * weight) @ sight / weight.sum()
    return float(np.clip((3 * np.sum(moments**2) - 1) / 2, 0, 1))


def _of_means(points: CommonPoints, pair: tuple[str, str]) -> np.ndarray:
    """[(whether shuffled, sample), point]: the factor on that sample's W₁₁."""
    by_shells = [points.by_shells(name, points.power(*pair)) for name in pair]
    return np.vstack([np.ones(np.shape(by_shells)), by_shells])


def _count_noise(
    points: CommonPoints, pairs: Sequence[tuple[str, str]], noise: Sequence[np.ndarray], of_means: Sequence[np.ndarray]
) -> np.ndarray:
    """Equation (J9). A contrast is Σ_samples ∫ h F, where each sample's F is over its summed weight."""
    merged = points.merged

    def h(sample: str) -> np.ndarray:
        """[contrast, point]."""
        own = points.mean[sample]
        to_contrast = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
        of_windows, of_reference = [], []
        for pair, factors in zip(pairs, of_means, strict=True):
            under_window = points.normalised(points.power(*pair)) * to_contrast
            of_windows += [pair.count(sample) / 2 * under_window, *factors * (np.array(2 * pair) == sample)[:, None]]
            of_reference.append(merged[sample] * under_window)
        return np.array(of_windows + of_reference)

    of_samples = {sample: h(sample) for sample in points.mean}
    matrices = []
    for (first, second), window in zip(pairs, noise, strict=True):
        one_way = (of_samples[first] * window * points.volume) @ of_samples[second].T
        matrices.append(one_way if first == second else one_way + one_way.T)
    return np.array(matrices)
