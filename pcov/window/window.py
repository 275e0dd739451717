"""All that the three terms need to know of a survey's geometry.

The windows are W_ij = n̄^i w^j, and I_ij = ∫ W_ij, as in arXiv:1910.02914. The mean density follows W₁₁, the clustering
W₂₂ and the shot noise W₁₂. n̄ is the density that the galaxies really have, averaged over fine holes.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pcov.briefly import briefly
from pcov.errors import SettingsError
from pcov.theory.spectrum import Spectrum
from pcov.window.normalisation import LOCAL_MEAN, Following, Normalisation
from pcov.window.seeing.cone import Cone

SMALLEST_SURVEY, LARGEST_SURVEY = 30.0, 1e5  # Mpc/h across; less was meant in Gpc/h, and more in kpc/h
FINE_HOLE = 10.0  # Mpc/h: a narrower one thins the survey, and a wider one shapes it
POWER, MEAN, WINDOWS = 0, 1, 2  # the places of W₂₂ and W₁₁, wherever an array has both
_MOST_EXTRAPOLATED = 0.01  # the share of σ_W² that may come from beyond a table's ends
# What the files show of the randoms' redshifts: that they are the galaxies' own, or are others. Where the galaxies
# cannot tell: that they repeat, as any catalogue's would, or that they do not.
Redshifts = Literal["own", "other", "repeated", "smooth"]


class NormalisationError(SettingsError):
    """None was chosen. That holds for every survey of a run, so it ends the run."""


@dataclass(frozen=True)
class Integrals:
    """Equation (W1). A mask or a shape has the boxes' density, so its own are for n̄ = 1."""

    i11: float  # ∫ W₁₁: the weighted number of galaxies
    i12: float  # ∫ W₁₂: the sum of their squared weights
    i22: float  # ∫ W₁₁ W₁₁
    i23: float  # ∫ W₁₁ W₁₂
    i34: float  # ∫ W₂₂ W₁₂
    i44: float  # ∫ W₂₂ W₂₂

    @classmethod
    def uniform(cls, volume: float) -> "Integrals":
        return cls(*[volume] * 6)

    @property
    def effective_volume(self) -> float:
        return self.i22**2 / self.i44

    @property
    def effective_density(self) -> float:
        """That of a box with the same ratio of clustering to shot noise."""
        return self.i44 / self.i34

    @property
    def count_noise(self) -> np.ndarray:
        """The covariance that shot noise gives to δ₂₂ and δ₁₁."""
        between = self.i23 / (self.i11 * self.i22)
        return np.array([[self.i34 / self.i22**2, between], [between, self.i12 / self.i11**2]])


@dataclass(frozen=True, eq=False)
class LongModes:
    """Re W W'* averaged over directions, as [k, window, window], tabulated finely enough to integrate.

    The windows are those of the power (W₂₂) and of the mean density (W₁₁), each normalised to 1; then the same two
    times L₂ of the angle between the long mode and the line of sight.
    """

    k: np.ndarray
    spectra: np.ndarray

    def covariance(self, linear: Spectrum) -> np.ndarray:
        """Equation (S1): of the linear density, averaged under each window."""
        integrand = self.spectra.T * self.k**3 * linear(self.k) / (2 * np.pi**2)
        shares = integrand[POWER, POWER] * np.gradient(np.log(self.k))
        running = np.cumsum(shares) / shares.sum()
        k_min, k_max = np.interp([_MOST_EXTRAPOLATED / 2, 1 - _MOST_EXTRAPOLATED / 2], running, self.k)
        linear.require(k_min, k_max, "the super-sample term")
        return np.trapezoid(integrand, np.log(self.k))


@dataclass(frozen=True, eq=False)
class Overlaps:
    """Equation (W3): Q_XY(s) = ∫ W_X(x) W_Y(x + s), averaged with the weight L_ℓ L_ℓ' for ℓ, ℓ' = 0, 2, ..., 8.

    Each array is [s, ℓ, ℓ'].
    """

    s: np.ndarray
    smoothing: np.ndarray  # of W₁₁ with itself, over I₂₂: what the spectrum is convolved with
    clustering: np.ndarray  # of W₂₂ with itself. This and the next two are over I₂₂²
    # A mask has the boxes' own density, so its shot noise shares the clustering's window.
    cross: np.ndarray | None = None  # of W₂₂ with W₁₂
    noise: np.ndarray | None = None  # of W₁₂ with itself

    def at(self, s: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda values: np.interp(s, self.s, values), 0, overlap)


@dataclass(frozen=True, eq=False)
class Footprint:
    """What the report draws of a survey."""

    image: np.ndarray  # the weight by RA and Dec; for a mask, as seen along the line of sight
    extent: np.ndarray  # its left, right, bottom and top, in degrees or Mpc/h
    distance: np.ndarray | None = None
    redshift: np.ndarray | None = None
    density: np.ndarray | None = None  # the mean n̄ at each of those


@dataclass(frozen=True)
class Evidence:
    """What the randoms and their files showed, for the diagnostics to judge."""

    counted_error: float  # of `counted_density`, as a fraction
    radial_mismatch: str | None  # how the randoms depart from their density column with distance
    patchiness: float  # the rms of the counted density over the stated one, from place to place
    noise_from: str  # "shot_noise", "galaxies", "randoms", or "free weights" where their scale is not known
    count_is_read: bool = False  # from the galaxies' own file
    weights: str | None = None  # how they were formed from the files
    weights_doubt: str | None = None
    redshifts: Redshifts | None = None  # earlier releases did not look
    said_shuffled: bool | None = None  # the user's word
    randoms_per_galaxy: float | None = None  # the galaxies' shot noise over theirs


