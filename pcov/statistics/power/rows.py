"""The rows of a power spectrum, and the limits on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcov.core.rows import Observable, Rows
from pcov.errors import SettingsError
from pcov.spectra.row_order import RowOrder

POWER_SPECTRUM = Observable("power", "P", "(Mpc/h)^3", "k", "h/Mpc")
MOST_ROWS = 4000
GIVE_THEORY = "set theory.linear_power or theory.cosmology"

# |δ̃|⁴ scatters by √5 times its mean, so this many independent modes give a bin's variance to 5%.
ENOUGH_MODES = 2000


ENOUGH_FOR_MULTIPOLES = 8000  # the hexadecapole's variance rests on a quarter of them


def power_rows(
    k_edges: np.ndarray, order: RowOrder, k: np.ndarray, modes: Any, has_multipoles: bool, **columns: Any
) -> Rows:
    """`k`, `modes` and any other `columns` are for each row."""
    edges = np.column_stack([k_edges[:-1], k_edges[1:]])[order.bin]
    return Rows.of(POWER_SPECTRUM, edges, k, modes, order.ell if has_multipoles else None, **columns)


def require_few_rows(k_edges: Sequence[float], multipoles: int) -> None:
    if len(k_edges) - 1 > (most := MOST_ROWS // multipoles):
        raise SettingsError(f"covariance.k_edges has {len(k_edges) - 1:,} bins, and the limit is {most:,}: widen them")


def enough_modes(in_redshift_space: bool) -> int:
    return ENOUGH_FOR_MULTIPOLES if in_redshift_space else ENOUGH_MODES
