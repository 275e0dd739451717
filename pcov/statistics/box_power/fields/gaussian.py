"""The Gaussian term for every pair of rows of several fields."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pcov.sources.box.joint_shells import layer_of
from pcov.spectra.field_pairs import FieldPairs
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.power_matrix import PowerMatrix
from pcov.statistics.box_power.fields.rows import JointRows
from pcov.statistics.box_power.fitting.shell_power import fitted_in_mu
from pcov.statistics.box_power.gaussian import Gaussian, with_least_independence
from pcov.statistics.box_power.mixing import matrix_power, on_the_grid, with_shared_window
from pcov.window.convolution import MONOPOLE, WHITE, convolved
from pcov.window.overlap_integral import OverlapIntegral
from pcov.window.window import Window

_FEWEST_LAYERS = 12  # the first so many have the values of μ² that a fit needs


@dataclass(frozen=True, eq=False)
class FourthMoments:
    """Those of independent fields of unit power, which change only slowly with k. The last axes count the layers."""

    k: np.ndarray
    count: np.ndarray
    lattice_moments: np.ndarray
    values: np.ndarray  # [n, layer, pair, pair]: the mean of μ^2n (P_AC P_BD + P_AD P_BC)/2
    enough_modes: float  # of one box, for a matrix of this size

    @classmethod
    def of(cls, findings: JointFindings, spectra: PowerMatrix) -> "FourthMoments":
        shells = spectra.shells
        layers, starts = np.unique(layer_of(shells.shell), return_index=True)
        count = np.add.reduceat(shells.count, starts)
        k, moments = (np.add.reduceat(x * shells.count, starts, -1) / count for x in (shells.k, shells.lattice_moments))
        sums = np.mean([box.shells.fourths[:, layers] for box in findings.boxes], axis=0)
        to_unit_power = np.linalg.inv(spectra.scales(spectra.monopole(k)))
        values = to_unit_power @ sums @ to_unit_power.swapaxes(1, 2) / count[:, None, None]
        enough = 2 * shells.enough_modes * spectra.pairs.fields / shells.boxes
        return cls(k, count, moments, findings.plan.setup.volume**2 * values / 2, enough)

    def at(self, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[n, node, pair, pair], by a fit with a level and a trend to the layers among and around these nodes."""
        centre = (k[0] + k[-1]) / 2
        nearest = np.argsort(distance := np.abs(self.k - centre), kind="stable")
        enough = np.searchsorted(np.cumsum(self.count[nearest]), self.enough_modes) + 1
        near = nearest[: max(enough, np.sum(distance <= np.ptp(k) / 2), _FEWEST_LAYERS)]

        def basis(at: np.ndarray) -> np.ndarray:
            return np.array([np.ones(len(at)), at.clip(self.k[near].min(), self.k[near].max()) / centre - 1])

        fitted = fitted_in_mu(
            self.values[:, near], basis(self.k[near]), self.count[near], self.lattice_moments[:, near]
        )
        terms = np.arange(len(self.values))
        return np.einsum("nmk,jk,jmpq->nkpq", directions[terms[:, None] + terms], basis(k), fitted, optimize=True)


def joint_gaussian(findings: JointFindings, rows: JointRows, window: Window, shot_noise: np.ndarray) -> Gaussian:
    of_one_mode = _of_one_mode(FourthMoments.of(findings, rows.spectra), rows)
    if window.overlaps is None:
        matrix = rows.within_bins(of_one_mode) / rows.for_each_pair(rows.one.modes)
        return Gaussian((matrix + matrix.T) / 2, 1.0)
    matrix = _mixed(rows, window, shot_noise, of_one_mode)
    return with_least_independence((matrix + matrix.T) / 2, rows.for_each_pair(rows.one.order.bin))


def _of_one_mode(fourths: FourthMoments, rows: JointRows) -> np.ndarray:
    """Equation (M6) for N = 1, as [bin, pair, multipole, pair, multipole]."""
    weights, per_bin = rows.one.order.weights(len(rows.spectra.measured)), []
    terms = np.arange(weights.shape[1])
    for each in rows.one.bins:
        scales = rows.spectra.scales(rows.spectra.monopole(each.nodes))
        at_nodes = scales @ fourths.at(each.nodes, rows.directions(each)) @ scales.swapaxes(1, 2)
        moments = np.average(at_nodes, axis=1, weights=each.counts)[terms[:, None] + terms]
        per_bin.append(2 * np.einsum("li,ijpq,mj->plqm", weights, moments, weights))
    return np.array(per_bin)


def _mixed(rows: JointRows, window: Window, shot_noise: np.ndarray, of_one_mode: np.ndarray) -> np.ndarray:
    """As for one field, with each square of a spectrum replaced by Wick's products."""
    overlaps, spectra, order = window.overlaps, rows.spectra, rows.one.order
    assert overlaps is not None
    pairs, terms = spectra.pairs, np.arange(spectra.coefficients.shape[1])
    noise = pairs.symmetric_part(shot_noise)
    moments = np.einsum("nm,kmp->pnk", 1 / (2 * (terms[:, None] + terms) + 1), spectra.coefficients)
    # One tail for all keeps the combinations that cancel.
    leading = (moments[:, MONOPOLE] - noise[:, None])[pairs.autos[spectra.reference.quietest]]
    clustering = np.array([on_the_grid(spectra.k, *each, leading) for each in zip(moments, noise, strict=True)])
    white = np.multiply.outer(noise, WHITE)
    whole = np.array([convolved(each, overlaps) for each in clustering]) + white / window.power_scale
    integral = OverlapIntegral(overlaps, rows.one.k_edges, order.ells, window.box_volume)
    xi = integral.transforms(*whole)

    def in_window(mixture: np.ndarray) -> np.ndarray:
        return with_shared_window(integral, window, np.tensordot(mixture, whole, 1), np.tensordot(mixture, xi, 1))

    matrix = np.einsum("abpq->paqb", _wick(pairs, in_window)).reshape(len(rows.pair), -1)
    modelled = _wick(pairs, lambda mixture: integral.of_one_mode(np.tensordot(mixture, clustering + white, 1)))
    # The measured fourth moments also see what three smooth multipoles leave out.
    size = len(pairs) * len(order.ells)
    scales = np.einsum("bpq,lm->bplqm", rows.scales(rows.one.bins), np.eye(len(order.ells))).reshape(-1, size, size)
    inverse = np.linalg.inv(scales)
    measured, modelled = (
        inverse @ each.reshape(-1, size, size) @ inverse.swapaxes(1, 2)
        for each in (of_one_mode, np.einsum("blmpq->bplqm", modelled))
    )
    per_bin = scales @ matrix_power(measured, 0.5) @ matrix_power(modelled, -0.5) @ inverse
    to_measured = rows.within_bins(per_bin.reshape(of_one_mode.shape))
    return to_measured @ matrix @ to_measured.T


def _wick(pairs: FieldPairs, squared: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """[..., pair, pair], from a term that is quadratic in any mixture of the pairs' spectra."""
    alone = np.eye(len(pairs))
    own = [squared(each) for each in alone]
    products = np.einsum("p...,pq->...pq", own, alone)
    for one, other in combinations(range(len(pairs)), 2):
        between = (squared(alone[one] + alone[other]) - own[one] - own[other]) / 2
        products[..., one, other] = products[..., other, one] = between
    return pairs.wick(products)
