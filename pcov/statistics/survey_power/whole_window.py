"""One window for a survey in several caps, which are taken to be too far apart for any pair to join them.

The formulas are in docs/method-surveys.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from pcov.window.window import MEAN, POWER, WINDOWS, LongModes, Overlaps, Window


def whole_window(windows: Sequence[Window], i22: np.ndarray, i11: np.ndarray) -> Window:
    """Equation (W6), from each cap's window and its two integrals, which must be for the same weights."""
    if len(windows) == 1:
        return windows[0]
    # Each is [cap].
    of_power = i22 / i22.sum()  # its share of the whole I₂₂
    of_mean = i11 / i11.sum()
    volumes = np.array([each.volume for each in windows])  # I₂₂²/I₄₄
    i44 = of_power**2 / volumes  # over the whole I₂₂²

    def mean(value: Callable[[Window], float | None], weights: np.ndarray) -> float | None:
        values = list(map(value, windows))
        return None if None in values else float(np.average(np.array(values), weights=weights))

    one_over_density = mean(lambda each: each.density and 1 / each.density, i44)  # Σ I₃₄ / Σ I₄₄
    return replace(
        windows[0],
        volume=float(1 / i44.sum()),
        overlaps=_overlaps([each.overlaps for each in windows if each.overlaps], of_power),
        long_modes=_long_modes([each.long_modes for each in windows if each.long_modes], of_power, of_mean),
        density=one_over_density and 1 / one_over_density,
        redshift=mean(lambda each: each.redshift, of_power),
        counted_density=mean(lambda each: each.counted_density, of_power),
        footprint=None,
        evidence=None,
    )


def _overlaps(caps: Sequence[Overlaps], shares: np.ndarray) -> Overlaps:
    """Each cap's overlaps are over its own I₂₂ or the square of that, so its share of I₂₂ puts them over the whole."""
    s = np.unique(np.concatenate([each.s for each in caps]))

    def summed(name: str, weights: np.ndarray) -> np.ndarray:
        return np.tensordot(weights, [_on(s, each.s, getattr(each, name)) for each in caps], 1)

    return Overlaps(
        s=s,
        smoothing=summed("smoothing", shares),
        clustering=summed("clustering", shares**2),
        cross=summed("cross", shares**2),
        noise=summed("noise", shares**2),
    )


def _long_modes(caps: Sequence[LongModes], of_power: np.ndarray, of_mean: np.ndarray) -> LongModes:
    """The same for the transforms of the overlaps, whose windows are each normalised to 1."""
    k = np.unique(np.concatenate([each.k for each in caps]))
    shares = np.empty((len(caps), WINDOWS))
    shares[:, POWER] = of_power
    shares[:, MEAN] = of_mean
    shares = np.tile(shares, 2)  # the tide's windows follow the density's
    spectra = [np.outer(share, share) * _on(k, each.k, each.spectra) for share, each in zip(shares, caps, strict=True)]
    return LongModes(k, np.sum(spectra, axis=0))


def _on(grid: np.ndarray, own: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A cap's table on the common grid: flat before its start, and zero past its end."""
    within = scipy.interpolate.make_interp_spline(own, values, 1)(grid.clip(own[0], own[-1]))
    return within * (grid <= own[-1])[:, None, None]
