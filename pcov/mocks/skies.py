"""Maps on the sphere, from shells of log-normal density: convergence, its shear, and clusters in those shells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcov.errors import SettingsError
from pcov.mocks.linear_today import linear_today
from pcov.spectra.sphere import Sphere, multipoles
from pcov.theory.cosmology import QUIJOTE

_SHELLS = np.array([100.0, 250, 400, 600, 850, 1150])  # their edges, in Mpc/h
_SOURCES = 1350.0  # Mpc/h, at z = 0.5
_HUBBLE_DISTANCE = 2997.9  # Mpc/h
_SMOOTHING = 1.0  # Mpc/h; below it the log-normal's peaks would be far higher than gravity's
_EMPTIEST = 0.4  # the lowest −δ of a shell. Nearer to 0, the same variance comes from rarer peaks
_CLUSTERS = 1e-6  # (h/Mpc)³
_CLUSTER_BIAS, _CLUSTER_RADIUS = 2.0, 2.0  # the second in Mpc/h
_MASS_FUNCTION = 0.5  # masses are the least times 1 plus an exponential variate of this mean
_Y_OF_LEAST = 2e-5  # ∫ y dA of the lightest, in (Mpc/h)². It grows as M^(5/3)
SHAPE_NOISE = 0.26**2 / (30 * (180 * 60 / np.pi) ** 2)  # σ_e²/n in each component, for 30 galaxies an arcmin²
MOST_NSIDE = 2048


@dataclass(frozen=True)
class MockSkies:
    nside: int = 128

    def __post_init__(self) -> None:
        if not 16 <= self.nside <= MOST_NSIDE or self.nside & (self.nside - 1):
            raise SettingsError(f"a mock sky needs an nside that is a power of 2, from 16 to {MOST_NSIDE}")

    @cached_property
    def sphere(self) -> Sphere:
        return Sphere(self.nside, 5 * self.nside // 2)

    @cached_property
    def distances(self) -> np.ndarray:
        return (_SHELLS[:-1] + _SHELLS[1:]) / 2

    @cached_property
    def spectra(self) -> np.ndarray:
        """[shell, ℓ]: Limber's, for the mean linear density across each shell. Growth goes as 1/(1 + z)."""
        k = (np.arange(self.sphere.ell_max + 1) + 0.5) / self.distances[:, None]
        power = linear_today()(k.ravel()).reshape(k.shape) * np.exp(-((k * _SMOOTHING) ** 2))
        growth = 1 / (1 + self.distances / _HUBBLE_DISTANCE)
        return power * (growth**2 / self.distances**2 / np.diff(_SHELLS))[:, None]

    @property
    def noise_variance(self) -> float:
        """Of each pixel's shear, in each component."""
        return SHAPE_NOISE / self.sphere.pixel_area

    def cap(self, share: float) -> np.ndarray:
        """A round mask of this share of the sky, tilted from the poles."""
        return (self.sphere.directions() @ [0.6, 0, 0.8] > 1 - 2 * share).astype(np.float32)


@dataclass(eq=False)
class MockSky:
    """One realisation. Its maps are RING."""

    skies: MockSkies
    seed: list[int]

    @cached_property
    def shells(self) -> np.ndarray:
        """[shell, pixel]: 1 + δ."""
        sphere, random = self.skies.sphere, np.random.default_rng(self.seed)
        gaussian = np.array([sphere.synthesis(sphere.gaussian_modes(each, random))[0] for each in self.skies.spectra])
        variances = self.skies.spectra @ (2 * np.arange(sphere.ell_max + 1) + 1) / (4 * np.pi)
        return 1 + _EMPTIEST * np.expm1(gaussian / _EMPTIEST - variances[:, None] / _EMPTIEST**2 / 2)

    @cached_property
    def convergence(self) -> np.ndarray:
        distance = self.skies.distances
        efficiency = distance * (1 - distance / _SOURCES) * (1 + distance / _HUBBLE_DISTANCE)
        return (1.5 * QUIJOTE.Omega_m / _HUBBLE_DISTANCE**2 * efficiency * np.diff(_SHELLS)) @ (self.shells - 1)

    @cached_property
    def shear(self) -> np.ndarray:
        """[2, pixel], with shape noise. Its E modes have the sign of the convergence, as lensing codes expect."""
        sphere = self.skies.sphere
        ell = multipoles(sphere.ell_max).clip(1)
        e_modes = np.sqrt((ell + 2) * (ell - 1) / (ell * (ell + 1.0))) * sphere.analysis(self.convergence[None])
        shear = sphere.synthesis(np.vstack([e_modes, np.zeros_like(e_modes)]))
        noise = np.random.default_rng([*self.seed, 1]).standard_normal(shear.shape)
        return shear + np.sqrt(self.skies.noise_variance) * noise

    @cached_property
    def clusters(self) -> np.ndarray:
        """Compton's y. A few near and massive clusters hold much of its power."""
        sphere, random = self.skies.sphere, np.random.default_rng([*self.seed, 2])
        ell = multipoles(sphere.ell_max)
        modes = np.zeros((1, len(ell)), complex)
        for density, distance, volume in zip(
            self.shells, self.skies.distances, np.diff(_SHELLS**3) * 4 * np.pi / 3, strict=True
        ):
            chances = density**_CLUSTER_BIAS
            pixels = random.choice(
                len(density), random.poisson(_CLUSTERS * volume * density.mean()), p=chances / chances.sum()
            )
            signal = _Y_OF_LEAST * (1 + random.exponential(_MASS_FUNCTION, len(pixels))) ** (5 / 3) / distance**2
            points = np.bincount(pixels, signal, len(density)) / sphere.pixel_area
            modes += sphere.analysis(points[None]) * np.exp(-ell * (ell + 1) * (_CLUSTER_RADIUS / distance) ** 2 / 2)
        return sphere.synthesis(modes)[0]
