"""What kind of test universe to make."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcov.mocks.gaussian import gaussian_field
from pcov.mocks.particle_mesh import ParticleMesh, painted_contrast
from pcov.theory.boltzmann import QUIJOTE, linear_spectrum
from pcov.theory.spectrum import Spectrum


@dataclass(frozen=True)
class Recipe:
    """Boxes in Quijote's fiducial cosmology. A Gaussian field has no use for particles, forces or steps."""

    kind: Literal["gaussian", "nbody"] = "nbody"
    box_size: float = 500.0
    nmesh: int = 128
    particles: int = 128
    force_mesh: int = 128
    steps: int = 10
    redshift: float = 0.0

    @property
    def assignment(self) -> str:
        return "none" if self.kind == "gaussian" else "PCS"

    def input_spectrum(self) -> Spectrum:
        """What `field` takes. CLASS needs seconds, so it is computed once and sent to the workers."""
        return linear_spectrum(QUIJOTE, self.redshift if self.kind == "gaussian" else 0.0)

    def field(self, spectrum: Spectrum, seed: list[int], background: float = 0.0) -> np.ndarray:
        if self.kind == "gaussian":
            return gaussian_field(spectrum, self.box_size, self.nmesh, seed)
        code = ParticleMesh(self.box_size, self.particles, self.force_mesh, QUIJOTE.Omega_m, self.steps, self.redshift)
        return painted_contrast(code.run(spectrum, seed, background), self.box_size, self.nmesh, self.assignment)
