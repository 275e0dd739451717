"""What a comparison's sentences call things, for a power spectrum and for a correlation function."""

from typing import NamedTuple

import numpy as np

from pcov.core.rows import Observable
from pcov.formats.matrices import components
from pcov.formats.matrices.components import ANGULAR_AXIS
from pcov.formats.matrices.row_labels import TRIANGLE


class Wording(NamedTuple):
    mean: str  # "its mean spectrum"
    upper_bins: str
    lower_bins: str
    give_rows: str
    mean_columns: str


def wording(observable: Observable, *others: Observable) -> Wording:
    if others and TRIANGLE in (observable.axis, others[0].axis):
        return Wording("data vector", "later rows", "earlier ones", "choose one with --statistic", "mean")
    if observable.axis == TRIANGLE:
        give_rows = "list them with --triangles (in Python, cut the first with `triangles`)"
        return Wording("bispectrum", "later triangles", "earlier ones", give_rows, "mean")
    if observable.axis == ANGULAR_AXIS:
        give_rows = "give them with --rows, as the columns `ell`, `lower`, `upper` and `component`"
        return Wording("spectrum", "high ell", "low ell", give_rows, "mean")
    if others:
        return Wording("data vector", "high k and small s", "low k and large s", "choose one with --statistic", "mean")
    if observable.axis == "s":
        options = "--s-edges and --multipoles or --wedges (in Python, `s_edges`, and `ells` or `wedges`)"
        give_rows = f"give them with --rows, or with {options}"
        return Wording("correlation function", "large s", "small s", give_rows, "xi, or xi0, xi2 and xi4")
    give_rows = "give them with --rows, or with --k-edges and --multipoles (in Python, `k_edges` and `ells`)"
    return Wording("spectrum", "high k", "low k", give_rows, "P, or P0, P2 and P4")


def name_of(observable: Observable, ell: int, wedges: np.ndarray | None) -> str:
    """P2, or xi(0-0.333) for the wedge whose `ell` is −1."""
    if observable.axis == ANGULAR_AXIS:
        return observable.symbol + components.NAMES[ell]
    if ell >= 0 or wedges is None:
        return f"{observable.symbol}{ell}"
    lower, upper = wedges[-1 - ell]
    return f"{observable.symbol}({lower:.3g}-{upper:.3g})"
