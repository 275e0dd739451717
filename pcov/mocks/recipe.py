"""What kind of test universe to make."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcov.errors import SettingsError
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

    def __post_init__(self) -> None:
        if not (0 < self.box_size < np.inf and 0 <= self.redshift < 100):
            raise SettingsError("a mock needs a positive box size, in Mpc/h, and a redshift from 0 to 100")
        if min(self.nmesh, self.particles, self.force_mesh) < 8:
            raise SettingsError("a mock needs at least 8 cells and 8 particles a side")
        if self.force_mesh % self.particles:
            raise SettingsError(
                f"a force mesh of {self.force_mesh} would beat against a lattice of {self.particles} particles a side: "
                "make it a whole multiple"
            )

    @property
    def memory(self) -> float:
        """Roughly, in bytes."""
        return 20.0 * self.nmesh**3 + (self.kind == "nbody") * (100.0 * self.particles**3 + 30.0 * self.force_mesh**3)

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
