"""What each soft mode of a box says of the local power, by either estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.spectra.measurement import Measurement, per_pair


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
        setup, membership = box.setup, box.setup.bins.soft_membership[soft_bins]
        used = np.flatnonzero(membership.any(axis=0))
        density = setup.volume**0.5 * box.modes.delta[used]
        if estimator.legs == 2:
            pairs = box.modes.two_legs()
            local = setup.volume**1.5 * per_pair(pairs.pair_sum[used], pairs.pair_count[used])
            reached = (pairs.pair_count[used] > 0).astype(float)
            disconnected = np.diag(box.modes.disconnected(estimator.disconnected)[used].sum(axis=0))
        else:
            assert box.local is not None
            local = box.local.modes[used] - _from_own_density(box, used)
            reached = np.ones(local.shape)
            disconnected = np.tensordot(membership.sum(axis=1), box.local.disconnected[soft_bins], 1)
        vectors, patterns = setup.bins.soft_vectors[used], setup.soft_patterns[:, used]
        return cls(vectors, used, patterns, density, local, reached, disconnected)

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


def _from_own_density(box: Measurement, used: np.ndarray) -> np.ndarray | float:
    """Equation (E4), X − Y: a catalogue's spectrum is normalised by its own density, and less its own shot noise."""
    if box.tracers is None:
        return 0.0
    of_shot_noise = np.outer(box.tracers.squared_weights[used], box.subtracted_noise * (box.setup.rows.ell == 0))
    of_normalisation = 2 * np.outer(box.modes.delta[used], box.power)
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
