"""How each pair of samples responds to the modes that are longer than the survey, and how those vary together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from pcov.binning import mean_radius
from pcov.core.rows import Pair
from pcov.spectra.long_modes import DENSITY, WAYS
from pcov.statistics.power.responses import RowResponses, slopes_times
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.sky_slopes import SkySlopes, as_slopes, tree_level
from pcov.statistics.survey_power.fitting.soft_spectrum import PATTERNS
from pcov.statistics.survey_power.several.joint_fit import JointFit, renormalised
from pcov.statistics.survey_power.several.pair_power import (
    LEAST_POWER,
    PairPower,
    reference_noise,
    shared_noise,
    shuffled_among,
)
from pcov.theory.spectrum import Spectrum
from pcov.window.convolution import MONOPOLE
from pcov.window.several.joint import JointWindow

_GROWTH_AT = np.array([0.02])  # h/Mpc
_MOSTLY = 0.5  # of a reconstructed sample's noise, which its original shares


@dataclass(frozen=True, eq=False)
class JointLongModes:
    """A pair's long modes are those at the mean of its samples' times. Responses are over I₂₂, in the hard bins."""

    window: JointWindow
    spectra: Mapping[Pair, PairPower]
    own: Mapping[str, CapFindings]
    linear: Mapping[str, Spectrum]  # at each sample's redshift

    def z(self, pair: Pair) -> np.ndarray:
        """[way]: the mean of its samples' Kaiser factors."""
        return np.mean([self._z(name, pair) for name in pair], axis=0)

    def covariance(self, pairs: Sequence[Pair]) -> np.ndarray:
        """Equation (S1), as [(pair, way, window), the same]. A pair's mean is its two samples', weighted by their Z."""
        window, first = self.window, next(iter(self.linear))
        shuffled, of_pairs = shuffled_among(self.spectra), []
        for pair in pairs:
            z = np.array([self._z(name, pair) for name in pair])  # [sample, way]
            shares = np.divide(z, z.sum(axis=0), out=np.full(z.shape, 0.5), where=z.sum(axis=0) != 0)
            by_way = (window.to_contrasts(pair, dict(zip(pair, each, strict=True)), shuffled) for each in shares.T)
            of_pairs.append(block_diag(*by_way) / self._growth(first, pair))
        matrix = np.vstack(of_pairs)
        return matrix @ window.long_modes().covariance(self.linear[first]) @ matrix.T

    def responses(self, pair: Pair, fit: JointFit, shrink: bool) -> tuple[RowResponses, np.ndarray]:
        """R − 2PZ, and the slope [row] against the noise of the reference field."""
        spectrum, edges = self.spectra[pair], self.own[pair[0]].surveys[0].bins.hard_edges
        monopole = spectrum.to_i22 * spectrum.sky.in_bins(edges)[MONOPOLE]

        def in_rows(over_monopole: Sequence[np.ndarray]) -> np.ndarray:
            """[way, row], from each sample's [way, multipole, bin]."""
            scaled = [each * self._growth(name, pair) for name, each in zip(pair, over_monopole, strict=True)]
            return (np.mean(scaled, axis=0) * monopole).reshape(WAYS, -1)

        if spectrum.surveys[0].reconstructed:
            # Reconstruction undoes what the survey's own long modes do, but not what longer ones do.
            excess, error = map(
                in_rows, zip(*(self._alone(self.originals.get(name, name)) for name in pair), strict=True)
            )
            return RowResponses(excess, np.abs(error), np.zeros(excess.shape)), np.zeros(excess.shape[1])

        regression, like = fit.fits[pair], self.own[pair[0]]
        z = self._z_of_reference(pair)
        slopes = SkySlopes(regression.slopes, regression.slopes_error)
        if shrink:
            noise = reference_noise(self.spectra, self.window, pair)
            over_linear = like.soft.noise_over_linear(like.kept) / like.soft.noise * self._growth(pair[0], pair) ** 2
            theory = as_slopes(in_rows([self._tree_level(name) for name in pair]), z, noise * over_linear)  # (R12)
            of_fit = regression.slopes_covariance(fit.residuals[pair])
            slopes = SkySlopes.drawn_to(theory, regression.slopes, of_fit, mean_radius(edges[:-1], edges[1:]), monopole)

        z_error = np.mean([self.own[name].soft.response_error(self.own[name].kept) for name in pair], axis=0)
        whole_slope = slopes.excess[DENSITY] + 2 * renormalised(spectrum, pair, edges)[1]
        error = np.hypot(z[DENSITY] * slopes.error, np.outer(z_error, whole_slope))
        excess = slopes_times(z, slopes.excess, PATTERNS)
        return RowResponses(excess, error, np.zeros(excess.shape)), slopes.excess[DENSITY]

    @cached_property
    def originals(self) -> dict[str, str]:
        """For each reconstructed sample whose unshifted galaxies are at hand, the sample that has those."""
        found, shares = {}, dict[str, float]()
        for pair in self.spectra:
            before, after = sorted(pair, key=lambda name: self.own[name].surveys[0].reconstructed)
            if self.own[before].surveys[0].reconstructed or not self.own[after].surveys[0].reconstructed:
                continue
            share = shared_noise(self.spectra, pair)
            if share > max(_MOSTLY, shares.get(after, 0)):
                found[after], shares[after] = before, share
        return found

    def _z_of_reference(self, pair: Pair) -> np.ndarray:
        shares = self.window.merged[self.spectra[pair].place]
        return shares @ [self._z(name, pair) for name in self.window.samples]

    def _tree_level(self, name: str) -> np.ndarray:
        found = self.own[name]
        return tree_level(found.sky, found.soft, found.kept, self.linear[name], found.surveys[0].bins.hard_edges)

    def _alone(self, name: str) -> np.ndarray:
        """[(value, error), way, multipole, bin]: R − 2PZ over the monopole, as that sample's own fit has it."""
        found = self.own[name]
        z, power = found.soft.response(found.kept), found.sky.in_bins(found.surveys[0].bins.hard_edges)
        both = np.array([slopes_times(z, found.slopes.excess, PATTERNS), z[DENSITY] * found.slopes.error])
        return both.reshape(2, WAYS, *power.shape) / power[MONOPOLE].clip(LEAST_POWER * found.sky.shot_noise)

    def _z(self, name: str, pair: Pair) -> np.ndarray:
        return self.own[name].soft.response(self.own[name].kept) * self._growth(name, pair)

    def _growth(self, name: str, pair: Pair) -> float:
        """The linear field at a sample's time, over that at a pair's."""
        power = {each: float(self.linear[each](_GROWTH_AT)[0]) for each in (name, *pair)}
        return float(np.sqrt(power[name] / np.sqrt(power[pair[0]] * power[pair[1]])))
