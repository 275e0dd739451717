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

    vectors: np.ndarray  # [q, axis], in units of k_f
    used: np.ndarray  # their places among all the soft vectors
    patterns: np.ndarray  # [way, q]: 1, and in redshift space L₂(μ_q)
    density: np.ndarray  # d[q]
    local: np.ndarray  # X[q, row]; for a catalogue, Y
    reached: np.ndarray  # [q, row]: 0 where no pair of the bin's modes adds up to q
    disconnected: np.ndarray  # N[row, row], summed over q

    @classmethod
    def of(cls, box: Measurement, soft_bins: slice, estimator: Estimator) -> "SoftSamples":
        if estimator.legs == 2:
            return cls._of_two_legs(box, soft_bins, estimator.disconnected)
        assert box.local is not None
        local = box.local.modes - _from_own_density(box)
        return cls.of_one_leg(box.setup, soft_bins, box.modes.delta, local, box.local.disconnected)

    @classmethod
    def of_one_leg(
        cls, setup: Setup, soft_bins: slice, delta: np.ndarray, local: np.ndarray, disconnected: np.ndarray
    ) -> "SoftSamples":
        """From δ̃[q] and the local power [q, row] at every soft vector, and N[soft bin, row, row]."""
        membership = setup.bins.soft_membership[soft_bins]  # [soft bin, q]
        used = np.flatnonzero(membership.any(axis=0))
        summed = np.tensordot(membership.sum(axis=1), disconnected[soft_bins], 1)
        reached = np.ones((len(used), local.shape[1]))
        return cls._at(setup, used, delta, local[used], reached, summed)

    @classmethod
    def _of_two_legs(cls, box: Measurement, soft_bins: slice, variant: str | None) -> "SoftSamples":
        """Equation (E14). With both legs in a bin, the disconnected term joins no two bins."""
        used = np.flatnonzero(box.setup.bins.soft_membership[soft_bins].any(axis=0))
        two_legs = box.modes.two_legs()
        n_pairs = two_legs.pair_count[used]
        local = box.setup.volume**1.5 * per_pair(two_legs.pair_sum[used], n_pairs)
        reached = (n_pairs > 0).astype(float)
        summed = np.diag(box.modes.disconnected(variant)[used].sum(axis=0))
        return cls._at(box.setup, used, box.modes.delta, local, reached, summed)

    @classmethod
    def _at(
        cls,
        setup: Setup,
        used: np.ndarray,
        delta: np.ndarray,
        local: np.ndarray,
        reached: np.ndarray,
        disconnected: np.ndarray,
    ) -> "SoftSamples":
        density = setup.volume**0.5 * delta[used]
        patterns = setup.soft_patterns[:, used]
        return cls(setup.bins.soft_vectors[used], used, patterns, density, local, reached, disconnected)

    @classmethod
    def of_views(cls, box: Measurement, soft_bins: slice, estimator: Estimator) -> list["SoftSamples"]:
        return [cls.of(view, soft_bins, estimator) for view in box.views]

    def combined(self, rows: np.ndarray) -> "SoftSamples":
        """For the combinations of rows [combination, row]."""
        local = self.local @ rows.T
        disconnected = rows @ self.disconnected @ rows.T
        return replace(self, local=local, reached=np.ones(local.shape), disconnected=disconnected)

    @property
    def regressors(self) -> np.ndarray:
        """[way, q]: d, and in redshift space L₂(μ_q) d."""
        return self.patterns * self.density

    def residuals(self, slopes: np.ndarray) -> np.ndarray:
        """r[q, row] of equation (F1), for the slopes [way, row]."""
        return (self.local - self.regressors.T @ slopes) * self.reached


def _from_own_density(box: Measurement) -> np.ndarray | float:
    """Equation (E4), X − Y: a catalogue's spectrum is normalised by its own density, and less its own shot noise."""
    if box.tracers is None:
        return 0.0
    d = box.setup.volume**0.5 * box.modes.delta
    d_w = box.setup.volume**0.5 * box.tracers.squared_weights
    shot_noise = box.subtracted_noise * (box.setup.rows.ell == 0)
    return np.outer(d_w, shot_noise) + 2 * np.outer(d, box.power)  # [q, row]


@dataclass(frozen=True, eq=False)
class BinnedStatistics:
    """The data of equation (F14), for every box."""

    soft_power: np.ndarray  # [box, soft bin]
    bispectrum: np.ndarray  # [box, soft bin, row]
    trispectrum: np.ndarray  # [box, soft bin, row, row]

    @classmethod
    def of(cls, measurements: Sequence[Measurement], estimator: Estimator) -> "BinnedStatistics":
        bispectra, trispectra = zip(*(binned(box, estimator) for box in measurements), strict=True)
        return cls(np.array([box.soft_power for box in measurements]), np.array(bispectra), np.array(trispectra))

    def data_vectors(self, a: int, b: int) -> np.ndarray:
        """[box, soft bin, (P, B_a, B_b, T_ab)], with one bispectrum where a = b."""
        bispectra = [self.bispectrum[..., hard] for hard in sorted({a, b})]
        return np.stack([self.soft_power, *bispectra, self.trispectrum[..., a, b]], axis=-1)


def binned(box: Measurement, estimator: Estimator) -> tuple[np.ndarray, np.ndarray]:
    """B[soft bin, row] and T[soft bin, row, row] of equation (F14)."""
    if estimator.legs == 2:
        return box.bispectrum, box.trispectrum_with(estimator.disconnected)
    bispectrum, trispectrum = [], []
    for soft_bin in range(len(box.soft) - 1):
        soft = SoftSamples.of(box, slice(soft_bin, soft_bin + 1), estimator)
        modes = len(soft.density)
        bispectrum.append((soft.density.conj() @ soft.local).real / modes)
        four_point = (soft.local.T @ soft.local.conj()).real
        trispectrum.append((four_point - soft.disconnected) / modes)
    return np.array(bispectrum), np.array(trispectrum)
