"""The window matrix of a result's rows."""

from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly
from pcov.errors import SettingsError


class NoWindowError(SettingsError):
    """The result is sound, but it cannot give a window matrix."""


@dataclass(frozen=True, eq=False)
class WindowMatrix:
    """A result's rows are `value @ model + offset`, where the model is every `k` of the first multipole, then the next."""

    value: np.ndarray  # [row, column]
    k: np.ndarray  # the middle of each of the model's bins, in h/Mpc
    k_edges: np.ndarray
    ells: tuple[int, ...]  # of the model
    offset: np.ndarray  # [row]: less the shot noise that the integral constraint removes, in (Mpc/h)³

    __repr__ = briefly
