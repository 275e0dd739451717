"""The combination of the fields that follows the long modes best, and what the others hold beyond it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcov.sources.box.joint_measurement import JointMeasurement
from pcov.sources.box.measuring.one_simulation import noise_level


@dataclass(frozen=True, eq=False)
class ReferenceField:
    weights: np.ndarray  # of each field
    quietest: int  # the field with the least noise for its clustering

    @classmethod
    def of(cls, boxes: Sequence[JointMeasurement]) -> "ReferenceField":
        """Each field counts as its bias over its noise, as the parts of one catalogue do."""
        soft = np.hstack([[field.modes.delta for field in box.fields.values()] for box in boxes])
        power = boxes[0].setup.volume * (soft @ soft.conj().T).real / soft.shape[1]
        noise = np.mean([[noise_level(field) for field in box.fields.values()] for box in boxes], axis=0)
        clustering = np.maximum(np.diag(power) - noise, np.diag(power) / soft.shape[1] ** 0.5)
        quietest = int(np.argmax(clustering / noise))
        weights = np.copysign(np.sqrt(clustering), power[quietest]) / noise
        return cls(weights / np.abs(weights).sum(), quietest)

    def root(self, power: np.ndarray) -> np.ndarray:
        """L with L Lᵀ = `power`, both [..., field, field]. Its first column is what the reference accounts for."""
        reference_first = np.vstack([self.weights, np.delete(np.eye(len(self.weights)), self.quietest, axis=0)])
        return np.linalg.inv(reference_first) @ np.linalg.cholesky(reference_first @ power @ reference_first.T)
