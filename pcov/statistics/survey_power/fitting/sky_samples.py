"""What each soft mode of a survey says of its local power, once the window's own imprint is taken out.

The formulas are in docs/method-surveys.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import spherical_jn

from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.statistics.survey_power.fitting.sky_maps import SkyMaps
from pcov.window.window import Window

FIRST_SOFT_EDGE = SOFT_WIDTH = 0.01  # h/Mpc
LONGEST = 0  # the bin below that. Its modes are few and hold most of the window, so they are tested but never fitted
_STEP = 4.0  # Mpc/h, well under the shortest soft wave


def soft_edges(q_max: float) -> np.ndarray:
    bins = max(round((q_max - FIRST_SOFT_EDGE) / SOFT_WIDTH), 1)
    return np.append(0, np.linspace(FIRST_SOFT_EDGE, q_max, bins + 1))


def mean_wave(lower: float, upper: float, s: np.ndarray) -> np.ndarray:
    """j₀(qs), averaged over the modes of a soft bin."""

    def integral_up_to(q: float) -> np.ndarray:
        """∫ 3q² j₀(qs) dq."""
        return 3 * q**2 * spherical_jn(1, q * s) / s

    return (integral_up_to(upper) - integral_up_to(lower)) / (upper**3 - lower**3)


def soft_waves(edges: np.ndarray) -> list[Callable[[np.ndarray], np.ndarray]]:
    """That function of s, for each soft bin."""
    return [partial(mean_wave, lower, upper) for lower, upper in pairwise(edges.tolist())]


def concentration(window: Window, edges: np.ndarray, kept: np.ndarray) -> float:
    """Equation (F9): the share of a soft mode's power that the window leaves within the range of the `kept` bins.

    A survey that is thinner than the soft waves spreads each far beyond. It then has more independent modes in that
    range than its volume says, by 1 over this share, and each of them counts for that much less.
    """
    assert window.overlaps is not None
    lower = edges[:-1][kept][0]
    upper = edges[1:][kept][-1]
    s = np.arange(_STEP, window.overlaps.s[-1], _STEP)
    shell_volume = 4 * np.pi * s**2 * _STEP
    isotropic = window.overlaps.clustering[:, 0, 0]
    overlap = np.interp(s, window.overlaps.s, isotropic / isotropic[0])  # Q(s)/Q(0)
    within_window = np.sum(shell_volume * overlap * mean_wave(lower, upper, s) ** 2)
    over_all_space = 6 * np.pi**2 / (upper**3 - lower**3)  # the same integral without Q, by Parseval's theorem
    return float(min(within_window / over_all_space, 1))


def as_real(values: np.ndarray) -> np.ndarray:
    """[q, ...] → [2q, ...]: a complex mode is two real samples."""
    return np.concatenate([values.real, values.imag])


@dataclass(frozen=True, eq=False)
class SkySamples:
    """One of each pair (q, −q) of the frame's lattice, which samples each of the survey's own modes many times."""

    used: np.ndarray  # [q]: their places among all the soft vectors
    soft_bin: np.ndarray  # [q]
    density: np.ndarray  # d[q, way], less its mean
    local: np.ndarray  # X[q, row], likewise
    freedom: np.ndarray  # [q]: how many independent real numbers each stands for, less what the mean has used up
    oversampling: float  # V_box/V_eff: the real numbers on the lattice for each of those

    @classmethod
    def of(
        cls, survey: SurveyMeasurement, edges: np.ndarray, kept: np.ndarray, shapes: np.ndarray | None = None
    ) -> "SkySamples":
        """`kept` marks the soft bins to use. The mean is the best multiple of each of the `shapes`[shape, q].

        Those are the window's own, unless they are given.
        """
        shapes = survey.soft.shapes if shapes is None else shapes
        soft_bin = np.digitize(survey.q, edges) - 1
        in_kept_bin = np.append(kept, False)[soft_bin]
        used = np.flatnonzero(in_kept_bin & (survey.q > 0))
        basis = _orthonormal(shapes[:, used].T)  # [q, shape]

        def less_the_mean(values: np.ndarray) -> np.ndarray:
            multiples = (basis.conj().T @ values).real
            return values - basis @ multiples

        # Equation (F20). A mode of the lattice is two real numbers.
        oversampling = survey.frame.volume / survey.window.volume
        maps = SkyMaps(survey)
        shapes_in_space = maps.of(basis, used) * (len(maps.weight) / 2)  # u(x), as [cell, shape]
        used_up = 2 / oversampling * maps.weight @ shapes_in_space**2  # (F28)
        return cls(
            used=used,
            soft_bin=soft_bin[used],
            density=less_the_mean(survey.soft.density[:, used].T),
            local=less_the_mean(survey.soft.local[used]),
            freedom=2 / oversampling - np.abs(basis) ** 2 @ used_up,
            oversampling=oversampling,
        )

    def less(self, slopes: np.ndarray) -> np.ndarray:
        """[q, row]: the r of equation (F7), for `slopes`[way, row]."""
        return self.local - self.density @ slopes

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Σ_soft Re first second* of equation (F20), from [q, i] and [q, j] to [i, j].

        Its mean is the summed `freedom` times their cross power.
        """
        return 2 / self.oversampling * (first.T @ second.conj()).real


def _orthonormal(shapes: np.ndarray) -> np.ndarray:
    """[q, shape]: a basis for the real multiples of these shapes. It has fewer if some of them are alike."""
    vectors, sizes, _ = np.linalg.svd(as_real(shapes).astype(float), full_matrices=False)
    independent = sizes > 1e-6 * sizes.max(initial=0)
    real, imag = np.split(vectors[:, independent], 2)
    return real + 1j * imag
