"""What the close pairs add to the mesh's spectrum. Bins of 4 Mpc/h feel the power far beyond any mesh."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pcov.pairs.counts import CLOSE, MU_BINS, S_STEP, PairCounts
from pcov.statistics.blocks.piece import MeanMeasurement, Piece, overlap_of
from pcov.statistics.correlation.transforms import FADING, K_NODES, Directions, RadialTransform
from pcov.window.convolution import MONOPOLE, K, kept_in_gaussian_term
from pcov.window.seeing.transforms import rising

ORDERS_OF_PAIRS = 7  # to ℓ = 12, since random motions leave little power along the line of sight
IN_BINS_OF_MU = Directions.in_even_bins(ORDERS_OF_PAIRS, MU_BINS)
_HANDOVER = 0.7  # of k_max: from there the pairs take over from the mesh
_TAIL = 0.7  # h/Mpc
_SMOOTHINGS = np.array([10.0, 15.0, 25.0])  # Mpc/h, which span those that reconstruction is run with
_PAIRS_NOISE = 0.01  # about that of ξ in one step of s
_TAPER = 0.5  # of the pairs' reach: from there they fade out


def on_nodes(spectrum: np.ndarray, measured: MeanMeasurement) -> np.ndarray:
    """[J, k] at `K_NODES`, from the grid `K`.

    Where pairs take over, its tail is cut short. A long one would give ξ a spike that their bins cannot follow.
    """
    multipoles = np.zeros((ORDERS_OF_PAIRS, len(K_NODES)))
    multipoles[: len(spectrum)] = [np.interp(K_NODES, K, each) for each in spectrum]
    if any(measured.pair_counts):
        multipoles *= 1 - rising(K_NODES, measured.k_max, measured.k_max + _TAIL)
    return multipoles * FADING


def of_mesh(measured: MeanMeasurement, k: np.ndarray = K_NODES) -> np.ndarray:
    """[J, k]: the share m(k) of equation (X5) that the mesh has. It has none in the multipoles that it lacks."""
    is_measured = np.arange(ORDERS_OF_PAIRS) < measured.multipoles
    return np.outer(is_measured, 1 - rising(k, _HANDOVER * measured.k_max, measured.k_max))


@cache
def on_bins_of_pairs(bins: int) -> RadialTransform:
    return RadialTransform(S_STEP * np.arange(bins + 1), ORDERS_OF_PAIRS)


def as_pairs(in_window: np.ndarray, radial: RadialTransform, measured: MeanMeasurement) -> np.ndarray:
    """[μ, s]: each bin's share of all pairs. The overlap Q/I₂₂ gives RR, and ξ Q/I₂₂ the excess over it."""
    return in_window * radial.volumes / MU_BINS / measured.volume


@dataclass(frozen=True, eq=False)
class CloseExcess:
    """Equation (X4): what the close pairs show, less what the mesh's smooth spectrum and its tail give."""

    radial: RadialTransform
    value: np.ndarray  # Δξ, as [μ, s]. It is zero for a mesh, which has no pairs
    overlap: np.ndarray  # Q/I₂₂ of the measurements, as [μ, s]
    undone: np.ndarray  # [J, k]: the galaxies' own spectrum less that of the field. Only reconstruction makes any

    @classmethod
    def of(cls, measured: MeanMeasurement) -> "CloseExcess":
        counts = [each for each in measured.pair_counts if each]
        reach = min([CLOSE, *(each.reach for each in counts)])
        radial = on_bins_of_pairs(round(reach / S_STEP))
        overlap = overlap_of(measured.window, radial.s, IN_BINS_OF_MU)
        undone = np.zeros((ORDERS_OF_PAIRS, len(K_NODES)))
        if not counts:
            return cls(radial, np.zeros(overlap.shape), overlap, undone)

        share_of_pairs = np.mean([_normalised(each, len(radial.s)) for each in counts], axis=0)
        if measured.self_pairs:  # which are shot noise, and lie in the first step
            share_of_pairs[:, 0] *= 1 - measured.self_pairs / max(share_of_pairs[:, 0].sum(), measured.self_pairs)
        of_pairs = share_of_pairs / as_pairs(overlap, radial, measured) - 1
        of_spectrum = IN_BINS_OF_MU.values(radial.to_s(on_nodes(measured.smooth, measured))) / overlap
        excess = of_pairs - of_spectrum
        if measured.reconstructed:
            undone = _undone_by_reconstruction(measured, radial, excess)
            excess -= IN_BINS_OF_MU.values(radial.to_s(undone))
        taper = 1 - rising(radial.s, _TAPER * reach, reach)
        return cls(radial, taper * excess, overlap, undone)

    def spectrum(self, times: np.ndarray) -> np.ndarray:
        """[J, k]: the transform of Δξ times this function, which is [s] or [μ, s]."""
        return self.radial.to_k(IN_BINS_OF_MU.multipoles(self.value * times))


def _undone_by_reconstruction(measured: MeanMeasurement, radial: RadialTransform, excess: np.ndarray) -> np.ndarray:
    """Equation (X16), as [J, k]. The shifted galaxies have lost long waves, which the field has in its randoms.

    That shows in their `excess`, [μ, s], as a smooth part. It must go before the taper, or it would leak past the mesh.
    """
    waves = np.exp(-(np.outer(_SMOOTHINGS, K_NODES) ** 2) / 2) * on_nodes(measured.smooth, measured)[MONOPOLE]
    is_fitted = radial.s > _TAPER * radial.s[-1]
    shapes = radial.to_s(np.array([waves] * measured.multipoles))[..., is_fitted]  # [J, smoothing, s]
    targets = IN_BINS_OF_MU.multipoles(excess)[:, is_fitted]
    undone = np.zeros((ORDERS_OF_PAIRS, len(K_NODES)))
    for order, of_order in enumerate(shapes):
        # Least squares, with a prior of 1 on each coefficient.
        normal = of_order @ of_order.T + _PAIRS_NOISE**2 * np.eye(len(waves))
        undone[order] = np.linalg.solve(normal, of_order @ targets[order]) @ waves
    return undone


def _normalised(counts: PairCounts, bins: int) -> np.ndarray:
    """DD, as [μ, s]."""
    return counts.galaxies[:bins].T.astype(float) / counts.weight_of_pairs


def share_acting(piece: Piece, s: np.ndarray) -> np.ndarray:
    """[s]: the share of ξ that acts in the Gaussian term, by equation (G3)."""
    overlaps = piece.window.overlaps
    return kept_in_gaussian_term(s, overlaps)[:, MONOPOLE, MONOPOLE] if overlaps else np.ones(len(s))


def acting_spectrum(piece: Piece, close: CloseExcess) -> np.ndarray:
    """Equation (X5), as [J, k]."""
    of_pairs = close.spectrum(share_acting(piece, close.radial.s))
    return on_nodes(piece.acting, piece.measured) + (1 - of_mesh(piece.measured)) * of_pairs * FADING
