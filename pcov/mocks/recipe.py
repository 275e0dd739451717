"""What kind of test universe to make."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pcov.binning import MOST_CELLS
from pcov.errors import SettingsError
from pcov.mocks.galaxies import at_density, populate
from pcov.mocks.haloes import MockTracers, find_haloes
from pcov.mocks.linear_today import linear_today
from pcov.mocks.particle_mesh import Evolved, ParticleMesh, painted_contrast
from pcov.mocks.random_fields import gaussian_field
from pcov.theory.boltzmann import linear_spectrum
from pcov.theory.cosmology import QUIJOTE
from pcov.theory.spectrum import Spectrum

_MOST_STEPS = 10_000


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
        if not (1 <= self.box_size <= 1e6 and 0 <= self.redshift < 100):
            raise SettingsError("a mock needs a positive box size, from 1 to 1e6 Mpc/h, and a redshift from 0 to 100")
        if min(self.nmesh, self.particles, self.force_mesh) < 8:
            raise SettingsError("a mock needs at least 8 cells and 8 particles a side")
        if max(self.nmesh, self.particles, self.force_mesh) > MOST_CELLS or self.steps > _MOST_STEPS:
            raise SettingsError(
                f"a mock has at most {MOST_CELLS:,} cells and particles a side, and {_MOST_STEPS:,} steps: use fewer"
            )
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
        return linear_spectrum(QUIJOTE, self.redshift) if self.kind == "gaussian" and self.redshift else linear_today()

    def field(self, spectrum: Spectrum, seed: list[int], background: float = 0.0) -> np.ndarray:
        return Universe(self, spectrum, seed, background).field


@dataclass(eq=False)
class Universe:
    """One box. It is simulated once, however much is asked of it."""

    recipe: Recipe
    spectrum: Spectrum
    seed: list[int]
    background: float = 0.0

    @cached_property
    def evolved(self) -> Evolved:
        r = self.recipe
        code = ParticleMesh(r.box_size, r.particles, r.force_mesh, QUIJOTE.Omega_m, r.steps, r.redshift)
        return code.evolve(self.spectrum, self.seed, self.background)

    @cached_property
    def field(self) -> np.ndarray:
        r = self.recipe
        if r.kind == "gaussian":
            return gaussian_field(self.spectrum, r.box_size, r.nmesh, self.seed)
        return painted_contrast(self.evolved.positions, r.box_size, r.nmesh, r.assignment)

    @cached_property
    def haloes(self) -> MockTracers:
        return find_haloes(self.evolved.positions, self.evolved.shifts, self.recipe.box_size, QUIJOTE.Omega_m)

    @cached_property
    def galaxies(self) -> MockTracers:
        return populate(self.haloes, self.recipe.box_size, [*self.seed, 1])

    def galaxies_at(self, density: float) -> MockTracers:
        return at_density(self.galaxies, self.evolved, self.recipe.box_size, density, [*self.seed, 4])
