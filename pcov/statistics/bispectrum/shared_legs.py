"""The terms in which two rows have a leg in one bin: PP, PB, and PPP + BB + PT. Spectra give them, with no soft limit.

They are formed for q = 0, in the result's rows, and again at the soft modes, in those of the local statistic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, solve_triangular
from scipy.special import eval_legendre

from pcov.binning import Edges, first_shells, shell_counts, sum_in_bins
from pcov.core.matrices import symmetric_part
from pcov.spectra.triangles import Triangles
from pcov.statistics.bispectrum.cells import OUTSIDE, ModeCells, bin_of
from pcov.statistics.bispectrum.lattice import OverTriangles, counts_of
from pcov.statistics.bispectrum.sums import TriangleSums, unpacked

LEAST_OF_GAUSSIAN = 0.5  # the least variance of any combination of triangles, with each mode's power held fixed


class SpectraSums(NamedTuple):
    """Over some boxes, and each of their lines of sight. All are of δ̃."""

    views: float
    power: np.ndarray  # [cell]
    with_rests: np.ndarray  # [cell, rest]: P β
    residuals: np.ndarray  # [entry]: the matrices of (B6)
    own_products: np.ndarray  # [triangle]: the product of its three bins' powers in one box

    @classmethod
    def of(cls, sums: TriangleSums, cells: ModeCells, at_soft_q: bool) -> "SpectraSums":
        triangles = cells.triangles
        return cls(
            1.0,
            sums.power,
            sums.power[:, None] * sums.slopes,
            sums.scaled_residuals(triangles, at_soft_q),
            cells.mean_in_legs(sums.power)[triangles.bins].prod(axis=1),
        )


class _ModePairs(NamedTuple):
    """Sums over the pairs (p, q−p) that lie in the cells. An entry has one cell and one bin of P for each mode."""

    cells: np.ndarray  # [(p, q−p), entry]
    bins: np.ndarray  # the same. It is OUTSIDE for a mode in no bin
    same: np.ndarray  # [entry, ℓ, ℓ']: Σ (2ℓ+1) L_ℓ(p) (2ℓ'+1) L_ℓ'(p)
    crossed: np.ndarray  # the same with L_ℓ'(q−p)

    @classmethod
    def of(cls, cells: ModeCells, edges: Edges, ells: Sequence[int], at_soft_q: bool) -> "_ModePairs":
        inside = cells.on_octant != OUTSIDE
        cell_and_bin = cells.on_octant[inside] + len(cells) * (1 + bin_of(cells.shells[inside], edges))
        kinds, label = np.unique(cell_and_bin, return_inverse=True)
        weights = np.stack([(2 * ell + 1) * eval_legendre(ell, cells.mu) for ell in ells], axis=-1)
        products = (weights[..., None] * weights[..., None, :]).reshape(*inside.shape, -1)
        if at_soft_q:
            labels = np.full(inside.shape, OUTSIDE, np.int32)
            labels[inside] = label
            same = cells.pair_sums(labels, products, np.ones((*inside.shape, 1)))
            pairs = np.nonzero(same[..., 0, 0])
            same, crossed = same[pairs], cells.pair_sums(labels, weights, weights)[pairs]
        else:
            pairs = (np.arange(len(kinds)),) * 2
            same = crossed = np.transpose(
                [np.bincount(label, each * cells.images[inside]) for each in products[inside].T]
            )
        after_bin, cell = np.divmod(kinds[np.array(pairs)], len(cells))
        shape = -1, len(ells), len(ells)
        return cls(cell, after_bin - 1, same.reshape(shape), crossed.reshape(shape))


@dataclass(frozen=True, eq=False)
class SharedLegs:
    """For a periodic box. The rows are those of P, in the order of `RowOrder`, and then every triangle."""

    cells: ModeCells
    volume: float
    at_soft_q: bool
    noise: float  # the shot noise that the rows are less
    pairs: _ModePairs
    power_modes: np.ndarray  # [bin of P]
    of_power: np.ndarray  # [row, row]: the Gaussian term of P, as the spectrum's own fit has it
    means: SpectraSums  # of all the boxes
    products: OverTriangles  # Σ P P P, for their mean power

    @classmethod
    def of(
        cls,
        cells: ModeCells,
        volume: float,
        means: SpectraSums,
        products: OverTriangles,
        edges: Edges,
        ells: Sequence[int],
        of_power: np.ndarray,
        *,
        at_soft_q: bool = False,
        noise: float = 0.0,
    ) -> "SharedLegs":
        """`edges` are those of P, in k_f."""
        modes = sum_in_bins(shell_counts(int(first_shells(edges)[-1])), edges)
        pairs = _ModePairs.of(cells, edges, ells, at_soft_q)
        return cls(cells, volume, at_soft_q, noise, pairs, modes, of_power, means, products)

    @property
    def triangles(self) -> Triangles:
        return self.cells.triangles

    @property
    def counts(self) -> np.ndarray:
        """N_t."""
        return counts_of(self.cells)[self.at_soft_q]

    def _power(self, sums: SpectraSums) -> np.ndarray:
        return self.volume * sums.power / sums.views

    def gaussian(self, sums: SpectraSums, of_each_box: bool = False) -> np.ndarray:
        """Equation (B7), as [triangle], for these boxes. `of_each_box` takes the mean of each one's own."""
        in_legs, of_all = (self.cells.mean_in_legs(each.power / each.views) for each in (sums, self.means))
        bins = self.triangles.bins
        product = sums.own_products / sums.views if of_each_box else in_legs[bins].prod(axis=1)
        of_all_boxes = self.triangles.symmetry * self.volume * self.products[self.at_soft_q] / self.counts**2
        return of_all_boxes * product / of_all[bins].prod(axis=1)

    def beyond_power(self, sums: SpectraSums) -> np.ndarray:
        """K of equation (B8), as [triangle, triangle]: the scatter that is left when each mode's power is fixed."""
        # Each of the three legs gives the Gaussian term once, and with its own box's power.
        matrix = np.diag(-2 * self.gaussian(sums, of_each_box=True))
        residuals = unpacked(sums.residuals / sums.views, self.triangles)
        for leg, of_leg in zip(self.triangles.legs, residuals, strict=True):
            weight = self.volume**2 * leg.times / self.counts[leg.triangles]
            matrix[np.ix_(leg.triangles, leg.triangles)] += weight[:, None] * of_leg * weight
        return matrix

    def lacking(self, beyond_power: np.ndarray) -> np.ndarray:
        """Equation (B10): [triangle, direction], whose square K must gain. It is a difference, which noise can undo."""
        sigma = np.sqrt(self.gaussian(self.means))
        relative = beyond_power / np.outer(sigma, sigma)
        variances, combinations = eigh(relative, subset_by_value=(-np.inf, LEAST_OF_GAUSSIAN))
        return sigma[:, None] * combinations * np.sqrt(LEAST_OF_GAUSSIAN - variances)

    def following_power(self, sums: SpectraSums) -> np.ndarray:
        """F of equation (B9), as [row, row]: each mode's power scatters, and takes with it what the rows owe to it."""
        owed = self._owed(sums)
        with_power = self._rescaling @ self._with_power(sums, owed)
        of_power = symmetric_part(self._rescaling @ self._of_power_in_cells(sums) @ self._rescaling.T)
        return np.block([[of_power, with_power], [with_power.T, self._of_triangles(sums, owed)]])

    def _owed(self, sums: SpectraSums) -> list[np.ndarray]:
        """y of (B9) for each bin, as [cell of the rest, triangle with a leg in that bin]."""
        slopes = sums.with_rests / np.where(sums.power > 0, sums.power, 1)[:, None]
        return [
            leg.times * (self.volume * slopes[:, leg.rests] / self.counts[leg.triangles] - self.noise / modes)
            for leg, modes in zip(self.triangles.legs, self.cells.leg_modes, strict=True)
        ]

    def _of_triangles(self, sums: SpectraSums, owed: list[np.ndarray]) -> np.ndarray:
        power, legs = self._power(sums), self.triangles.legs
        paired = power[:, None] * self.cells.overlaps(self.at_soft_q) * power  # [cell of p, cell of q−p]
        matrix = np.zeros((len(self.triangles),) * 2)
        for a, leg in enumerate(legs):
            in_a = self.cells.leg == a
            # Both rows hold the same mode, p, to their leg.
            weights = paired[in_a].sum(axis=0)
            near = owed[a][weights > 0]
            matrix[np.ix_(leg.triangles, leg.triangles)] += near.T * weights[weights > 0] @ near
            # One holds p, and the other q − p.
            for b in set(self.cells.leg[weights > 0].tolist()) - {OUTSIDE}:
                in_b = self.cells.leg == b
                crossed = owed[a][in_b].T @ paired[np.ix_(in_b, in_a)] @ owed[b][in_a]
                matrix[np.ix_(leg.triangles, legs[b].triangles)] += crossed
        return matrix

    def _binned(self, sums: SpectraSums) -> tuple[_ModePairs, np.ndarray]:
        """The pairs whose p is in a bin of P, and P(p) P(q−p) over that bin's modes for each."""
        pairs, kept = self.pairs, self.pairs.bins[0] != OUTSIDE
        pairs = _ModePairs(pairs.cells[:, kept], pairs.bins[:, kept], pairs.same[kept], pairs.crossed[kept])
        return pairs, self._power(sums)[pairs.cells].prod(axis=0) / self.power_modes[pairs.bins[0]]

    def _with_power(self, sums: SpectraSums, owed: list[np.ndarray]) -> np.ndarray:
        """[row of P, triangle]."""
        (pairs, weight), bins = self._binned(sums), len(self.power_modes)
        ells = pairs.same.shape[1]
        # The triangle's leg is either of the pair, and its rest the other.
        held, rest = pairs.cells.ravel(), pairs.cells[::-1].ravel()
        rows = np.tile(pairs.bins[0], 2)[:, None] + bins * np.arange(ells)  # [entry, ℓ]
        weights = np.tile(weight[:, None] * pairs.same[:, :, 0], (2, 1))
        matrix = np.zeros((bins * ells, len(self.triangles)))
        for a, leg in enumerate(self.triangles.legs):
            own = self.cells.leg[held] == a
            entries = weights[own].ravel(), (rows[own].ravel(), np.repeat(rest[own], ells))
            matrix[:, leg.triangles] += sparse.coo_array(entries, shape=(len(matrix), len(self.cells))) @ owed[a]
        return matrix

    def _of_power_in_cells(self, sums: SpectraSums) -> np.ndarray:
        """[row of P, row of P]. Modes past the cells keep their share of the spectrum's own term."""
        (pairs, weight), bins = self._binned(sums), len(self.power_modes)
        matrix = np.zeros((bins + 1, bins + 1, *pairs.same.shape[1:]))  # the last is for OUTSIDE
        for other, of_pairs in zip(pairs.bins, (pairs.same, pairs.crossed), strict=True):
            np.add.at(matrix, (pairs.bins[0], other), (weight / self.power_modes[other])[:, None, None] * of_pairs)
        in_cells = matrix[:-1, :-1].transpose(2, 0, 3, 1).reshape(self.of_power.shape)
        return in_cells + self.of_power * np.sqrt(np.outer(self.share_past_cells, self.share_past_cells))

    @cached_property
    def share_past_cells(self) -> np.ndarray:
        """[row of P]: of its modes."""
        pairs, _ = self._binned(self.means)
        in_cells = np.bincount(pairs.bins[0], pairs.same[:, 0, 0], len(self.power_modes))
        return np.tile((1 - in_cells / self.power_modes).round(12), pairs.same.shape[1])

    @cached_property
    def _rescaling(self) -> np.ndarray:
        """It gives P the Gaussian term of its own fit. Added in place of the cells', that would upset the combinations
        of P and B that nearly cancel."""
        wanted, found = map(np.linalg.cholesky, (self.of_power, self._of_power_in_cells(self.means)))
        return solve_triangular(found, wanted.T, lower=True, trans="T").T

    def whole(self) -> "SharedTerms":
        beyond = self.beyond_power(self.means)
        lacking = self.lacking(beyond)
        matrix = self.following_power(self.means)
        triangles = slice(len(self.of_power), None)
        matrix[triangles, triangles] += beyond + lacking @ lacking.T
        return SharedTerms(symmetric_part(matrix), lacking.shape[1])


class SharedTerms(NamedTuple):
    matrix: np.ndarray  # S, which is positive definite
    raised: int  # how many combinations of triangles were raised to their least variance
