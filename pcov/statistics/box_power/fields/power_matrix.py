"""The fields' spectra as one smooth matrix.

Every fit here is linear in the spectra, with weights that all the pairs share. So any combination of the fields is
smoothed as if it had been measured itself, however nearly its parts cancel.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.spectra.field_pairs import FieldPairs
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.reference_field import ReferenceField
from pcov.statistics.box_power.fitting.shell_power import ShellPower, fitted_in_mu
from pcov.statistics.box_power.mixing import smooth_bins

_LEAST_SHARE = 0.05  # of the nearby shells' power, in any combination; a fit that is carried beyond them may fall below


@dataclass(frozen=True, eq=False)
class PowerMatrix:
    """Every spectrum holds its shot noise."""

    pairs: FieldPairs
    reference: ReferenceField
    shells: ShellPower  # the quietest field's, for their k and their modes
    measured: np.ndarray  # [n, shell, pair]: the mean of μ^2n P
    k: np.ndarray
    coefficients: np.ndarray  # [k, n, pair], of μ^2n
    monopoles: np.ndarray  # [k, field, field], each positive definite

    @classmethod
    def of(cls, findings: JointFindings) -> "PowerMatrix":
        """Equation (M5)."""
        shells, setup, pairs = findings.quietest.shells, findings.plan.setup, findings.pairs
        squares = np.mean([box.shells.squares[:, shells.shell] for box in findings.boxes], axis=0)
        measured, bins = setup.volume * squares / shells.count[:, None], smooth_bins(findings.quietest)
        k, template = np.array([(each.k, each.smooth_power) for each in bins]).T
        on_shells, coefficients, monopoles = np.exp(np.interp(shells.k, k, np.log(template))), [], []
        for centre, level in zip(k, template, strict=True):
            near = shells.nearest(centre + setup.fundamental * np.array([-0.75, 0.75]))
            relative = on_shells[near] / level
            # Divided by the template, every shell's modes are about as noisy.
            basis = np.array([np.ones(len(near)), 1 / relative - 1, (shells.k[near] - centre) / shells.k[near].max()])
            values, count = measured[:, near] / relative[:, None], shells.count[near]
            coefficients.append(fitted_in_mu(values, basis, count, shells.lattice_moments[:, near])[0])
            monopole = 1 / (2 * np.arange(len(values)) + 1) @ coefficients[-1]
            nearby = np.average(values[0], axis=0, weights=count)
            monopoles.append(_at_least(pairs.as_matrix(monopole), _LEAST_SHARE * pairs.as_matrix(nearby)))
        return cls(pairs, findings.reference, shells, measured, k, np.array(coefficients), np.array(monopoles))

    def monopole(self, k: np.ndarray) -> np.ndarray:
        """[k, field, field]."""
        return self._at(k, self.monopoles)

    def scales(self, monopole: np.ndarray) -> np.ndarray:
        """[..., pair, pair]: from the spectra of independent fields of unit power to those of fields with this one."""
        return self.pairs.mixed(self.reference.root(monopole))

    def moments(self, k: np.ndarray, counts: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[n, pair]: the mean of μ^2n P over nodes whose means of μ^2n are `directions`, as [n, node]."""
        terms = np.arange(self.coefficients.shape[1])
        between = directions[terms[:, None] + terms] * counts / counts.sum()
        return np.einsum("nmk,kmp->np", between, self._at(k, self.coefficients))

    def shot_noise(self, of_each: np.ndarray) -> np.ndarray:
        """[field, field]. Catalogues that share objects share noise too, and no combination has more than its power."""
        return -_at_least(-np.diag(of_each), -self.monopoles[-1])

    def _at(self, k: np.ndarray, values: np.ndarray) -> np.ndarray:
        return scipy.interpolate.make_interp_spline(self.k, values, 1)(np.clip(k, self.k[0], self.k[-1]))


def _at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Raised to the `floor`, which is positive or negative definite, in each direction in which it is lower."""
    root = np.linalg.cholesky(floor * np.sign(floor[0, 0]))
    excess, directions = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix - floor).T))
    return matrix - (root @ directions * excess.clip(max=0)) @ (root @ directions).T