@dataclass(frozen=True, eq=False)
class Window:
    volume: float  # the effective one, I₂₂²/I₄₄, in (Mpc/h)³
    long_modes: LongModes | None = field(default=None, repr=False)  # a periodic box has none
    overlaps: Overlaps | None = field(default=None, repr=False)  # None where modes are not mixed
    footprint: Footprint | None = field(default=None, repr=False)
    # Of randoms:
    density: float | None = None  # I₄₄/I₃₄, the one at which the connected term is wanted
    shot_noise: float | None = None  # I₁₂/A
    redshift: float | None = None  # the mean under W₂₂
    counted_density: float | None = None  # from close pairs of randoms, over the one that they state
    # Of randoms or a mask:
    integrals: Integrals | None = None
    normalisation: Normalisation | None = None  # None where A is I₂₂
    evidence: Evidence | None = None
    # A result from surveys themselves has each cap's in its `caps`.
    box_volume: float | None = None  # of the box on which the estimator makes its transforms, in (Mpc/h)³
    # Of randoms:
    cone: Cone | None = field(default=None, repr=False)
    shuffled: bool = False  # whether their redshifts are drawn from the galaxies' own

    __repr__ = briefly

    @property
    def power_scale(self) -> float:
        """I₂₂/A: the survey's spectrum over the true one. Its square multiplies every term."""
        return self.integrals.i22 / self.normalisation.value if self.integrals and self.normalisation else 1.0

    @property
    def following(self) -> Following:
        """How A follows the galaxies, if the mean density is local."""
        return self.normalisation.following if self.normalisation else LOCAL_MEAN

    @property
    def alignment(self) -> float:
        """The mean of L₂ between any two of its lines of sight, which is 5 times the tide's window at k = 0."""
        tide = WINDOWS + POWER
        return float(np.clip(5 * self.long_modes.spectra[0, tide, tide], 0, 1)) if self.long_modes else 1.0

    def with_estimator(self, normalisation: Normalisation, shot_noise: float | None) -> "Window":
        """Of the same randoms, for an estimator with this A, and this shot noise if that is known."""
        assert self.normalisation and self.integrals and self.overlaps and self.density and self.evidence
        assert self.overlaps.cross is not None and self.overlaps.noise is not None
        if shot_noise is None:
            return replace(self, normalisation=normalisation, shot_noise=self.integrals.i12 / normalisation.value)
        integrals, overlaps = self.integrals, self.overlaps
        of_w12 = shot_noise * normalisation.value / integrals.i12
        return replace(
            self,
            normalisation=normalisation,
            shot_noise=shot_noise,
            density=self.density / of_w12,
            integrals=replace(
                integrals, i12=of_w12 * integrals.i12, i23=of_w12 * integrals.i23, i34=of_w12 * integrals.i34
            ),
            overlaps=replace(overlaps, cross=of_w12 * self.overlaps.cross, noise=of_w12**2 * self.overlaps.noise),
            evidence=replace(self.evidence, noise_from="shot_noise"),
        )

    @property
    def overlap_volume(self) -> float:
        """I₁₁²/I₂₂, which is the integral of Q/I₂₂."""
        return self.integrals.i11**2 / self.integrals.i22 if self.integrals else self.volume

    def with_shuffling(self, found: Redshifts | None, said: bool | None) -> "Window":
        """The user's word holds. Without it, only the galaxies' own redshifts count as shuffled."""
        assert self.evidence is not None
        evidence = replace(self.evidence, redshifts=found, said_shuffled=said)
        return replace(self, evidence=evidence, shuffled=found == "own" if said is None else said)

    def open_normalisation(self, follows_galaxies: bool = True) -> str | None:
        """What hangs on the normalisation, if it was not chosen and that matters."""
        if self.normalisation is None or self.density is None:
            return None
        return self.normalisation.open_choice(self.density, follows_galaxies)

    def require_normalisation(self, key: str, follows_galaxies: bool = True) -> None:
        if doubt := self.open_normalisation(follows_galaxies):
            raise NormalisationError(
                f'{doubt} Set {key} to that of your own spectrum: "mesh" for pypower, jaxpower and DESI, "fixed" for '
                'mocks that share one density column, or "density" where n is measured from each sample, as in '
                "BOSS. Or give that spectrum's file as covariance.spectrum"
            )

    def require_room_in(self, box_volume: float | None) -> None:
        if box_volume is not None and self.overlaps is None:
            raise SettingsError(
                "covariance.box_volume is for a window that mixes modes, which a periodic box and mixing = false do "
                "not: remove it"
            )
        if box_volume is not None and box_volume < self.volume:
            raise SettingsError(
                f"covariance.box_volume = {box_volume:g} is less than the survey's own effective volume: give that of "
                "the box on which your estimator makes its transforms, in (Mpc/h)^3, such as 3e10"
            )

    def count_noise(self, box_noise: float) -> np.ndarray:
        """[window, window]. Only randoms have a density of their own; all else has the boxes' shot noise."""
        integrals = self.integrals or Integrals.uniform(self.volume)
        return integrals.count_noise * (box_noise if self.density is None else 1.0)


def sampling(resolved: float) -> np.ndarray:
    """Values of k × size up to `resolved`: logarithmic where W is flat, then even through its ripples."""
    return np.append(np.geomspace(0.01, 2, 120, endpoint=False), np.arange(2, resolved, 0.1))
