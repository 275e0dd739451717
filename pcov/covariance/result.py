"""The covariance, with all that is needed to judge it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcov.inference.fit import Fit
from pcov.spectra.measurement import Setup


@dataclass(frozen=True)
class Diagnostic:
    name: str
    passed: bool
    verdict: str


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of P(k). k is in h/Mpc, power and response in (Mpc/h)³, the matrices in (Mpc/h)⁶."""

    k_edges: np.ndarray
    k: np.ndarray
    power: np.ndarray
    modes: np.ndarray
    response: np.ndarray
    response_error: np.ndarray
    reliable: np.ndarray
    gaussian: np.ndarray
    connected: np.ndarray
    connected_error: np.ndarray
    super_sample: np.ndarray
    volume: float
    window_variance: float  # σ_W²
    method: str
    setup: Setup
    fits: dict[str, Fit]  # by method, in the hard bins
    boxes: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]
    shot_noise: float | None = None  # of painted particles; it is part of `power`
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> np.ndarray:
        return self.gaussian + self.connected + self.super_sample

    @property
    def warnings(self) -> list[str]:
        return [diagnostic.verdict for diagnostic in self.diagnostics if not diagnostic.passed]

    def correlation(self) -> np.ndarray:
        """The correlation matrix of the total."""
        sigma = np.sqrt(np.diag(self.total))
        return self.total / np.outer(sigma, sigma)

    def __repr__(self) -> str:
        return (
            f"<Covariance: {len(self.k)} bins from k = {self.k_edges[0]:.3g} to {self.k_edges[-1]:.3g} h/Mpc, "
            f"by {self.method} on {len(self.boxes)} boxes>"
        )
