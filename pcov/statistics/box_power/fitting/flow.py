"""The tracers' momentum θ, which is f δ_lin with far less noise than their density."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.core.fitting.jackknife import SIGNIFICANT
from pcov.sources.box.measurement import Measurement

STRONG_CORRELATION = 0.5


@dataclass(frozen=True, eq=False)
class Flow:
    momentum: np.ndarray  # θ of equation (E9), as [box, soft vector]
    correlation: float  # with the density
    attainable: float  # the least that a flow without noise would have, given the density's shot noise

    @classmethod
    def of(cls, boxes: Sequence[Measurement], used: np.ndarray | slice = slice(None)) -> "Flow | None":
        """None unless every box has velocities."""
        each = [box.tracers.momentum[used] for box in boxes if box.tracers and box.tracers.momentum is not None]
        if len(each) < len(boxes):
            return None
        momentum = boxes[0].setup.volume ** 0.5 * np.array(each)
        density = soft_density(boxes, used)
        most_noise = noise_share(boxes, used) * (1 + SIGNIFICANT / density.size**0.5)  # S/⟨|d|²⟩, plus its error
        correlation = np.vdot(momentum, density).real / (np.linalg.norm(momentum) * np.linalg.norm(density) or 1)
        return cls(momentum, float(correlation), attainable=max(1 - most_noise, 0) ** 0.5)

    @property
    def by_chance(self) -> float:
        """The correlation that an unrelated flow may have."""
        return SIGNIFICANT / (2 * self.momentum.size) ** 0.5

    @property
    def follows_density(self) -> bool:
        """Equation (R8). Sparse tracers cannot have a strong correlation, but in enough boxes a weak one serves."""
        if_sparse = max(STRONG_CORRELATION * self.attainable, self.by_chance)
        return self.correlation > min(STRONG_CORRELATION, if_sparse)


def soft_density(boxes: Sequence[Measurement], used: np.ndarray | slice = slice(None)) -> np.ndarray:
    """d, as [box, soft vector]."""
    return boxes[0].setup.volume ** 0.5 * np.array([box.modes.delta[used] for box in boxes])


def mean_shot_noise(boxes: Sequence[Measurement]) -> float:
    return float(np.mean([box.shot_noise or 0.0 for box in boxes]))


def noise_share(boxes: Sequence[Measurement], used: np.ndarray | slice = slice(None)) -> float:
    """S/⟨|d|²⟩, the shot noise over the soft power. By chance it may pass 1."""
    return mean_shot_noise(boxes) / float(np.mean(np.abs(soft_density(boxes, used)) ** 2) or 1)


def clearest_soft_modes(boxes: Sequence[Measurement]) -> np.ndarray:
    """[box, soft vector]: what shows the initial conditions best, up to a factor."""
    flow = Flow.of(boxes)
    return flow.momentum if flow and flow.follows_density else soft_density(boxes)
