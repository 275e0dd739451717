"""The power in the thin shells, pooled over the boxes, and smoothed where its modes are few."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from pcov.binning import shell_moments
from pcov.errors import PcovError
from pcov.sources.box.measurement import Measurement
from pcov.spectra.row_order import UNWEIGHTED
from pcov.theory.spectrum import Spectrum

# |δ̃|⁴ scatters by √5 times its mean, so this many independent modes give a bin's variance to 5%.
ENOUGH_MODES = 2000
ENOUGH_FOR_MULTIPOLES = 8000  # the hexadecapole's variance rests on a quarter of them
_FEWEST_SHELLS = 6  # in a smooth fit


def enough_modes(in_redshift_space: bool) -> int:
    return ENOUGH_FOR_MULTIPOLES if in_redshift_space else ENOUGH_MODES


@dataclass(frozen=True, eq=False)
class ShellPower:
    """Means over the boxes in every shell that holds a mode."""

    shell: np.ndarray  # |n|²
    k: np.ndarray
    count: np.ndarray
    # Each of these is [n, shell], for the weight μ^2n. Real space has n = 0 alone.
    power_moments: np.ndarray  # V ⟨|δ̃|²⟩
    squared_moments: np.ndarray  # ⟨P(p)²⟩ = V² ⟨|δ̃|⁴⟩ / 2, which sees any anisotropy of P within the shell
    lattice_moments: np.ndarray  # ⟨1⟩, as far as the square of a model of P needs
    boxes: int
    shot_noise: float | None  # it is part of the power

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> "ShellPower":
        setup, count, boxes = measurements[0].setup, measurements[0].shells.count, len(measurements)
        shell = np.flatnonzero(count)
        views = [view.shells for box in measurements for view in box.views]
        per_mode = 1 / (len(views) * count[shell])
        squares = np.asarray(sum(view.square_moments for view in views))[:, shell] * per_mode
        fourths = np.asarray(sum(view.fourth_moments for view in views))[:, shell] * per_mode
        if not squares.any():
            raise PcovError("the boxes have no power in the bins, so no covariance can be formed: check the inputs")
        known = [box.shot_noise for box in measurements if box.shot_noise is not None]
        return cls(
            shell,
            setup.fundamental * np.sqrt(shell),
            count[shell],
            setup.volume * squares,
            setup.volume**2 * fourths / 2,
            shell_moments(len(count), 2 * len(fourths) - 1)[:, shell] / count[shell],
            boxes,
            float(np.mean(known)) if known else None,
        )

    @property
    def power(self) -> np.ndarray:
        return self.power_moments[UNWEIGHTED]

    @property
    def enough_modes(self) -> int:
        return enough_modes(len(self.power_moments) > 1)

    @property
    def independent(self) -> np.ndarray:
        return self.count * self.boxes / 2

    def smooth(self, k: np.ndarray, linear: Spectrum | None) -> tuple[np.ndarray, np.ndarray]:
        """Equation (G4): P at a few nearby k, and the coefficients of μ^2n that multiply it.

        With a linear spectrum the fit is of ln(P/template) in 1 and k², the form of its low-k limit.
        Without, it is of ln P in a parabola in ln k.
        """
        centre, near = float(np.mean(k)), self.nearest(k)
        modes, template = self.independent[near], self._template(near, linear)

        def basis(at: np.ndarray) -> np.ndarray:
            terms = np.vander(np.log(at / centre), 3, True) if linear is None else np.vander(at**2, 2, True)
            return terms[:, : len(near)]

        # The logarithm of a mean of m exponential variables is low by ln m − ψ(m), with variance ψ'(m).
        logs = np.log(self.power[near] / template(self.k[near])) + np.log(modes) - digamma(modes)
        weights = polygamma(1, modes) ** -0.5
        coefficients, *_ = np.linalg.lstsq(basis(self.k[near]) * weights[:, None], logs * weights)
        power, on_shells = (template(at) * np.exp(basis(at) @ coefficients) for at in (k, self.k[near]))
        return power, self._shape(near, on_shells, self.k[near] / centre - 1)

    def _template(self, near: np.ndarray, linear: Spectrum | None) -> Callable[[np.ndarray], np.ndarray]:
        """b² P_lin plus a constant, where there is shot noise. Exclusion and satellites take it far from Poisson's."""
        if linear is None or not self.shot_noise:
            return linear or np.ones_like
        terms, power, modes = (
            np.array([linear(self.k[near]), np.ones(len(near))]),
            self.power[near],
            self.independent[near],
        )
        # One shell's power is too noisy to give its weight, so a first fit does.
        coefficients = np.full(2, 0.5) * np.average(power, weights=modes) / np.average(terms, axis=1, weights=modes)
        for _ in range(2):
            weights = np.sqrt(modes) / (coefficients @ terms)
            coefficients, *_ = np.linalg.lstsq((terms * weights).T, power * weights)
            coefficients = coefficients.clip(0)
        bias_squared, constant = coefficients
        return lambda k: bias_squared * linear(k) + constant

    def nearest(self, k: np.ndarray) -> np.ndarray:
        """The shells around these k that together hold enough modes."""
        distance = np.abs(self.k - np.mean(k))
        nearest = np.argsort(distance, kind="stable")
        enough = np.searchsorted(np.cumsum(self.independent[nearest]), self.enough_modes) + 1
        near = nearest[: max(enough, np.sum(distance <= np.ptp(k)), _FEWEST_SHELLS)]
        return near[self.power[near] > 0]

    def _shape(self, near: np.ndarray, power: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The coefficients of μ^2n at an offset of 0, from a fit in which each is linear in it. Their mean is 1."""
        count, lattice = self.count[near], self.lattice_moments[:, near]
        level_and_trend = np.array([np.ones(len(near)), offset])
        shape, _trend = fitted_in_mu(self.power_moments[:, near] / power, level_and_trend, count, lattice)
        return shape / (np.average(lattice[: len(shape)], axis=1, weights=count) @ shape)


def fitted_in_mu(moments: np.ndarray, basis: np.ndarray, count: np.ndarray, lattice_moments: np.ndarray) -> np.ndarray:
    """c[j, n, ...] of the f = Σ c basis[j, shell] μ^2n that is nearest to the one whose means of μ^2n f are given.

    Those `moments` are [n, shell, ...], and `lattice_moments` the same for f = 1.
    """
    terms, size = np.arange(len(moments)), len(basis) * len(moments)
    normal_matrix = np.einsum("as,bs,ijs->aibj", count * basis, basis, lattice_moments[terms[:, None] + terms])
    measured = np.tensordot(count * basis, moments, (1, 1))
    return np.linalg.lstsq(normal_matrix.reshape(size, size), measured.reshape(size, -1))[0].reshape(measured.shape)
