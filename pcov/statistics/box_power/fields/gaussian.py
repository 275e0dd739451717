"""The Gaussian term for every pair of rows of several fields."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pcov.sources.box.joint_shells import layer_of
from pcov.spectra.row_order import mean_over_mu, product_orders
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.fields.power_matrix import PowerMatrix
from pcov.statistics.box_power.fields.rows import JointRows
from pcov.statistics.box_power.fitting.shell_power import fitted_in_mu, nearest_with_modes
from pcov.statistics.box_power.mixing import on_the_grid, to_measured, with_shared_window
from pcov.statistics.power.independence import Gaussian, with_least_independence
from pcov.window.convolution import MONOPOLE, WHITE, convolved
from pcov.window.overlap_integral import OverlapIntegral
from pcov.window.window import Window

_FEWEST_LAYERS = 12  # the first so many have the values of μ² that a fit needs


@dataclass(frozen=True, eq=False)
class FourthMoments:
    """Those of independent fields of unit power, which change only slowly with k. A layer is a group of shells."""

    k: np.ndarray  # [layer]
    count: np.ndarray  # [layer]: the modes of one box
    lattice_moments: np.ndarray  # [n, layer]: the mean of μ^2n
    values: np.ndarray  # [n, layer, pair, pair]: the mean of μ^2n Φ
    enough_modes: float  # of one box, for a matrix of this size

    @classmethod
    def of(cls, findings: JointFindings, spectra: PowerMatrix) -> "FourthMoments":
        """Equation (M11)."""
        shells = spectra.shells
        layers, starts = np.unique(layer_of(shells.shell), return_index=True)
        count = np.add.reduceat(shells.count, starts)

        def mean_in_layers(per_shell: np.ndarray) -> np.ndarray:
            return np.add.reduceat(per_shell * shells.count, starts, axis=-1) / count

        k = mean_in_layers(shells.k)
        sums = np.mean([box.shells.fourths[:, layers] for box in findings.boxes], axis=0)  # [n, layer, pair, pair]
        measured = findings.plan.setup.volume**2 / 2 * sums / count[:, None, None]
        to_unit_power = np.linalg.inv(spectra.scales(spectra.monopole(k)))  # Γ⁻¹, as [layer, pair, pair]
        enough_modes = 2 * shells.enough_modes * spectra.pairs.fields / shells.boxes
        lattice_moments = mean_in_layers(shells.lattice_moments)
        return cls(k, count, lattice_moments, _transformed(measured, to_unit_power), enough_modes)

    def at(self, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[n, node, pair, pair]: the mean of μ^2n Φ at a bin's nodes, from a fit to the layers among and around them.

        Each power of μ² has a level and a trend in k. `directions` is [n, node], the mean of μ^2n.
        """
        centre = (k[0] + k[-1]) / 2
        distance = np.abs(self.k - centre)
        near = nearest_with_modes(distance, np.ptp(k) / 2, self.count, self.enough_modes, _FEWEST_LAYERS)
        layer_k = self.k[near]

        def level_and_trend(at: np.ndarray) -> np.ndarray:
            """[term, k]. The trend is not carried beyond the layers."""
            return np.array([np.ones(len(at)), at.clip(layer_k.min(), layer_k.max()) / centre - 1])

        coefficients = fitted_in_mu(  # [term, m, pair, pair], of μ^2m
            self.values[:, near], level_and_trend(layer_k), self.count[near], self.lattice_moments[:, near]
        )
        mu_products = directions[product_orders(len(self.values))]  # [n, m, node]
        return np.einsum("nmk,jk,jmpq->nkpq", mu_products, level_and_trend(k), coefficients, optimize=True)


def joint_gaussian(findings: JointFindings, rows: JointRows, window: Window, shot_noise: np.ndarray) -> Gaussian:
    """`shot_noise` is S, as [field, field]."""
    of_one_mode = _of_one_mode(FourthMoments.of(findings, rows.spectra), rows)
    if window.overlaps is None:
        matrix = rows.within_bins(of_one_mode) / rows.for_each_pair(rows.one.modes)  # Ω/n_a, as in (G1)
        return Gaussian((matrix + matrix.T) / 2, 1.0)
    matrix = _mixed(rows, window, shot_noise, of_one_mode)
    return with_least_independence((matrix + matrix.T) / 2, rows.for_each_pair(rows.one.order.bin))


def _of_one_mode(fourths: FourthMoments, rows: JointRows) -> np.ndarray:
    """Equation (M6): Ω, as [bin, pair, ℓ, pair, ℓ']."""
    terms = len(rows.spectra.measured)
    weights = rows.one.order.weights(terms)  # [ℓ, n]: (2ℓ + 1) L_ℓ
    per_bin = []
    for each in rows.one.bins:
        of_unit_fields = fourths.at(each.nodes, rows.directions(each))  # Φ, as [n, node, pair, pair]
        scales = rows.spectra.scales(rows.spectra.monopole(each.nodes))  # Γ, as [node, pair, pair]
        of_fields = _transformed(of_unit_fields, scales)
        moments = np.average(of_fields, axis=1, weights=each.counts)
        per_bin.append(2 * np.einsum("li,ijpq,mj->plqm", weights, moments[product_orders(terms)], weights))
    return np.array(per_bin)


