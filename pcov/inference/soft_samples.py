"""What each soft mode of a box says of the local power, by either estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    density: np.ndarray  # d[q]
    local: np.ndarray  # X[q, row]; for a catalogue, with the local density and shot noise taken out
    reached: np.ndarray  # [q, row]: 0 where no pair of the bin's modes adds up to q
    disconnected: np.ndarray  # [row, row], summed over q

    @classmethod
    def of(cls, box: Measurement, soft_bins: slice, estimator: Estimator) -> "SoftSamples":
        bins, volume, modes = box.setup.bins, box.setup.volume, box.modes
        membership = bins.soft_membership[soft_bins]
        used = np.flatnonzero(membership.any(axis=0))
        vectors, density = bins.soft_vectors[used], volume**0.5 * modes.delta[used]
        if estimator.legs == 2:
            sums, counts, _ = modes.two_legs()
            local = volume**1.5 * per_pair(sums[used], counts[used])
            noise = np.diag(modes.disconnected(estimator.disconnected)[used].sum(axis=0))
            return cls(vectors, used, density, local, (counts[used] > 0).astype(float), noise)
        assert box.local is not None
        local, noise = box.local.modes[used], np.tensordot(membership.sum(axis=1), box.local.disconnected[soft_bins], 1)
        if box.tracers is not None:
            # The spectrum is normalised by the catalogue's own density, and is less its own shot noise.
            own_noise = box.subtracted_noise * volume**0.5 * box.tracers.squared_weights[used]
            local = local - np.outer(own_noise, box.setup.rows.ell == 0) - 2 * np.outer(density, box.power)
        return cls(vectors, used, density, local, np.ones(local.shape), noise)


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
