"""The fields' spectra as one smooth matrix.

Every fit here is linear in the spectra, with weights that all the pairs share. So any combination of the fields is
smoothed as if it had been measured itself, however nearly its parts cancel.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.spectra.field_pairs import FieldPairs
from pcov.spectra.row_order import UNWEIGHTED, mean_over_mu, product_orders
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
        shells = findings.quietest.shells
        setup = findings.plan.setup
        pairs = findings.pairs
        squares = np.mean([box.shells.squares[:, shells.shell] for box in findings.boxes], axis=0)
        measured = setup.volume * squares / shells.count[:, None]

        bins = smooth_bins(findings.quietest)
        k = np.array([each.k for each in bins])
        template = np.array([each.smooth_power for each in bins])
        template_on_shells = np.exp(np.interp(shells.k, k, np.log(template)))

        coefficients, monopoles = [], []
        for centre, at_centre in zip(k, template, strict=True):
            near = shells.nearest(centre + setup.fundamental * np.array([-0.75, 0.75]))
            count = shells.count[near]
            # Equation (M5), divided by the template, so that every shell's modes are about as noisy.
            relative = template_on_shells[near] / at_centre
            over_template = measured[:, near] / relative[:, None]
            trend = (shells.k[near] - centre) / shells.k[near].max()
            basis = np.array([np.ones(len(near)), 1 / relative - 1, trend])
            # The other two terms vanish at the centre, so the first is all of P there.
            of_mu, *_ = fitted_in_mu(over_template, basis, count, shells.lattice_moments[:, near])  # [n, pair]
            coefficients.append(of_mu)

            monopole = pairs.as_matrix(mean_over_mu(len(of_mu)) @ of_mu)
            nearby = pairs.as_matrix(np.average(over_template[UNWEIGHTED], axis=0, weights=count))
            monopoles.append(_at_least(monopole, _LEAST_SHARE * nearby))
        return cls(pairs, findings.reference, shells, measured, k, np.array(coefficients), np.array(monopoles))

    def monopole(self, k: np.ndarray) -> np.ndarray:
        """[k, field, field]."""
        return self._at(k, self.monopoles)

    def scales(self, monopole: np.ndarray) -> np.ndarray:
        """Γ of equation (M10), as [..., pair, pair], for fields with this `monopole`, [..., field, field]."""
        return self.pairs.mixed(self.reference.root(monopole))

    def moments(self, k: np.ndarray, counts: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[n, pair]: the mean of μ^2n P over nodes whose means of μ^2n are `directions`, as [n, node]."""
        shares = counts / counts.sum()
        mu_products = directions[product_orders(self.coefficients.shape[1])]  # [n, m, node]
        return np.einsum("nmk,kmp->np", mu_products * shares, self._at(k, self.coefficients))

    def shot_noise(self, of_each: np.ndarray) -> np.ndarray:
        """[field, field]: each field's own, lowered until no combination has more than its power at the last k.

        That gives catalogues that share objects the noise that they share.
        """
        return -_at_least(-np.diag(of_each), -self.monopoles[-1])

    def _at(self, k: np.ndarray, values: np.ndarray) -> np.ndarray:
        return scipy.interpolate.make_interp_spline(self.k, values, 1)(np.clip(k, self.k[0], self.k[-1]))


def _at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Raised to the `floor`, which is positive or negative definite, in each direction in which it is lower."""
    root = np.linalg.cholesky(floor * np.sign(floor[0, 0]))
    whitened = np.linalg.solve(root, np.linalg.solve(root, matrix - floor).T)
    excess, eigenvectors = np.linalg.eigh(whitened)
    directions = root @ eigenvectors
    shortfall = np.maximum(-excess, 0)
    return matrix + (directions * shortfall) @ directions.T
