"""The power in the thin shells, pooled over the boxes, and smoothed where its modes are few."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from pcov.binning import shell_moments
from pcov.errors import PcovError
from pcov.sources.box.measurement import Measurement
from pcov.spectra.row_order import UNWEIGHTED, product_orders
from pcov.statistics.power.rows import enough_modes
from pcov.theory.spectrum import Spectrum

_FEWEST_SHELLS = 6  # in a smooth fit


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
        setup = measurements[0].setup
        count = measurements[0].shells.count
        shell = np.flatnonzero(count)
        views = [view.shells for box in measurements for view in box.views]
        per_mode = 1 / (len(views) * count[shell])
        squares = np.asarray(sum(view.square_moments for view in views))[:, shell] * per_mode
        fourths = np.asarray(sum(view.fourth_moments for view in views))[:, shell] * per_mode
        if not squares.any():
            raise PcovError("the boxes have no power in the bins, so no covariance can be formed: check the inputs")
        known = [box.shot_noise for box in measurements if box.shot_noise is not None]
        return cls(
            shell=shell,
            k=setup.fundamental * np.sqrt(shell),
            count=count[shell],
            power_moments=setup.volume * squares,
            squared_moments=setup.volume**2 * fourths / 2,
            lattice_moments=shell_moments(len(count), 2 * len(fourths) - 1)[:, shell] / count[shell],
            boxes=len(measurements),
            shot_noise=float(np.mean(known)) if known else None,
        )

    @property
    def power(self) -> np.ndarray:
        return self.power_moments[UNWEIGHTED]

    @property
    def enough_modes(self) -> int:
        return enough_modes(len(self.power_moments) > 1)

    @property
    def independent(self) -> np.ndarray:
        """[shell]: the modes of all the boxes, with k and −k counted once."""
        return self.count * self.boxes / 2

    def smooth(self, k: np.ndarray, linear: Spectrum | None) -> tuple[np.ndarray, np.ndarray]:
        """Equations (G4) and (G8): the monopole at a few nearby k, and the coefficients of μ^2n that multiply it."""
        centre = float(np.mean(k))
        near = self.nearest(k)
        shell_k = self.k[near]
        modes = self.independent[near]
        template = self._template(near, linear)

        def basis(at: np.ndarray) -> np.ndarray:
            """[k, term]: 1 and k², the form of the low-k limit. Without a linear spectrum, a parabola in ln k."""
            if linear is None:
                return np.vander(np.log(at / centre), 3, increasing=True)[:, : len(near)]
            return np.vander(at**2, 2, increasing=True)[:, : len(near)]

        # The logarithm of a mean of m exponential variables is low by ln m − ψ(m), with variance ψ'(m).
        log_ratio = np.log(self.power[near] / template(shell_k)) + np.log(modes) - digamma(modes)
        weights = polygamma(1, modes) ** -0.5
        coefficients, *_ = np.linalg.lstsq(basis(shell_k) * weights[:, None], log_ratio * weights)

        def monopole(at: np.ndarray) -> np.ndarray:
            return template(at) * np.exp(basis(at) @ coefficients)

        return monopole(k), self._shape(near, monopole(shell_k), centre)

    def _template(self, near: np.ndarray, linear: Spectrum | None) -> Callable[[np.ndarray], np.ndarray]:
        """b₁² P_lin + S' of equation (G4). S' is fitted, as exclusion and satellites take it far from Poisson's."""
        if linear is None or not self.shot_noise:
            return linear or np.ones_like
        power = self.power[near]
        modes = self.independent[near]
        terms = np.array([linear(self.k[near]), np.ones(len(near))])  # [term, shell]
        # One shell's power is too noisy to give its weight, so the fit before does. The first gives each term half.
        coefficients = 0.5 * np.average(power, weights=modes) / np.average(terms, axis=1, weights=modes)
        for _ in range(2):
            weights = np.sqrt(modes) / (coefficients @ terms)
            coefficients, *_ = np.linalg.lstsq((terms * weights).T, power * weights)
            coefficients = coefficients.clip(0)
        bias_squared, constant = coefficients
        return lambda k: bias_squared * linear(k) + constant

    def nearest(self, k: np.ndarray) -> np.ndarray:
        """The shells around these k that together hold enough modes."""
        distance = np.abs(self.k - np.mean(k))
        near = nearest_with_modes(distance, np.ptp(k), self.independent, self.enough_modes, _FEWEST_SHELLS)
        return near[self.power[near] > 0]

    def _shape(self, near: np.ndarray, monopole: np.ndarray, centre: float) -> np.ndarray:
        """Equation (G8): [n], the coefficients of μ^2n at k = `centre`. `monopole` is the smooth one on the shells."""
        count = self.count[near]
        lattice_moments = self.lattice_moments[:, near]
        over_monopole = self.power_moments[:, near] / monopole
        level_and_trend = np.array([np.ones(len(near)), self.k[near] / centre - 1])
        shape, _trend = fitted_in_mu(over_monopole, level_and_trend, count, lattice_moments)
        mean_of_shape = np.average(lattice_moments[: len(shape)], axis=1, weights=count) @ shape
        return shape / mean_of_shape


def nearest_with_modes(distance: np.ndarray, reach: float, modes: np.ndarray, enough: float, fewest: int) -> np.ndarray:
    """The places of all the shells within `reach`, and of more until they hold `enough` modes and number `fewest`."""
    nearest_first = np.argsort(distance, kind="stable")
    with_enough_modes = np.searchsorted(np.cumsum(modes[nearest_first]), enough) + 1
    within_reach = np.sum(distance <= reach)
    return nearest_first[: max(with_enough_modes, within_reach, fewest)]


def fitted_in_mu(moments: np.ndarray, basis: np.ndarray, count: np.ndarray, lattice_moments: np.ndarray) -> np.ndarray:
    """β[j, n, ...] of the least-squares fit of Σ β basis[j, shell] μ^2n to a quantity at every mode of some shells.

    `moments` is [n, shell, ...], the means of μ^2n times that quantity, and `lattice_moments` those of μ^2n alone.
    """
    unknowns = len(basis) * len(moments)
    mu_products = lattice_moments[product_orders(len(moments))]  # [n, m, shell]
    normal_matrix = np.einsum("is,js,nms->injm", count * basis, basis, mu_products)
    right_side = np.tensordot(count * basis, moments, (1, 1))  # [j, n, ...]
    coefficients, *_ = np.linalg.lstsq(normal_matrix.reshape(unknowns, unknowns), right_side.reshape(unknowns, -1))
    return coefficients.reshape(right_side.shape)
