"""The data vector: Landy and Szalay's estimator, which in a periodic box is DD/RR − 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.pairs.counts import MU_BINS, S_STEP, PairCounts
from pcov.statistics.blocks.piece import MeanMeasurement, Piece, overlap_of
from pcov.statistics.correlation.binning import SeparationBins
from pcov.statistics.correlation.past_the_mesh import (
    IN_BINS_OF_MU,
    CloseExcess,
    as_pairs,
    of_mesh,
    on_bins_of_pairs,
    on_nodes,
)
from pcov.statistics.correlation.transforms import K_STEP, RadialTransform
from pcov.window.convolution import MONOPOLE
from pcov.window.seeing.transforms import hats

_MU_EDGES = np.linspace(0, 1, MU_BINS + 1)
_GATHERED = K_STEP / 20  # shells are shared between nodes this far apart, which errs by 2e-4 of a mode at 200 Mpc/h


class Counts(NamedTuple):
    """Each is [s, μ], and normalised by the number of all pairs."""

    excess: np.ndarray  # DD − 2DR + RR
    randoms: np.ndarray  # RR


class MeanCorrelation(NamedTuple):
    xi: np.ndarray  # [row]
    is_counted: bool  # from pairs alone


def mean_correlation(pieces: Sequence[Piece], closes: Sequence[CloseExcess], bins: SeparationBins) -> MeanCorrelation:
    fine_bins = math.ceil(bins.s_edges[-1] / S_STEP - 1e-6)
    is_counted = all(_is_whole(each.measured, fine_bins) for each in pieces)
    excess, randoms = np.zeros((2, fine_bins, MU_BINS))
    for piece, close in zip(pieces, closes, strict=True):
        measured = piece.measured
        counts = _from_pairs(measured, fine_bins) if is_counted else _from_mesh(measured, close, fine_bins)
        # Each cap counts by its number of pairs of galaxies.
        weight = np.mean([each.weight_of_pairs if each else 1.0 for each in measured.pair_counts])
        excess += weight * counts.excess
        randoms += weight * counts.randoms
    return MeanCorrelation(landy_szalay(Counts(excess, randoms), bins), is_counted)


def landy_szalay(counts: Counts, bins: SeparationBins) -> np.ndarray:
    """Equation (X1): the counts are summed over each bin of s, then divided, and only then projected."""
    weights = bins.weights(_MU_EDGES)  # [projection, μ]
    is_used = np.count_nonzero(weights, axis=0) > 0
    _require_randoms(counts.randoms, is_used, bins)
    excess, randoms = (_within(bins.s_edges, each[:, is_used]) for each in counts)
    return (weights[:, is_used] @ (excess / randoms).T).ravel()


def _within(s_edges: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """[bin, μ]. An edge within a fine bin takes its share of that."""
    below = np.vstack([np.zeros(fine.shape[1]), np.cumsum(fine, axis=0)])
    fine_edges = S_STEP * np.arange(len(below))
    return np.diff(scipy.interpolate.make_interp_spline(fine_edges**3, below, 1)(s_edges**3), axis=0)


def _require_randoms(randoms: np.ndarray, is_used: np.ndarray, bins: SeparationBins) -> None:
    is_empty = (_within(bins.s_edges, randoms > 0) < 1e-6) & is_used
    for s_bin, mu_bin in np.argwhere(is_empty)[:1]:
        lower, upper = bins.s_edges[s_bin : s_bin + 2]
        raise SettingsError(
            f"covariance.s_edges: there are no pairs of randoms, or too few to resolve, from s = {lower:g} to "
            f"{upper:g} Mpc/h at |mu| = {_MU_EDGES[mu_bin]:.3f} to {_MU_EDGES[mu_bin + 1]:.3f}, so xi has no value "
            f"there. {is_empty.sum():,} bins of s and mu are empty in all. Give more randoms, widen the bins, or leave "
            "those separations out"
        )


def _is_whole(measured: MeanMeasurement, fine_bins: int) -> bool:
    is_periodic = measured.window.overlaps is None
    return all(
        each and len(each.galaxies) >= fine_bins and (is_periodic or each.randoms is not None)
        for each in measured.pair_counts
    )


def _in_window(measured: MeanMeasurement, radial: RadialTransform) -> np.ndarray:
    """[s, μ]: RR, as the window's overlap gives it. For a box that is exact."""
    overlap = overlap_of(measured.window, radial.s, IN_BINS_OF_MU)
    return as_pairs(overlap, radial, measured).T


def _from_pairs(measured: MeanMeasurement, fine_bins: int) -> Counts:
    of_box = _in_window(measured, on_bins_of_pairs(fine_bins))

    def normalised(counts: PairCounts) -> Counts:
        def share(sums: np.ndarray | None) -> np.ndarray:
            return of_box if sums is None else sums[:fine_bins].astype(float) / counts.weight_of_pairs

        return Counts(share(counts.galaxies) - share(counts.unclustered), share(counts.randoms))

    return Counts(*np.mean([normalised(each) for each in measured.pair_counts if each], axis=0))


def _from_mesh(measured: MeanMeasurement, close: CloseExcess, fine_bins: int) -> Counts:
    """Equation (X6). It lacks only the noise of the wide pairs on scales finer than the mesh."""
    radial = on_bins_of_pairs(max(fine_bins, len(close.radial.s)))
    mesh = of_mesh(measured)

    # ξ Q/I₂₂, as [J, s] and then as [μ, s].
    multipoles = radial.to_s((1 - mesh) * on_nodes(measured.smooth, measured) - mesh * close.spectrum(close.overlap))
    multipoles[: measured.multipoles] += _over_modes(measured, radial.s)
    seen = IN_BINS_OF_MU.values(multipoles)
    seen[:, : len(close.radial.s)] += close.value * close.overlap

    # The zero mode has no shot noise to lose. Pairs are normalised without those of a galaxy with itself.
    randoms = _in_window(measured, radial)
    seen -= measured.shot_noise * measured.zero_mode
    excess = as_pairs(seen, radial, measured).T + randoms * (
        measured.shot_noise / measured.volume - measured.self_pairs
    )
    return Counts(excess[:fine_bins], randoms[:fine_bins])


def _over_modes(measured: MeanMeasurement, s: np.ndarray) -> np.ndarray:
    """[multipole, s]: the sum over the lattice's own modes, as far as the mesh has its share."""
    k = np.arange(0, measured.k_max + _GATHERED, _GATHERED)
    gathered = np.sum([(each.power * each.modes) @ hats(k, each.k) for each in measured.shells], axis=0)
    radial = RadialTransform(S_STEP * np.arange(len(s) + 1), measured.multipoles, k)
    return radial.to_s(gathered, of_mesh(measured, k)[MONOPOLE])
