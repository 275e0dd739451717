"""Everything that is measured on one sky."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcov.core.parts import PartMaker, no_parts
from pcov.errors import SettingsError
from pcov.parallel.group import SOLO, Group
from pcov.sources.maps.measurement import MapLabels, MapsMeasurement, SkySetup, SkyWindows, local_pairs
from pcov.sources.maps.smoothing import FIRST_ELL, MODES_TO_WHITEN, band_means, smooth_roots
from pcov.sources.maps.vetting import MaskedMap
from pcov.sources.maps.windows import transformed_masks
from pcov.spectra.sphere import ExactGrid, Sphere, as_real, cross_spectra, cut_to, multipoles, order_starts

LOWEST_ELL_MAX = 24
NAMASTERS_ITERATIONS, _MOST_ITERATIONS = 3, 20
_ITERATED_UP_TO = 256  # nside. Beyond it, and below 2 nside, iterating moves no bandpower by 1e-4
_BAND_RATIO = 1.33  # of the hard edges
_LONG_WAVES = 96  # the last ℓ that is kept, to draw the map and to tell whether two skies are one


def checked_setup(
    names: Sequence[str], spins: Sequence[int], nside: int, ell_max: int | None, iterations: int | None, b_modes: bool
) -> SkySetup:
    ell_max = 2 * nside if ell_max is None else ell_max
    if ell_max > 3 * nside - 1:
        raise SettingsError(
            f"ell_max = {ell_max} is past what a map of nside {nside} holds, which is {3 * nside - 1}: lower it, or "
            "use finer maps"
        )
    if ell_max < LOWEST_ELL_MAX:
        raise SettingsError(
            f"ell_max = {ell_max} leaves too few multipoles to see the power vary across the sky: it must be "
            f"{LOWEST_ELL_MAX} or more, on maps of nside 16 or more"
        )
    if (iterations or 0) > _MOST_ITERATIONS:
        raise SettingsError(f"iterations = {iterations} is past the limit of {_MOST_ITERATIONS}: NaMaster takes 3")
    if iterations is None:
        iterations = NAMASTERS_ITERATIONS if nside <= _ITERATED_UP_TO or ell_max > 2 * nside else 0
    return SkySetup(tuple(names), tuple(spins), nside, ell_max, iterations, b_modes and any(spins))


def working_bytes(setup: SkySetup, masks: int) -> float:
    """Roughly, with the maps themselves. `masks` is how many are distinct."""
    pixels, components = 12 * setup.nside**2, len(setup.components)
    of_masks = min(3 * setup.nside, 2 * setup.ell_max) ** 2 * 4 * masks * (masks + 3) / 2
    return 4.0 * pixels * (2 * components + 2 * len(setup.names) + 6) + of_masks + 40.0 * components * setup.ell_max**2


def hard_edges(soft_ell: int, reach: int) -> np.ndarray:
    """Of the local power's bands. They end where a free leg can still be a soft multipole higher."""
    edges, start, narrowest = [reach + 1 - soft_ell], max(soft_ell // 3, FIRST_ELL), soft_ell // 2
    while (edge := min(round(edges[-1] / _BAND_RATIO), edges[-1] - narrowest)) >= start + 0.7 * narrowest:
        edges.append(edge)
    return np.array([start, *reversed(edges)])


class OfMaps(NamedTuple):
    """A sky in harmonic space, for the parts that a statistic adds."""

    bands: list[np.ndarray]  # of each component: the masked map's coefficients
    group: Group = SOLO


def measure_sky(
    maps: Sequence[MaskedMap], setup: SkySetup, labels: Sequence[MapLabels], parts: PartMaker = no_parts
) -> MapsMeasurement:
    windows, of_masks = transformed_masks(maps, setup)
    # Where the map allows, the local power is measured as far as ell_max, and its free leg goes beyond.
    ell_max, reach = setup.ell_max, min(setup.ell_max + windows.soft_ell, 3 * setup.nside - 1)
    whole, modes = list[np.ndarray](), list[np.ndarray]()
    for field in maps:
        whole.extend(sums := Sphere(setup.nside, reach).analysis(field.values))
        modes.extend(Sphere(setup.nside, ell_max).refined(cut_to(sums, reach, ell_max), field.values, setup.iterations))
    units = np.array([maps[each.field].unit for each in setup.components] + [1.0] * len(maps))
    spectra = cross_spectra([*modes, *of_masks], ell_max) * np.outer(units, units)[..., None]  # (A1)
    pseudo, with_masks = np.split(spectra[: len(modes)], [len(modes)], axis=1)

    autos = np.array([unit**2 * cross_spectra([each], reach)[0, 0] for unit, each in zip(units, whole, strict=False)])
    roots, hard = smooth_roots(autos, setup, windows, MODES_TO_WHITEN), hard_edges(windows.soft_ell, reach)
    scales = np.array([band_means(roots[one] * roots[other], hard) for one, other in local_pairs(setup, windows)])
    ell, last = multipoles(reach), min(_LONG_WAVES, ell_max)
    whitened = {
        place: whole[place].astype(np.complex64) * (units[place] / roots[place]).astype(np.float32)[ell]
        for place in setup.local_components
    }
    del whole, sums
    moments, peaks = zip(*(each.fourth_moment() for each in maps), strict=True)
    return MapsMeasurement(
        setup,
        windows,
        means=np.array([each.mean for each in maps]),
        pseudo=pseudo,
        with_masks=with_masks,
        hard=hard,
        local=scales[..., None] * _local_power(whitened, setup, windows, hard),
        scales=scales,
        long_waves=np.array(
            [unit * as_real(cut_to(each, ell_max, last), last) for unit, each in zip(units, modes, strict=False)]
        ),
        peaks=np.array(peaks),
        fourth_moments=np.array(moments),
        labels=tuple(labels),
        doubts=tuple(doubt for each in maps for doubt in each.doubts),
        parts=tuple(parts(OfMaps(modes))),  # type: ignore[arg-type]
    )


def _local_power(whitened: dict[int, np.ndarray], setup: SkySetup, windows: SkyWindows, hard: np.ndarray) -> np.ndarray:
    """Equation (A4) without its scale, as [pair, hard band, LM]. Each band has a grid just fine enough for it."""
    soft, pairs = windows.soft_ell, local_pairs(setup, windows)
    reach = int(hard[-1]) - 1 + soft

    def in_band(modes: np.ndarray, lower: int, upper: int, grid: ExactGrid) -> np.ndarray:
        held = slice(int(order_starts(reach)[upper - 1]) + upper)  # the orders m below `upper`
        return grid.synthesis(modes[held] * (multipoles(reach)[held] >= lower), upper - 1, reach)

    local = np.empty((len(pairs), len(hard) - 1, (soft + 1) ** 2))
    for band, (lower, upper) in enumerate(pairwise(hard.tolist())):
        grid = ExactGrid(2 * (upper - 1 + soft))
        held = {place: in_band(modes, lower, upper, grid) for place, modes in whitened.items()}
        # No multipole that is farther from the band reaches a soft one.
        free = {place: in_band(modes, lower - soft, upper + soft, grid) for place, modes in whitened.items()}
        for row, (one, other) in enumerate(pairs):
            product = (
                held[one] * free[other] if one == other else (held[one] * free[other] + held[other] * free[one]) / 2
            )
            local[row, band] = grid.analysis(product, soft) * math.sqrt(4 * math.pi) / (upper**2 - lower**2)
    return local
