"""Functions of a vector's length and of μ, and their Fourier transforms. A multipole's index J is always the first."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import roots_sh_legendre

from pcov.binning import mean_radius
from pcov.window.seeing.transforms import Bessel
from pcov.window.separations import even_legendre, i_to_the

K_STEP = 0.004  # h/Mpc. A sum over these repeats itself in s only after 1,570 Mpc/h
K_NODES = K_STEP * (np.arange(1000) + 0.5)
MODES_IN_STEP = K_NODES**2 * K_STEP / (2 * np.pi**2)  # d³k/(2π)³
FADING = np.exp(-((K_NODES / 3) ** 8))  # takes any spectrum to zero at the last of them
_SPARE_NODES = 6


@dataclass(frozen=True, eq=False)
class Directions:
    """Nodes of |μ|, over which a sum stands for the mean of any product of two functions with these multipoles."""

    mu: np.ndarray
    shares: np.ndarray  # which sum to 1
    orders: int  # so many even multipoles, from 0

    @classmethod
    def for_orders(cls, orders: int, steps_at: np.ndarray | None = None) -> "Directions":
        """The functions may have steps at these μ. Between them the nodes are Gauss's, in the angle."""
        angles, shares = [], []
        for first, last in pairwise(np.unique(np.arccos([0, 1, *(() if steps_at is None else steps_at)]))):
            nodes, weights = roots_sh_legendre(int((orders + 2) * (last - first)) + _SPARE_NODES)
            angles.append(first + (last - first) * nodes)
            shares.append((last - first) * weights * np.sin(angles[-1]))
        return cls(np.cos(np.concatenate(angles)), np.concatenate(shares), orders)

    @classmethod
    def in_even_bins(cls, orders: int, bins: int) -> "Directions":
        return cls((np.arange(bins) + 0.5) / bins, np.full(bins, 1 / bins), orders)

    @cached_property
    def legendre(self) -> np.ndarray:
        """[J, μ]."""
        return even_legendre(self.mu, self.orders)

    def multipoles(self, values: np.ndarray) -> np.ndarray:
        """[J, ...], from [μ, ...]."""
        two_j_plus_one = 4 * np.arange(self.orders) + 1
        return np.tensordot(two_j_plus_one[:, None] * self.legendre * self.shares, values, 1)

    def values(self, multipoles: np.ndarray) -> np.ndarray:
        """[μ, ...], from any number of multipoles as [J, ...]."""
        return np.tensordot(even_legendre(self.mu, len(multipoles)).T, multipoles, 1)


class RadialTransform:
    """Equation (X2), between thin shells of s with these `edges`, and the wavenumbers `k`."""

    def __init__(self, edges: np.ndarray, orders: int, k: np.ndarray = K_NODES) -> None:
        self.s = mean_radius(edges[:-1], edges[1:])
        self.volumes = 4 / 3 * np.pi * np.diff(edges**3)
        bessel = Bessel(k, self.s)
        self._waves = np.array([i_to_the(2 * order) * bessel(2 * order) for order in range(orders)])  # [J, k, s]

    def to_k(self, multipoles: np.ndarray) -> np.ndarray:
        """[J, ..., k], from [J, ..., s]."""
        in_shells = multipoles * self.volumes
        return np.array([each @ waves.T for each, waves in zip(in_shells, self._waves, strict=False)])

    def to_s(self, multipoles: np.ndarray, modes: np.ndarray = MODES_IN_STEP) -> np.ndarray:
        """[J, ..., s], from [J, ..., k]. Each k stands for so many `modes` in a unit of volume."""
        return np.array([each @ waves for each, waves in zip(multipoles * modes, self._waves, strict=False)])
