"""The spectrum and the local power of one survey. The formulas are in docs/method-surveys.md."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.pairs.counts import CLOSE, PairCounts, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.stored import compact
from pcov.parallel.group import Group
from pcov.sources.survey.measurement import SoftFields, SurveyMeasurement
from pcov.sources.survey.measuring.meshes import FINE, NORMALISING_CELL, Painted, chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.spectra.band import Band, at_vectors
from pcov.spectra.local import Legs, local_sums
from pcov.spectra.yamamoto import ThinShells, thin_shells, yamamoto_bands
from pcov.window.normalisation import GIVEN
from pcov.window.weighted_points import WeightedPoints

_POSSIBLE_NORMALISATION = 10  # times the galaxies' own, or a tenth of it


class SurveyField:
    """F, the galaxies less α times the randoms. After reconstruction, those are the `shifted` ones."""

    def __init__(self, galaxies: WeightedPoints, randoms: PaintedRandoms, shifted: Painted | None = None) -> None:
        self._randoms, self._subtracted, self.group = randoms, shifted or randoms.meshes, randoms.group
        self.galaxies, self.most_randoms = galaxies, max(self._subtracted.count, randoms.meshes.count)
        if self._subtracted.count < len(galaxies.positions):
            raise SettingsError(
                f"{randoms.sample.name}: too few randoms, {self._subtracted.count:,}, for the "
                f"{len(galaxies.positions):,} of {galaxies.name}. Give ten or more for each galaxy"
            )
        plan = randoms.plan
        own = painted(galaxies.name, chunks_of(galaxies, self.group), plan, self.group)
        alpha = own.weight / self._subtracted.weight
        self.normalisation = _normalisation(galaxies, own, randoms)
        self.galaxies_noise = own.squared_weight / self.normalisation
        self.randoms_noise = alpha**2 * self._subtracted.squared_weight / self.normalisation
        self._to_power = own.weight**2 / self.normalisation  # since each mesh sums to 1

        assert own.fine is not None and self._subtracted.fine is not None
        field = np.subtract(own.fine, self._subtracted.fine, out=own.fine)
        self._own = replace(own, fine=None)
        k_max = plan.bins.hard_edges[-1]
        self.bands = yamamoto_bands(field, plan.bins.ells, FINE, plan.frame, plan.lattice, self.group, k_max)
        sums = thin_shells(self.bands, k_max, self.group)
        self.shells = sums._replace(power=self._to_power * sums.power)

    @property
    def catalogue(self) -> PointSet:
        return PointSet(self.galaxies.positions, self.galaxies.whole_weights)

    def measurement(
        self, redshift: float | None = None, cap: str = "", name: str = "", pairs: PairCounts | None = None
    ) -> SurveyMeasurement:
        """Unless it is given the `pairs`, it counts the galaxies' close ones."""
        randoms, window = self._randoms, self._randoms.window
        assert window.normalisation is not None
        named = window.normalisation.name if isinstance(randoms.normalisation, str) else GIVEN
        return SurveyMeasurement(
            bins=randoms.plan.bins,
            frame=randoms.plan.frame,
            window=replace(window, normalisation=replace(window.normalisation, name=named, value=self.normalisation)),
            whereabouts=randoms.whereabouts,
            shells=self.shells,
            soft=self._soft_fields(),
            normalisation=self.normalisation,
            weight=self._own.weight,
            shot_noise=self.galaxies_noise + self.randoms_noise,
            randoms_noise=self.randoms_noise,
            galaxies=self._own.count,
            randoms=self._subtracted.count,
            redshift=window.redshift if redshift is None else redshift,
            cap=cap,
            reconstructed=self._subtracted is not randoms.meshes,
            name=name,
            pair_counts=compact(pairs or self._close_pairs()),
        )

    def _close_pairs(self) -> PairCounts:
        galaxies = self.catalogue
        return PairCounts(on_the_sky(galaxies, None, CLOSE, self.group), galaxies.weight_of_pairs)

    def _soft_fields(self) -> SoftFields:
        randoms, own, subtracted = self._randoms, self._own, self._subtracted
        bins, vectors, weight = randoms.plan.bins, randoms.soft_vectors, randoms.soft_weight

        # Equation (E11), as [q, row].
        local = self._to_power * _local_means(self.bands, bins.hard_edges, self.shells, vectors, self.group)
        shot_noise = self.galaxies_noise * own.coarse_squares + self.randoms_noise * subtracted.coarse_squares
        local[:, bins.rows.ell == 0] -= randoms.at_soft_modes(shot_noise).T

        # Equation (E12), as [way, q].
        density = randoms.at_soft_modes(weight.of_field * (own.coarse - subtracted.coarse), ells=(0, 2))
        return SoftFields(vectors, local.astype(np.complex64), density, randoms.shapes, weight.smoothing)


def _local_means(
    bands: list[Band], edges: np.ndarray, shells: ThinShells, vectors: np.ndarray, group: Group
) -> np.ndarray:
    """[q, row]: the mean of F_ℓ(p) F₀(q−p) over each bin."""
    legs = Legs(held=bands, free=bands[:1])
    # The largest bin goes first, so that each finds the memory that it needs just freed.
    falling = reversed(list(pairwise(edges**2)))
    sums = [at_vectors(local_sums(legs, first, end).one_leg[..., 0, :, 0], vectors) for first, end in falling]
    return (group.sum(np.stack(sums[::-1], axis=-1)) / shells.within(edges).modes).reshape(len(vectors), -1)


def _normalisation(galaxies: WeightedPoints, own: Painted, randoms: PaintedRandoms) -> float:
    """A."""
    wanted, meshes, plan = randoms.normalisation, randoms.meshes, randoms.plan
    if meshes.normalising is not None:
        # The product of the two CIC meshes is the randoms' mesh, interpolated linearly to each galaxy.
        places = plan.frame.fractions(galaxies.positions) * plan.normalising
        places[:, 0] -= randoms.group.share(plan.normalising.x).start
        near = np.flatnonzero((places[:, 0] > -1) & (places[:, 0] < len(meshes.normalising)))
        at_galaxies = scipy.ndimage.map_coordinates(meshes.normalising, places[near].T, order=1, mode="grid-constant")
        overlap = randoms.total(galaxies.weights[near] * galaxies.systematic[near] * at_galaxies)
        return own.weight * overlap / NORMALISING_CELL**3
    if isinstance(wanted, str):
        return own.weight / meshes.weight * meshes.weighted_density
    about = own.weight**2 * randoms.total(own.coarse * meshes.coarse) / plan.coarse_cell_volume
    if not 1 / _POSSIBLE_NORMALISATION < wanted / about < _POSSIBLE_NORMALISATION:
        raise SettingsError(
            f"normalisation = {wanted:.4g}, but with these weights the integral of (n w)^2 is about {about:.3g}. Give "
            'the number that the spectrum is divided by, not its inverse; or name it as "density", "fixed" or "mesh"'
        )
    return wanted
