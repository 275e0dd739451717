"""The terms with no shared leg: T, and the five- and six-point functions. The local statistics' scatter gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, permutations

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_triangular

from pcov.core.fitting.shrinkage import shrunk
from pcov.core.matrices import symmetric_part
from pcov.statistics.box_power.fitting.regression import regress
from pcov.statistics.box_power.fitting.soft_samples import SoftSamples

DEGREES = 4  # the highest of any shape. Rougher ones add more noise than they remove bias
_TREE_LAG = 2  # tree level's shape counts as so many degrees rougher than the measured one
_NEW = 1e-6  # the part of a shape that the smoother ones must leave, or it is no further direction


def smooth_shapes_of(
    power_shapes: np.ndarray, ells: int, sides: np.ndarray, bispectrum: np.ndarray, legs_power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation (B12): [row, shape], by rising degree, and each one's degree. Both spectra hold their shot noise.

    `power_shapes` are those of P, by degree and then by multipole. `sides` and `legs_power` are [triangle, leg].
    """
    ln_k = np.log(sides)
    polynomials = chebvander(np.interp(ln_k, [ln_k.min(), ln_k.max()], [-1, 1]), DEGREES)  # [triangle, leg, degree]
    tree = np.sum(legs_power * np.roll(legs_power, 1, axis=1), axis=1)  # P₁P₂ + P₂P₃ + P₃P₁

    def symmetric(degree: int) -> list[np.ndarray]:
        """Those of the three legs, whose degrees add up to this."""
        shares = (each for each in combinations_with_replacement(range(degree + 1), 3) if sum(each) == degree)
        return [polynomials[:, range(3), list(permutations(own))].prod(axis=2).sum(axis=1) for own in shares]

    shapes, degrees = [], list[int]()
    for degree in range(DEGREES + 1):
        of_power = power_shapes.T[degree * ells : (degree + 1) * ells]
        of_triangles = [bispectrum * each for each in symmetric(degree)]
        of_triangles += [tree * each for each in symmetric(degree - _TREE_LAG)]
        shapes += [np.pad(each, (0, len(tree))) for each in of_power]
        shapes += [np.pad(each, (len(power_shapes), 0)) for each in of_triangles]
        degrees += [degree] * (len(shapes) - len(degrees))
    return np.transpose(shapes), np.array(degrees)


@dataclass(frozen=True, eq=False)
class SmoothDirections:
    directions: np.ndarray  # U, as [row, direction]: orthonormal under S(q)⁻¹
    weights: np.ndarray  # W = S(q)⁻¹ U, which finds how much of each a vector holds
    degrees: np.ndarray

    @classmethod
    def of(cls, shapes: np.ndarray, degrees: np.ndarray, shared: np.ndarray) -> "SmoothDirections":
        """By Gram and Schmidt's method. A few bins have fewer directions than there are shapes."""
        root = np.linalg.cholesky(shared)
        basis, kept = np.zeros((len(root), 0)), list[int]()
        for place, shape in enumerate(solve_triangular(root, shapes, lower=True).T):
            new = shape - basis @ (basis.T @ shape)
            new -= basis @ (basis.T @ new)  # again, for what rounding left
            if np.linalg.norm(new) > _NEW * np.linalg.norm(shape):
                basis, kept = np.column_stack([basis, new / np.linalg.norm(new)]), [*kept, place]
        return cls(root @ basis, solve_triangular(root, basis, lower=True, trans="T"), degrees[kept])


@dataclass(frozen=True, eq=False)
class Unshared:
    """Each matrix is [direction, direction]."""

    excess: np.ndarray  # H − 1
    of_boxes: np.ndarray  # [box, ...]: H as each gives it
    noise_kept: np.ndarray  # the share of each entry's noise that shrinking leaves

    @classmethod
    def of(cls, samples: Sequence[Sequence[SoftSamples]], degrees: np.ndarray, shrinks: bool) -> "Unshared":
        """Equation (B11). The samples of each box's views are along the directions, where S(q) is the identity."""
        fit = regress(samples)
        slopes = np.array([fit.a0] if fit.a2 is None else [fit.a0, fit.a2])
        residuals = [np.vstack([view.residuals(slopes) for view in views]) for views in samples]
        of_boxes = np.array([(each.T @ each.conj()).real / len(each) for each in residuals])
        if not shrinks:
            return cls(fit.t0, of_boxes, np.ones(fit.t0.shape))
        identity = np.eye(len(degrees))
        found = shrunk(identity + fit.t0, fit.t0_error**2, degrees)
        return cls(symmetric_part(found.matrix) - identity, of_boxes, np.sqrt(found.variances) / fit.t0_error)
