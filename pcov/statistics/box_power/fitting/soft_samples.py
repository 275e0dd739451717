"""What each soft mode of a box says of the local power, by either estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.sources.box.measurement import Measurement, Setup, per_pair


@dataclass(frozen=True)
class Estimator:
    legs: int  # that are held to the bin
    disconnected: str | None = None  # the paper's variants of its own


@dataclass(frozen=True, eq=False)
class SoftSamples:
    """One of each pair (q, −q), in some of the soft bins."""

    vectors: np.ndarray
    used: np.ndarray  # their places among all the soft vectors
    patterns: np.ndarray  # [way, q]
    density: np.ndarray  # d[q]
    local: np.ndarray  # X[q, row]; for a catalogue, Y
    reached: np.ndarray  # [q, row]: 0 where no pair of the bin's modes adds up to q
    disconnected: np.ndarray  # [row, row], summed over q

    @classmethod
    def of(cls, box: Measurement, soft_bins: slice, estimator: Estimator) -> "SoftSamples":
        setup = box.setup
        if estimator.legs == 1:
            assert box.local is not None
            local = box.local.modes - _from_own_density(box)
            return cls.of_one_leg(setup, soft_bins, box.modes.delta, local, box.local.disconnected)
        used, pairs = np.flatnonzero(setup.bins.soft_membership[soft_bins].any(axis=0)), box.modes.two_legs()
        local = setup.volume**1.5 * per_pair(pairs.pair_sum[used], pairs.pair_count[used])
        disconnected = np.diag(box.modes.disconnected(estimator.disconnected)[used].sum(axis=0))
        return cls._at(setup, used, box.modes.delta, local, (pairs.pair_count[used] > 0).astype(float), disconnected)

    @classmethod
    def of_one_leg(
        cls, setup: Setup, soft_bins: slice, delta: np.ndarray, local: np.ndarray, disconnected: np.ndarray
    ) -> "SoftSamples":
        """From δ̃ and the local power at every soft vector, and N in every soft bin."""
        membership = setup.bins.soft_membership[soft_bins]
        used, summed = (
            np.flatnonzero(membership.any(axis=0)),
            np.tensordot(membership.sum(axis=1), disconnected[soft_bins], 1),
        )
        return cls._at(setup, used, delta, local[used], np.ones((len(used), local.shape[1])), summed)

    @classmethod
    def _at(cls, setup: Setup, used: np.ndarray, delta: np.ndarray, *of_rows: np.ndarray) -> "SoftSamples":
        vectors, patterns = setup.bins.soft_vectors[used], setup.soft_patterns[:, used]
        return cls(vectors, used, patterns, setup.volume**0.5 * delta[used], *of_rows)

    @classmethod
    def of_views(cls, box: Measurement, soft_bins: slice, estimator: Estimator) -> list["SoftSamples"]:
        return [cls.of(view, soft_bins, estimator) for view in box.views]

    def combined(self, rows: np.ndarray) -> "SoftSamples":
        """For the combinations of rows [combination, row]."""
        local, disconnected = self.local @ rows.T, rows @ self.disconnected @ rows.T
        return replace(self, local=local, reached=np.ones(local.shape), disconnected=disconnected)

    @property
    def regressors(self) -> np.ndarray:
        """[way, q]: d, and in redshift space L₂(μ_q) d."""
        return self.patterns * self.density

    def residuals(self, slopes: np.ndarray) -> np.ndarray:
        """r[q, row], for the slopes [way, row]."""
        return (self.local - self.regressors.T @ slopes) * self.reached


def _from_own_density(box: Measurement) -> np.ndarray | float:
    """Equation (E4), X − Y: a catalogue's spectrum is normalised by its own density, and less its own shot noise."""
    if box.tracers is None:
        return 0.0
    of_shot_noise = np.outer(box.tracers.squared_weights, box.subtracted_noise * (box.setup.rows.ell == 0))
    of_normalisation = 2 * np.outer(box.modes.delta, box.power)
    return box.setup.volume**0.5 * (of_shot_noise + of_normalisation)


@dataclass(frozen=True, eq=False)
class BinnedStatistics:
    """The binned statistics of every box, as [box, soft bin, ...]."""

    soft_power: np.ndarray
    bispectrum: np.ndarray
    trispectrum: np.ndarray

    @classmethod
    def of(cls, measurements: Sequence[Measurement], estimator: Estimator) -> "BinnedStatistics":
        bispectra, trispectra = zip(*(binned(box, estimator) for box in measurements), strict=True)
        return cls(np.array([box.soft_power for box in measurements]), np.array(bispectra), np.array(trispectra))

    def data_vectors(self, a: int, b: int) -> np.ndarray:
        """[box, soft bin, (P, B_a, B_b, T_ab)], with one bispectrum where a = b."""
        bispectra = [self.bispectrum[..., hard] for hard in sorted({a, b})]
        return np.stack([self.soft_power, *bispectra, self.trispectrum[..., a, b]], axis=-1)


def binned(box: Measurement, estimator: Estimator) -> tuple[np.ndarray, np.ndarray]:
    """The bispectrum and the trispectrum in each soft bin."""
    if estimator.legs == 2:
        return box.bispectrum, box.trispectrum_with(estimator.disconnected)
    each = [SoftSamples.of(box, slice(index, index + 1), estimator) for index in range(len(box.soft) - 1)]
    return (
        np.array([(s.density.conj() @ s.local).real / len(s.density) for s in each]),
        np.array([((s.local.T @ s.local.conj()).real - s.disconnected) / len(s.density) for s in each]),
    )
