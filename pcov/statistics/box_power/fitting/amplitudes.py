"""Whether the boxes began with fixed amplitudes, told from their soft modes with no theory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pcov.core.fitting.jackknife import FALSE_ALARM
from pcov.sources.box.measurement import Measurement
from pcov.statistics.box_power.fitting.flow import clearest_soft_modes, noise_share

# Both are in units of a Gaussian field's scatter.
_MATTERS_BELOW = 0.8
_EVOLVED_FIXED = 0.2  # more than gravity gives to linear modes that began with none


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Bartlett's test that the modes of one |q| scatter in power as a Gaussian field's do.

    For a shell of m modes with the powers P_i, the spread is m ln⟨P⟩ − Σ ln P_i. It is zero if they are all alike, and
    a Gaussian field's has the mean m [ψ(m) − ln m − ψ(1)]. The scatter is the spread of all the shells over that mean.
    It is distributed about as χ² per degree of freedom, with m − 1 degrees from each shell.
    """

    scatter: np.ndarray  # [box]
    freedom: int  # of one box
    if_fixed: float  # the most that fixed amplitudes would leave

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> "Amplitudes":
        shell = (measurements[0].setup.bins.soft_vectors ** 2).sum(axis=1)
        _, starts, modes = np.unique(shell, return_index=True, return_counts=True)
        power = np.maximum(np.abs(clearest_soft_modes(measurements)) ** 2, np.finfo(float).tiny)  # [box, q]
        mean_power = np.add.reduceat(power, starts, axis=1) / modes  # [box, shell]
        spread = np.log(mean_power) @ modes - np.log(power).sum(axis=1)
        gaussian_spread = modes @ (special.digamma(modes) - np.log(modes) + np.euler_gamma)
        return cls(
            scatter=np.maximum(spread, 0) / gaussian_spread,
            freedom=int(np.sum(modes - 1)),
            if_fixed=_EVOLVED_FIXED + _scatter_from_noise(noise_share(measurements)),
        )

    def _too_low(self, scatter: np.ndarray | float, boxes: int, trials: int = 1) -> np.ndarray:
        """Whether the mean scatter of so many boxes is lower than chance allows, and by enough to matter."""
        freedom = self.freedom * boxes
        chance = special.chdtr(freedom, freedom * scatter)
        return (chance < FALSE_ALARM / trials) & (scatter < _MATTERS_BELOW)

    @property
    def suspects(self) -> np.ndarray:
        """The boxes that give themselves away one by one."""
        return np.flatnonzero(self._too_low(self.scatter, 1, len(self.scatter)))

    @property
    def fixed(self) -> bool:
        return bool(len(self.suspects) or self._too_low(self.scatter.mean(), len(self.scatter)))

    @property
    def rules_out_fixed(self) -> bool:
        """Fixed amplitudes would have shown, and could not have given this much scatter."""
        freedom = self.freedom * len(self.scatter)
        too_high = special.chdtrc(freedom, freedom * self.scatter.mean() / self.if_fixed) < FALSE_ALARM
        return bool(too_high and self._too_low(self.if_fixed, len(self.scatter)))


def _scatter_from_noise(share: float) -> float:
    """Of modes with a fixed amplitude, and this share of their power in Gaussian noise: a Rice distribution's.

    It is [−ln(1 − share) − E₁(1/share − 1)] over Euler's constant, where E₁ is the exponential integral.
    """
    if not 0 < share < 1:
        return float(share >= 1)
    return float(-np.log1p(-share) - special.exp1(1 / share - 1)) / np.euler_gamma
