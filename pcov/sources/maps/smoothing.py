"""Smooth spectra from pseudo-spectra: a broken line that has their means in bands of enough modes."""

import numpy as np

from pcov.sources.maps.measurement import MapsMeasurement, SkySetup, SkyWindows

FIRST_ELL = 2
MODES_A_BAND = 400  # of one sky. The square of such a band's mean is high by half a percent
_LEAST_SHARE = 1 / 4  # of those, at low ℓ
# The same for whitening. The local power's scatter follows the sky's own power, so noise in that does little harm,
# while a wiggle that is missed would pass for a connected term.
MODES_TO_WHITEN = 60
_USUAL_BANDS = 20
_PASSES = 6
_STEEPEST = 3.0  # logarithmic slope, past the first and the last band
_FAINTEST = 1e-20  # of the largest power; a full sky may have no B modes at all


def usual_edges(ell_max: int, share: float) -> np.ndarray:
    """Of a result's bands, which a mask of this share of the sky can tell apart."""
    width = max((ell_max - 1) // _USUAL_BANDS, int(np.ceil(4 / np.sqrt(share))))
    return np.arange(FIRST_ELL, ell_max + 2, min(width, ell_max - 1))


def smoothing_edges(ell_max: int, share: float, modes: float) -> np.ndarray:
    """Of bands that hold so many modes of this share of the sky. At low ℓ they end at twice their start if they can."""
    edges = [FIRST_ELL]
    while True:
        wanted = np.clip(3 * edges[-1] ** 2, modes * _LEAST_SHARE / share, modes / share)
        if (edge := int(np.ceil(np.sqrt(edges[-1] ** 2 + wanted)))) ** 2 + wanted > (ell_max + 1) ** 2:
            return np.array([*edges, ell_max + 1])
        edges.append(edge)


def band_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Over the modes of each band, along the last axis."""
    weighted = values[..., : edges[-1]] * (2 * np.arange(edges[-1]) + 1)
    return np.add.reduceat(weighted, edges[:-1], axis=-1) / np.diff(edges**2)


def smooth_power(power: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Equation (A3): of one component, as [ℓ]. The line is one of ln C against ln ℓ."""
    ln_ell = np.log(np.arange(len(power)).clip(FIRST_ELL))
    knots, power = band_means(ln_ell, edges), power.clip(_FAINTEST * power.max() + 1e-300)

    def line(at_knots: np.ndarray) -> np.ndarray:
        slopes = (np.diff(at_knots) / np.diff(knots)).clip(-_STEEPEST, _STEEPEST) if len(knots) > 1 else [0.0]
        beyond = slopes[0] * (ln_ell - knots[0]).clip(max=0) + slopes[-1] * (ln_ell - knots[-1]).clip(min=0)
        return np.exp(np.interp(ln_ell, knots, at_knots) + beyond)

    # Each multipole counts by its ratio to the line, so that the few modes of a steep band's start do not set it.
    at_knots = band_means(np.log(power), edges)
    for _ in range(_PASSES):
        at_knots += np.log(band_means(power / line(at_knots), edges))
    return line(at_knots)


def edges_for(ell_max: int, windows: SkyWindows, modes: float) -> np.ndarray:
    least_share = min(windows.sky_fraction(field, field) for field in range(len(windows.of_mask)))
    return smoothing_edges(ell_max, least_share, modes)


def modes_of_a_suite(skies: int) -> float:
    """Of each sky, in a band. More skies give bands that are both narrower and better known."""
    return MODES_A_BAND / np.sqrt(skies)


def smooth_roots(autos: np.ndarray, setup: SkySetup, windows: SkyWindows, modes: float) -> np.ndarray:
    """h[component, ℓ], whose square is the smooth pseudo-spectrum over ⟨w²⟩. `autos` has that shape too."""
    edges = edges_for(autos.shape[1] - 1, windows, modes)
    return np.sqrt(
        [
            smooth_power(autos[place] / windows.overlap(field, field), edges)
            for place, (field, _) in enumerate(setup.components)
        ]
    )


def suite_roots(pseudo: np.ndarray, sky: MapsMeasurement, skies: int) -> np.ndarray:
    """The same from the mean pseudo[component, component, ℓ] of some skies like this one."""
    return smooth_roots(np.diagonal(pseudo).T, sky.setup, sky.windows, modes_of_a_suite(skies))
