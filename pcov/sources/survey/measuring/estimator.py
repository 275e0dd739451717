"""The spectrum and the local power of one survey. The formulas are in docs/method-surveys.md."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from pcov.errors import SettingsError
from pcov.pairs.counts import CLOSE, PairCounts, PointSet
from pcov.pairs.direct import on_the_sky
from pcov.pairs.stored import compact
from pcov.sources.survey.measurement import SoftFields, SurveyMeasurement
from pcov.sources.survey.measuring.meshes import FINE, NORMALISING_CELL, Painted, chunks_of, painted
from pcov.sources.survey.measuring.painted_randoms import PaintedRandoms
from pcov.spectra.band import at_vectors
from pcov.spectra.local import Legs, local_sums
from pcov.spectra.yamamoto import ThinShells, thin_shells, yamamoto_bands
from pcov.window.normalisation import GIVEN
from pcov.window.weighted_points import WeightedPoints

_POSSIBLE_NORMALISATION = 10  # times the galaxies' own, or a tenth of it


class SurveyField:
    """F, the galaxies less α times the randoms. After reconstruction, those are the `shifted` ones."""

    def __init__(self, galaxies: WeightedPoints, randoms: PaintedRandoms, shifted: Painted | None = None) -> None:
        self.randoms, self._subtracted, self.group = randoms, shifted or randoms.meshes, randoms.group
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
        self.weight = own.weight

        assert own.fine is not None and self._subtracted.fine is not None
        field = np.subtract(own.fine, self._subtracted.fine, out=own.fine)
        self._own = replace(own, fine=None)
        k_max = plan.bins.hard_edges[-1]
        self.bands = yamamoto_bands(field, plan.bins.ells, FINE, plan.frame, plan.lattice, self.group, k_max)
        self.shells = self.shells_with(self, self.normalisation)

    @property
    def coarse(self) -> np.ndarray:
        """This rank's planes of F, over the galaxies' summed weight."""
        return self._own.coarse - self._subtracted.coarse

    def shells_with(self, free: "SurveyField", normalisation: float) -> ThinShells:
        """Equation (E11) at q = 0, with this field's line of sight."""
        sums = thin_shells(self.bands, free.bands[0], self.randoms.plan.bins.hard_edges[-1], self.group)
        return sums._replace(power=self.weight * free.weight / normalisation * sums.power)  # each mesh sums to 1

    def local_sums_with(self, free: Sequence["SurveyField"]) -> np.ndarray:
        """[free field, q, row]: the mean of F_ℓ(p) F₀(q−p) over each bin, which is A X in equation (E11)."""
        edges, vectors = self.randoms.plan.bins.hard_edges, self.randoms.soft_vectors
        legs = Legs(held=self.bands, free=[each.bands[0] for each in free])
        # The largest bin goes first, so that each finds the memory that it needs just freed.
        falling = reversed(list(pairwise(edges**2)))
        sums = [at_vectors(local_sums(legs, first, end).one_leg[..., 0, :, :], vectors) for first, end in falling]
        means = self.group.sum(np.stack(sums[::-1], axis=-1)) / self.shells.within(edges).modes  # [q, ℓ, free, bin]
        weights = self.weight * np.array([each.weight for each in free])
        return weights[:, None, None] * np.moveaxis(means, 2, 0).reshape(len(free), len(vectors), -1)

    @property
    def catalogue(self) -> PointSet:
        return PointSet(self.galaxies.positions, self.galaxies.whole_weights)

    def measurement(
        self,
        redshift: float | None = None,
        cap: str = "",
        name: str = "",
        pairs: PairCounts | None = None,
        local: np.ndarray | None = None,
    ) -> SurveyMeasurement:
        """Unless it is given the `pairs`, it counts the galaxies' close ones. `local` is its own local sums."""
        randoms, window = self.randoms, self.randoms.window
        assert window.normalisation is not None
        named = window.normalisation.name if isinstance(randoms.normalisation, str) else GIVEN
        return SurveyMeasurement(
            bins=randoms.plan.bins,
            frame=randoms.plan.frame,
            window=replace(window, normalisation=replace(window.normalisation, name=named, value=self.normalisation)),
            whereabouts=randoms.whereabouts,
            shells=self.shells,
            soft=self._soft_fields(self.local_sums_with([self])[0] if local is None else local),
            normalisation=self.normalisation,
            weight=self.weight,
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

    def _soft_fields(self, local_sums: np.ndarray) -> SoftFields:
        randoms, own, subtracted = self.randoms, self._own, self._subtracted
        bins, vectors, weight = randoms.plan.bins, randoms.soft_vectors, randoms.soft_weight

        # Equation (E11), as [q, row].
        local = local_sums / self.normalisation
        shot_noise = self.galaxies_noise * own.coarse_squares + self.randoms_noise * subtracted.coarse_squares
        local[:, bins.rows.ell == 0] -= randoms.at_soft_modes(shot_noise).T

        # Equation (E12), as [way, q].
        density = randoms.at_soft_modes(weight.of_field * self.coarse, ells=(0, 2))
        return SoftFields(vectors, local.astype(np.complex64), density, randoms.shapes, weight.smoothing)


def _normalisation(galaxies: WeightedPoints, own: Painted, randoms: PaintedRandoms) -> float:
    """A."""
    wanted, meshes, plan = randoms.normalisation, randoms.meshes, randoms.plan
    if meshes.normalising is not None:
        return own.weight * on_normalising_mesh(galaxies, randoms)
    if isinstance(wanted, str):
        return own.weight / meshes.weight * meshes.weighted_density
    about = own.weight**2 * randoms.total(own.coarse * meshes.coarse) / plan.coarse_cell_volume
    if not 1 / _POSSIBLE_NORMALISATION < wanted / about < _POSSIBLE_NORMALISATION:
        raise SettingsError(
            f"normalisation = {wanted:.4g}, but with these weights the integral of (n w)^2 is about {about:.3g}. Give "
            'the number that the spectrum is divided by, not its inverse; or name it as "density", "fixed" or "mesh"'
        )
    return wanted


def on_normalising_mesh(galaxies: WeightedPoints, randoms: PaintedRandoms) -> float:
    """∫ d³x of the galaxies' CIC mesh times the randoms', where the randoms' weights sum to 1."""
    mesh, plan = randoms.meshes.normalising, randoms.plan
    assert mesh is not None
    # The product of the two meshes is the randoms' mesh, interpolated linearly to each galaxy.
    places = plan.frame.fractions(galaxies.positions) * plan.normalising
    places[:, 0] -= randoms.group.share(plan.normalising.x).start
    near = np.flatnonzero((places[:, 0] > -1) & (places[:, 0] < len(mesh)))
    at_galaxies = scipy.ndimage.map_coordinates(mesh, places[near].T, order=1, mode="grid-constant")
    return randoms.total(galaxies.weights[near] * galaxies.systematic[near] * at_galaxies) / NORMALISING_CELL**3
