"""A power spectrum as a function of k, with the range over which it is known."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly
from pcov.errors import SettingsError
from pcov.redshift import same_redshift

_LEAST_POWER, _MOST_POWER = 1e-12, 1e15  # (Mpc/h)³; ΛCDM's peaks near 2e4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """P(k) in (Mpc/h)³ for k in h/Mpc."""

    function: Callable[[np.ndarray], np.ndarray]
    name: str
    k_min: float = 0.0
    k_max: float = math.inf
    redshift: float | None = None  # where the source states it
    growth_rate: float | None = None  # f = d ln D / d ln a, where a cosmology gives it
    doubt: str | None = None  # whether it is the right one for the boxes, to be given as a warning

    __repr__ = briefly

    @classmethod
    def from_table(cls, k: np.ndarray, power: np.ndarray, name: str, redshift: float | None = None) -> "Spectrum":
        """Interpolate in log k and log P. The rows may be in either order, and one at k = 0 is dropped."""
        k, power = np.asarray(k, dtype=float), np.asarray(power, dtype=float)
        if k.ndim != 1 or k.shape != power.shape:
            raise SettingsError(f"{name}: k and P must be two lists of one length")
        k, power = k[k != 0], power[k != 0]
        if len(k) < 2:
            raise SettingsError(f"{name} has fewer than two rows with k > 0: give a table of k and P")
        bad = np.flatnonzero(~(np.isfinite(k + power) & (k > 0) & (power > 0)))
        if len(bad):
            raise SettingsError(
                f"{name} has P = {power[bad[0]]:g} at k = {k[bad[0]]:g}: k and P must be positive and finite"
            )
        if k[0] > k[-1]:
            k, power = k[::-1], power[::-1]
        turns = np.flatnonzero(np.diff(k) <= 0)
        if len(turns):
            raise SettingsError(
                f"{name}: k repeats or turns back at k = {k[turns[0] + 1]:g}: give one spectrum, sorted by k"
            )
        return cls(_LogLog(np.log(k), np.log(power)), name, float(k[0]), float(k[-1]), redshift)

    def __call__(self, k: np.ndarray | float) -> np.ndarray:
        k = np.asarray(k, dtype=float)
        power = np.broadcast_to(np.asarray(self.function(k.ravel()), dtype=float), k.size).reshape(k.shape)
        if not (np.isfinite(power) & (power >= 0)).all():
            raise SettingsError(f"{self.name} gives a power that is negative or not finite: check it")
        return power

    def require(self, k_min: float, k_max: float, purpose: str) -> None:
        """Refuse a table that would have to be extrapolated, or an absurd P. Its k may be rounded to a few digits."""
        if self.k_min > k_min * (1 + 1e-4) or self.k_max < k_max * (1 - 1e-4):
            raise SettingsError(
                f"{self.name} covers k = {self.k_min:.4g} to {self.k_max:.4g} h/Mpc, but {purpose} needs "
                f"{k_min:.4g} to {k_max:.4g}: give a table that covers that range"
            )
        if not _LEAST_POWER < (peak := self(np.geomspace(k_min, k_max, 16)).max()) < _MOST_POWER:
            raise SettingsError(
                f"{self.name} peaks at P = {peak:.3g} from k = {k_min:.3g} to {k_max:.3g} h/Mpc, where {purpose} needs "
                "it: give P in (Mpc/h)^3"
            )

    def require_redshift(self, redshift: float | None) -> None:
        if not same_redshift(self.redshift, redshift):
            raise SettingsError(
                f"{self.name} is for z = {self.redshift:g}, but the boxes are at z = {redshift:g}: give a table at "
                "their redshift"
            )

    def looks_nonlinear(self) -> bool:
        """From k = 1 to 2 h/Mpc a linear ΛCDM spectrum falls as k^-2.4, and a non-linear one about as k^-1.3."""
        return self.k_min < 1 and 2 < self.k_max < math.inf and bool(self(2.0) > 2**-1.8 * self(1.0))

    def digest(self) -> str:
        """Changes when the values do, whatever the file's name or layout."""
        values = np.log(self(np.geomspace(max(self.k_min, 1e-4), min(self.k_max, 1e2), 4096)))
        return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class _LogLog:
    """Linear in the logarithms. Past its ends a table goes on as a power law, for the tails of integrals."""

    ln_k: np.ndarray
    ln_power: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        x, y, ln_k = self.ln_k, self.ln_power, np.log(k)
        # Bounded slopes keep a noisy last row from running away.
        low = np.clip((y[1] - y[0]) / (x[1] - x[0]), 0, 1)
        high = np.clip((y[-1] - y[-2]) / (x[-1] - x[-2]), -3, 0)
        return np.exp(np.interp(ln_k, x, y) + low * np.minimum(ln_k - x[0], 0) + high * np.maximum(ln_k - x[-1], 0))
