"""The multipoles that one cap sees of a model, before they are binned. To check the physics, start here."""

from typing import NamedTuple

import numpy as np

from pcov.direction import MULTIPOLES
from pcov.window.convolution import MONOPOLE
from pcov.window.seeing.cone import Cone
from pcov.window.seeing.radial import removed_clustering, removed_noise
from pcov.window.seeing.smoothing import overlap_at
from pcov.window.seeing.transforms import Grids, continued
from pcov.window.seeing.uneven import between_points
from pcov.window.seeing.view import View
from pcov.window.separations import ORDERS

_HIGHEST_ORDER = 32
_ORDERS_IN_A_RADIAN = 2.5  # lines of sight that scatter by θ average out the multipoles beyond this over θ


class SeenMultipoles(NamedTuple):
    of_model: np.ndarray  # [L, k, ℓ', node]
    removed_noise: np.ndarray  # [L, k]: by the constraint, from a shot noise of 1


def seen_through(view: View, grids: Grids) -> SeenMultipoles:
    if view.overlap is None:
        as_it_is = np.einsum("ab,kn->akbn", np.eye(len(MULTIPOLES)), continued(grids.nodes, grids.k))
        return SeenMultipoles(as_it_is, np.zeros(as_it_is.shape[:2]))

    # Equation (W14).
    shell_volume = 4 * np.pi * grids.s**2 * grids.s_step
    pairs = overlap_at(view.overlap, grids.s) * shell_volume[:, None, None]  # [s, L, ℓ']
    of_model = np.empty((ORDERS, len(grids.k), len(MULTIPOLES), len(grids.nodes)))
    own_spectrum = np.empty((ORDERS, len(grids.k)))  # the window's, which is (W14) for ξ = 1
    for index in range(ORDERS):
        transform = grids.to_multipole(2 * index)  # [k, s]
        own_spectrum[index] = transform @ pairs[:, index, MONOPOLE]
        for multipole, xi in enumerate(grids.xi):
            of_model[index, :, multipole] = (transform * pairs[:, index, multipole]) @ xi

    if view.shuffled and view.cone:
        # Equations (W17) and (W19). They hold the global constraint too.
        orders = _orders(view.cone, has_lattice=view.lattice is not None)
        with_higher_orders = -view.overlap.integral * removed_clustering(view.cone, grids, orders)
        with_higher_orders[:ORDERS] += of_model
        return SeenMultipoles(with_higher_orders, removed_noise(view.cone, grids, orders))
    if not view.local_mean:
        return SeenMultipoles(of_model, np.zeros(own_spectrum.shape))

    # Equation (W16).
    shape = own_spectrum / own_spectrum[MONOPOLE, 0]
    at_zero = of_model[MONOPOLE, 0]  # [ℓ', node]
    removed = np.multiply.outer(shape, at_zero)
    if view.cone:
        removed += 2 * view.overlap.integral * between_points(view.cone, grids, range(0, 2 * ORDERS, 2))
    return SeenMultipoles(of_model - removed, shape)


def _orders(cone: Cone, has_lattice: bool) -> range:
    """The constraint acts along the line of sight. A lattice feels how sharply, as far as those lines are aligned."""
    scatter = np.sqrt(np.var(cone.lines_of_sight, axis=0).sum())
    highest = min(_ORDERS_IN_A_RADIAN / scatter, _HIGHEST_ORDER) if has_lattice else 0
    return range(0, max(int(highest) + 1, 2 * ORDERS), 2)