def _mixed(rows: JointRows, window: Window, shot_noise: np.ndarray, of_one_mode: np.ndarray) -> np.ndarray:
    """[row, row]: as for one field in a mask, with each square of a spectrum replaced by Wick's products."""
    assert window.overlaps is not None
    pairs = rows.spectra.pairs
    integral = OverlapIntegral(window.overlaps.s, rows.one.k_edges, rows.one.order.ells, window.box_volume)

    # These spectra are [pair, multipole, k]. Fine holes lower the clustering alone.
    noise_of_pairs = pairs.symmetric_part(shot_noise)
    noise = np.multiply.outer(noise_of_pairs, WHITE)
    clustering = with_shared_tail(rows.spectra, noise_of_pairs)  # (M12)
    acting = np.array([convolved(each, window.overlaps) for each in clustering])  # (G3)
    in_box = clustering + noise
    in_mask = acting + noise / window.power_scale
    xi = integral.transforms(*in_mask)  # [pair, row of one spectrum, s, order]

    # The term of one field, for a sum of the pairs' spectra with the weights `mixture`.
    def with_window(mixture: np.ndarray) -> np.ndarray:
        spectrum = np.tensordot(mixture, in_mask, 1)
        return with_shared_window(integral, window, spectrum, np.tensordot(mixture, xi, 1))

    def without_window(mixture: np.ndarray) -> np.ndarray:
        return integral.of_one_mode(np.tensordot(mixture, in_box, 1))

    mixed = pairs.wick(_polarised(with_window, len(pairs)))  # (M13), as [row of one spectrum, the same, pair, pair]
    modelled = pairs.wick(_polarised(without_window, len(pairs)))  # Ω, as [bin, ℓ, ℓ', pair, pair]

    matrix = np.einsum("abpq->paqb", mixed).reshape(len(rows.pair), -1)
    rescaling = _rescaling(rows, of_one_mode, np.einsum("blmpq->bplqm", modelled))  # (M14)
    return rescaling @ matrix @ rescaling.T


def with_shared_tail(spectra: PowerMatrix, noise: np.ndarray) -> np.ndarray:
    """Equation (M12): each pair's spectrum less its `noise`, as [pair, multipole, k].

    All take the tail of the quietest field. A combination that cancels at the last measured k then cancels beyond it.
    """
    terms = spectra.coefficients.shape[1]
    mu_products = mean_over_mu(2 * terms - 1)[product_orders(terms)]  # [n, m]
    moments = np.einsum("nm,kmp->pnk", mu_products, spectra.coefficients)  # [pair, n, k]: the mean of μ^2n P
    quietest = spectra.pairs.autos[spectra.reference.quietest]
    leading = moments[quietest, MONOPOLE] - noise[quietest]
    return np.array([on_the_grid(spectra.k, moments[pair], noise[pair], leading) for pair in range(len(noise))])


def _polarised(squared: Callable[[np.ndarray], np.ndarray], pairs: int) -> np.ndarray:
    """The polarisation identity of equation (M13): [..., pair, pair], the term for the product of any two spectra.

    `squared` gives the term for the square of a weighted sum of the pairs' spectra.
    """
    alone = np.eye(pairs)
    squares = [squared(each) for each in alone]
    products = np.empty((*squares[0].shape, pairs, pairs))
    for one in range(pairs):
        products[..., one, one] = squares[one]
    for one, other in combinations(range(pairs), 2):
        square_of_sum = squared(alone[one] + alone[other])
        product = (square_of_sum - squares[one] - squares[other]) / 2
        products[..., one, other] = products[..., other, one] = product
    return products


def _rescaling(rows: JointRows, measured: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Equation (M14): [row, row], from the `modelled` Ω to the `measured` one. Both are [bin, pair, ℓ, pair, ℓ'].

    A matrix's root depends on its basis. It is taken for the fields of unit power, so that neither the fields' units
    nor how nearly they cancel matters.
    """
    bins, pairs, multipoles = measured.shape[:3]
    as_matrices = bins, pairs * multipoles, pairs * multipoles
    scales = np.einsum("bpq,lm->bplqm", rows.scales(rows.one.bins), np.eye(multipoles)).reshape(as_matrices)  # Γ
    to_unit_power = np.linalg.inv(scales)
    unit_measured = _transformed(measured.reshape(as_matrices), to_unit_power)
    unit_modelled = _transformed(modelled.reshape(as_matrices), to_unit_power)
    per_bin = scales @ to_measured(unit_measured, unit_modelled) @ to_unit_power
    return rows.within_bins(per_bin.reshape(measured.shape))


def _transformed(matrices: np.ndarray, by: np.ndarray) -> np.ndarray:
    """by @ matrix @ byᵀ, on the last two axes."""
    return by @ matrices @ by.swapaxes(-1, -2)
