"""All that the three terms need to know of a survey's geometry."""

from dataclasses import dataclass

import numpy as np
import scipy

from pcov.theory.spectrum import Spectrum

SMALLEST_SURVEY = 30.0  # Mpc/h across; anything less was meant in Gpc/h
_MOST_EXTRAPOLATED = 0.01  # the share of σ_W² that may come from beyond a table's ends


@dataclass(frozen=True, eq=False)
class LongModes:
    """Re W W'* averaged over directions, as [k, window, window], tabulated finely enough to integrate.

    The windows are those of the power (w²) and of the mean density (w), each normalised to 1; then the same two
    times L₂ of the angle between the long mode and the line of sight.
    """

    k: np.ndarray
    spectra: np.ndarray

    def covariance(self, linear: Spectrum) -> np.ndarray:
        """Of the linear density, averaged under each window."""
        integrand = self.spectra.T * self.k**3 * linear(self.k) / (2 * np.pi**2)
        shares = integrand[0, 0] * np.gradient(np.log(self.k))
        running = np.cumsum(shares) / shares.sum()
        k_min, k_max = np.interp([_MOST_EXTRAPOLATED / 2, 1 - _MOST_EXTRAPOLATED / 2], running, self.k)
        linear.require(k_min, k_max, "the super-sample term")
        return np.trapezoid(integrand, np.log(self.k))


@dataclass(frozen=True, eq=False)
class Overlaps:
    """Q_XY(s) = ∫ W_X(x) W_Y(x + s), averaged over directions with the weight L_ℓ L_ℓ' for ℓ, ℓ' = 0, 2, ..., 8.

    Each array is [s, ℓ, ℓ']. With W_ij = n̄^i w^j and I_ij = ∫ W_ij, clustering has the window W₂₂ and shot noise W₁₂.
    """

    s: np.ndarray
    smoothing: np.ndarray  # of W₁₁ with itself, over I₂₂: what the spectrum is convolved with
    clustering: np.ndarray  # this and the next two are over I₂₂²
    # A mask has the boxes' own density, so its shot noise shares the clustering's window.
    cross: np.ndarray | None = None
    noise: np.ndarray | None = None

    def at(self, s: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        return scipy.interpolate.make_interp_spline(self.s, overlap, 1)(s)


@dataclass(frozen=True, eq=False)
class Footprint:
    """What the report draws of a survey."""

    image: np.ndarray  # the weight by RA and Dec; for a mask, as seen along the line of sight
    extent: np.ndarray  # its left, right, bottom and top, in degrees or Mpc/h
    distance: np.ndarray | None = None
    redshift: np.ndarray | None = None
    density: np.ndarray | None = None  # the mean n̄ at each of those


@dataclass(frozen=True, eq=False)
class Window:
    volume: float  # the effective one, I₂₂²/I₄₄, in (Mpc/h)³
    long_modes: LongModes | None = None  # a periodic box has none
    overlaps: Overlaps | None = None  # None where modes are not mixed
    footprint: Footprint | None = None
    # Of randoms:
    density: float | None = None  # I₄₄/I₃₄, the one at which the connected term is wanted
    shot_noise: float | None = None  # I₁₂/I₂₂
    redshift: float | None = None  # the mean under W₂₂
    counted_density: float | None = None  # from close pairs of randoms, over the one that they state


def sampling(resolved: float) -> np.ndarray:
    """Values of k × size up to `resolved`: logarithmic where W is flat, then even through its ripples."""
    return np.append(np.geomspace(0.01, 2, 120, endpoint=False), np.arange(2, resolved, 0.1))
