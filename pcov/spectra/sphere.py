"""Spherical harmonic transforms of HEALPix maps, by ducc0. Coefficients are in healpy's order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from ducc0 import fft, healpix, misc, sht

from pcov.jit import compiled


def nside_of(pixels: int) -> int | None:
    """None if no HEALPix map has so many."""
    nside = math.isqrt(pixels // 12)
    return nside if nside and 12 * nside**2 == pixels else None


@lru_cache(maxsize=4)
def multipoles(ell_max: int) -> np.ndarray:
    """The ℓ of each coefficient."""
    ell = np.concatenate([np.arange(m, ell_max + 1, dtype=np.int32) for m in range(ell_max + 1)])
    ell.flags.writeable = False
    return ell


def order_starts(ell_max: int) -> np.ndarray:
    """For each m, the place that ℓ = 0 would have."""
    m = np.arange(ell_max + 1, dtype=np.uint64)
    return m * (2 * ell_max + 1 - m) // 2


def cross_spectra(modes: Sequence[np.ndarray] | np.ndarray, ell_max: int) -> np.ndarray:
    """[field, field, ℓ]: Σ_m Re a b*/(2ℓ + 1), from [field, coefficient]."""
    spectra = np.zeros((len(modes), len(modes), ell_max + 1))
    for first, second in combinations_with_replacement(range(len(modes)), 2):
        _add_products(modes[first], modes[second], spectra[first, second])
        spectra[second, first] = spectra[first, second]
    return spectra / (2 * np.arange(ell_max + 1) + 1)


@compiled
def _add_products(first: np.ndarray, second: np.ndarray, sums: np.ndarray) -> None:
    place = 0
    for m in range(len(sums)):
        for ell in range(m, len(sums)):
            a, b = np.complex128(first[place]), np.complex128(second[place])
            sums[ell] += (2.0 if m else 1.0) * (a.real * b.real + a.imag * b.imag)
            place += 1


@dataclass(frozen=True)
class Sphere:
    """Maps are RING, as [1, pixel] for spin 0 or [(Q, U), pixel] for spin 2. Their modes are then E and B."""

    nside: int
    ell_max: int

    @property
    def pixels(self) -> int:
        return 12 * self.nside**2

    @property
    def pixel_area(self) -> float:
        return 4 * math.pi / self.pixels

    def directions(self) -> np.ndarray:
        """[pixel, axis]."""
        return healpix.Healpix_Base(self.nside, "RING").pix2vec(np.arange(self.pixels))

    def _keys(self, components: int) -> dict[str, Any]:
        rings = healpix.Healpix_Base(self.nside, "RING").sht_info()
        return {"lmax": self.ell_max, "spin": 2 * (components - 1), "nthreads": 1, **rings}

    def synthesis(self, modes: np.ndarray) -> np.ndarray:
        return sht.synthesis(alm=modes, **self._keys(len(modes)))

    def analysis(self, maps: np.ndarray, iterations: int = 0) -> np.ndarray:
        """As healpy's and NaMaster's: a sum over the pixels, and then again for what its synthesis misses."""
        modes = sht.adjoint_synthesis(map=maps, **self._keys(len(maps)))
        modes *= self.pixel_area
        return self.refined(modes, maps, iterations)

    def refined(self, modes: np.ndarray, maps: np.ndarray, iterations: int) -> np.ndarray:
        for _ in range(iterations):
            modes = modes + self.analysis(maps - self.synthesis(modes))
        return modes

    def gaussian_modes(self, spectrum: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[1, coefficient] of a real field."""
        ell = multipoles(self.ell_max)
        modes = random.standard_normal(2 * len(ell)).view(complex) / math.sqrt(2)
        modes[: self.ell_max + 1] = math.sqrt(2) * modes[: self.ell_max + 1].real
        return (modes * np.sqrt(spectrum)[ell])[None]


def cut_to(modes: np.ndarray, held: int, ell_max: int) -> np.ndarray:
    """From [..., coefficient] up to ℓ = `held` to the same up to `ell_max`."""
    starts = order_starts(held)[: ell_max + 1].tolist()
    return np.concatenate([modes[..., start + m : start + ell_max + 1] for m, start in enumerate(starts)], axis=-1)


@lru_cache(maxsize=16)
def _by_rising_ell(ell_max: int) -> np.ndarray:
    """The places of the real and imaginary parts that are not always zero."""
    places = np.argsort(np.repeat(multipoles(ell_max), 2), kind="stable")
    return places[(places % 2 == 0) | (places > 2 * ell_max + 1)]


def as_real(modes: np.ndarray, ell_max: int) -> np.ndarray:
    """[..., (ell_max + 1)²]: the coefficients of the real harmonics, by rising ℓ. A dot product is an integral."""
    places = _by_rising_ell(ell_max)
    return np.ascontiguousarray(modes, complex).view(float)[..., places] * np.where(places > 2 * ell_max, 2**0.5, 1)


def as_complex(real: np.ndarray) -> np.ndarray:
    """The reverse."""
    places = _by_rising_ell(ell_max := math.isqrt(real.shape[-1]) - 1)
    parts = np.zeros((*real.shape[:-1], 2 * len(multipoles(ell_max))))
    parts[..., places] = real / np.where(places > 2 * ell_max, 2**0.5, 1)
    return parts.view(complex)


def real_multipoles(ell_max: int) -> np.ndarray:
    """The ℓ of each of those."""
    return np.repeat(np.arange(ell_max + 1), 2 * np.arange(ell_max + 1) + 1)


@dataclass(frozen=True)
class ExactGrid:
    """Gauss and Legendre's rings, on which a sum is the integral of any product whose multipoles add to `degree`."""

    degree: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.degree // 2 + 1, fft.good_size(self.degree + 1, True)

    @property
    def areas(self) -> np.ndarray:
        """[ring, 1]: that of each point."""
        return misc.GL_weights(*self.shape)[:, None]

    @property
    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """The colatitude of each ring, and the longitude of each point along one."""
        return misc.GL_thetas(self.shape[0]), 2 * np.pi * np.arange(self.shape[1]) / self.shape[1]

    def synthesis(self, modes: np.ndarray, ell_max: int, held: int | None = None) -> np.ndarray:
        """[ring, point] of one scalar's modes up to `ell_max`. They may be laid out for up to `held`."""
        rings, points = self.shape
        keys = {"ntheta": rings, "nphi": points, "mstart": order_starts(held or ell_max)[: ell_max + 1]}
        return sht.synthesis_2d(alm=modes[None], spin=0, lmax=ell_max, geometry="GL", nthreads=1, **keys)[0]

    def of_real(self, real: np.ndarray) -> np.ndarray:
        return self.synthesis(as_complex(real), math.isqrt(len(real)) - 1)

    def analysis(self, values: np.ndarray, ell_max: int) -> np.ndarray:
        """As real coefficients."""
        return as_real(sht.analysis_2d(map=values[None], spin=0, lmax=ell_max, geometry="GL", nthreads=1)[0], ell_max)
