"""Thin-shell sums of every pair's power, and of the fourth moments behind their Gaussian covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.binning import reach
from pcov.briefly import briefly
from pcov.jit import compiled
from pcov.parallel.group import Group
from pcov.sources.box.measurement import Shells
from pcov.sources.box.measuring.shells import FOURTH_MOMENTS, SQUARE_MOMENTS
from pcov.spectra.band import Band
from pcov.spectra.field_pairs import FieldPairs

_LAYERS_PER_FUNDAMENTAL = 4


def layer_of(shell: np.ndarray) -> np.ndarray:
    """The fourth moments of every shell would take hundreds of MB, so shells share a layer."""
    return np.rint(_LAYERS_PER_FUNDAMENTAL * np.sqrt(shell)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class JointShells:
    """Sums over k and −k both, with the weight μ^2n. Real space has n = 0 alone."""

    squares: np.ndarray  # [n, shell, pair]: Re δ̃_A δ̃_B*
    fourths: np.ndarray  # [n, layer, pair, pair]: Re δ̃_A δ̃_B (δ̃_C δ̃_D)*, whose Gaussian mean is P_AC P_BD + P_AD P_BC

    __repr__ = briefly

    @classmethod
    def of_one(cls, shells: Shells) -> "JointShells":
        """One field has them already."""
        layers = layer_of(np.arange(len(shells.count)))
        fourths = np.array([np.bincount(layers, each) for each in shells.fourth_moments])
        return cls(shells.square_moments[..., None], fourths[..., None, None])

    @classmethod
    def of(cls, bands: Sequence[Band], end_shell: int, axis: int | None, group: Group) -> "JointShells":
        """μ is the cosine with the bands' axis `axis`."""
        layers, pairs = layer_of(np.arange(end_shell)), FieldPairs(len(bands))
        of_pairs, own = FieldPairs(len(pairs)), bands[0].own
        squares = np.zeros((end_shell, SQUARE_MOMENTS, len(pairs)))
        fourths = np.zeros((layers[-1] + 1, FOURTH_MOMENTS, len(of_pairs)))
        for nz in range(own.start, min(own.stop, reach(end_shell) + 1)):
            _add_plane(tuple(band.plane(nz) for band in bands), nz, axis or 0, layers, squares, fourths)
        squares, fourths = (
            group.sum(each).swapaxes(0, 1)[: 1 if axis is None else None] for each in (squares, fourths)
        )
        return cls(squares, of_pairs.as_matrix(fourths))


@compiled(reorder=True)
def _add_plane(
    planes: tuple[np.ndarray, ...], nz: int, axis: int, layers: np.ndarray, squares: np.ndarray, fourths: np.ndarray
) -> None:
    """For a plane and its mirror image."""
    centre, pairs = planes[0].shape[0] // 2, len(planes) * (len(planes) + 1) // 2
    power, product, fourth = np.empty(pairs), np.empty(pairs, np.complex128), np.empty(pairs * (pairs + 1) // 2)
    for nx in range(centre + 1):
        row = nz * nz + nx * nx
        for ny in range(int(np.sqrt(len(layers) - 1 - row)) + 1 if row < len(layers) else 0):
            # Four modes share a shell and a μ². On an axis they are the same ones twice.
            power[:] = fourth[:] = 0
            for i in (centre - nx, centre + nx):
                for j in (centre - ny, centre + ny):
                    _add_mode(planes, i, j, power, product, fourth)
            shell = row + ny * ny
            weight = (2.0 if nz else 1.0) * (1.0 if nx else 0.5) * (1.0 if ny else 0.5)
            for n in range(FOURTH_MOMENTS):
                for pair in range(pairs * (n < SQUARE_MOMENTS)):
                    squares[shell, n, pair] += weight * power[pair]
                for entry in range(pairs * (pairs + 1) // 2):
                    fourths[layers[shell], n, entry] += weight * fourth[entry]
                weight *= (nx, ny, nz)[axis] ** 2 / max(shell, 1)


@compiled(inline=True)
def _add_mode(
    planes: tuple[np.ndarray, ...], i: int, j: int, power: np.ndarray, product: np.ndarray, fourth: np.ndarray
) -> None:
    pairs = 0
    for a in range(len(planes)):
        for b in range(a, len(planes)):
            first, second = np.complex128(planes[a][i, j]), np.complex128(planes[b][i, j])
            power[pairs] += first.real * second.real + first.imag * second.imag
            product[pairs] = first * second
            pairs += 1
    entry = 0
    for one in range(pairs):
        for other in range(one, pairs):
            fourth[entry] += product[one].real * product[other].real + product[one].imag * product[other].imag
            entry += 1
