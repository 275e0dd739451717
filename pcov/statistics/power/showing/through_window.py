"""Linear theory in a result's rows, before and after its window; or why the report cannot show that."""

from collections.abc import Iterator

import numpy as np

from pcov.core.covariance import Covariance
from pcov.direction import MULTIPOLES
from pcov.theory.spectrum import Spectrum
from pcov.window.seeing.matrix import NoWindowError, window_matrix
from pcov.window.seeing.view import View

LAST_K = 0.4  # h/Mpc, up to which linear theory is drawn


def has_footprint(c: Covariance) -> bool:
    """A periodic box, a cube and a sphere have none, and get no figures of a window."""
    return bool(c.caps) or (c.window is not None and c.window.footprint is not None)


def why_no_window(c: Covariance) -> str | None:
    try:
        c.window_multipoles([0.0])
    except NoWindowError as error:
        return str(error)
    return None


def why_no_theory(c: Covariance) -> str | None:
    if why := why_no_window(c):
        return why
    if c.observed.linear_power is None:
        return "this result does not hold its linear spectrum"
    if c.k.min() > LAST_K:
        return f"every bin lies beyond k = {LAST_K} h/Mpc"
    return None


def lacking_figures(c: Covariance) -> Iterator[str]:
    if has_footprint(c) and (why := why_no_theory(c)):
        lacking = "The window's multipoles and linear theory are" if why_no_window(c) else "Linear theory is"
        yield f"{lacking} not drawn: {why}."


def before_and_after(c: Covariance) -> tuple[np.ndarray, np.ndarray]:
    """Kaiser's (b + f μ²)² P_lin, with the result's own b and f. Both are averaged over each row's bin."""
    is_known = c.observed.linear_power > 0
    linear = Spectrum.from_table(c.observed.linear_k[is_known], c.observed.linear_power[is_known], "the linear power")
    b = 1.0 if c.bias is None else c.bias
    f = c.growth_rate or 0.0
    in_legendre = np.polynomial.legendre.poly2leg([b**2, 0, 2 * b * f, 0, f**2])[::2]
    kaiser = np.pad(in_legendre, (0, len(MULTIPOLES) - len(in_legendre)))  # numpy drops the last zeros

    def model(k: np.ndarray) -> np.ndarray:
        return np.outer(kaiser, linear(k))

    without_window = window_matrix([View(k_max=c.k_edges[-1])], c.rows.edges[:, 0], c.ell)
    return without_window.applied_to(model), c.convolve(model)
