"""All that the window matrix needs of one cap or one box. A result keeps it, so the randoms are not needed again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.briefly import briefly
from pcov.direction import MULTIPOLES
from pcov.window.seeing.cone import Cone
from pcov.window.window import Window


@dataclass(frozen=True, eq=False)
class Overlap:
    """Q of W₁₁ with itself, over the spectrum's own A."""

    s: np.ndarray
    value: np.ndarray  # [s, L = 0 to 8, ℓ' = 0 to 4]
    integral: float  # of Q₀₀ over all s, which is I₁₁²/A
    is_counted: bool  # from pairs of randoms, and so noisy

    __repr__ = briefly

    @classmethod
    def of(cls, window: Window, power_scale: float) -> "Overlap | None":
        """`power_scale` is I₂₂/A."""
        if window.overlaps is None:
            return None
        integral = power_scale * window.overlap_volume
        value = power_scale * window.overlaps.smoothing[:, :, : len(MULTIPOLES)]
        return cls(window.overlaps.s, value, integral, is_counted=window.density is not None)


@dataclass(frozen=True, eq=False)
class Wavevectors:
    """The wavevectors that an estimator sums over."""

    steps: np.ndarray  # [axis], in h/Mpc
    lines_of_sight: np.ndarray  # [line, axis]: an even sample of them

    __repr__ = briefly


@dataclass(frozen=True, eq=False)
class View:
    k_max: float  # the last edge of the result, before any cut
    overlap: Overlap | None = None  # None where modes are not mixed
    lattice: Wavevectors | None = None  # None where the estimator's is not known: modes are then a continuum
    local_mean: bool = False  # whether the global constraint holds
    cone: Cone | None = None  # of randoms
    shuffled: bool = False  # whether the radial constraint holds too
    shot_noise: float = 0.0  # S, where the spectrum is less that
    share: float = 1.0  # of the whole A
    keeps_noise: bool = False  # two samples' spectrum is not less the shot noise that they share

    __repr__ = briefly

    @classmethod
    def through(
        cls,
        window: Window,
        k_max: float,
        power_scale: float,
        shot_noise: float,
        local_mean: bool,
        lattice: Wavevectors | None,
    ) -> "View":
        overlap = Overlap.of(window, power_scale)
        return cls(float(k_max), overlap, lattice, local_mean, window.cone, bool(window.shuffled), shot_noise)


def of_caps(views: Sequence[View | None], normalisations: Sequence[float], k_max: float) -> tuple[View, ...]:
    """Each with its share of equation (C5), for rows up to `k_max`. There are none if any cap lacks one."""
    shares = np.array(normalisations) / sum(normalisations)
    found = [
        replace(view, k_max=float(k_max), share=float(share)) for view, share in zip(views, shares, strict=True) if view
    ]
    return tuple(found) if len(found) == len(views) else ()
