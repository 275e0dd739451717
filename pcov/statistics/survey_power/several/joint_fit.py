"""The connected term of several spectra, from the residuals of all their local powers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.linalg import block_diag

from pcov.binning import mean_radius
from pcov.core.definite import LEAST_NOVELTY, LEAST_OF_DISTINCT, are_distinct, independent_combinations
from pcov.core.fitting.shrinkage import UsedT0
from pcov.core.matrices import symmetric_part
from pcov.core.rows import Pair
from pcov.errors import SettingsError
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.samples.measurement import Overlapping
from pcov.spectra.long_modes import DENSITY
from pcov.statistics.power.directions import smooth_shapes, smoothest_within
from pcov.statistics.survey_power.findings import FEWEST_SOFT_MODES, CapFindings
from pcov.statistics.survey_power.fitting.sky_fit import SkyConnected, SkyFit
from pcov.statistics.survey_power.fitting.sky_samples import soft_edges, soft_waves
from pcov.statistics.survey_power.several.pair_power import LEAST_POWER, PairPower, acting, shared_noise
from pcov.window.convolution import K
from pcov.window.wick.power import PowerIntegral


@dataclass(frozen=True, eq=False)
class JointFit:
    """For spectra over I₂₂, in the hard bins. The rows are those of each fitted pair in turn."""

    fits: dict[Pair, SkyFit]  # of Y against the reference field
    residuals: dict[Pair, np.ndarray]  # the power of what each of those leaves, as shrunk
    connected: UsedT0

    @classmethod
    def of(
        cls,
        pairs: Sequence[Pair],
        spectra: Mapping[Pair, PairPower],
        own: Mapping[str, CapFindings],
        groups: Sequence[Overlapping],
        shrink: bool,
    ) -> "JointFit":
        """`groups` has one for each survey. A soft bin that any sample had to give up is left out for all."""
        like = next(iter(own.values()))
        kept = np.all([each.kept for each in own.values()], axis=0)
        bins, edges = like.surveys[0].bins, like.soft_edges
        family = np.repeat(np.arange(len(pairs)), len(bins.rows))
        rows_of = {pair: np.ix_(family == place, family == place) for place, pair in enumerate(pairs)}

        by_soft_bin = _disconnected(pairs, spectra, own, groups[0])  # (G5)
        # Every pair loses the shapes of all. If each lost only its own, what cancels between them would cease to.
        by_survey = zip(*(spectra[pair].surveys for pair in pairs), strict=True)
        shapes = [np.vstack([each.soft.shapes for each in of_pairs]) for of_pairs in by_survey]
        fits = {}
        for pair in pairs:
            _require_modes(pair, spectra[pair], own, kept)
            surveys = [
                _at_own_densities(spectra[pair], pair, *each)
                for each in zip(spectra[pair].surveys, groups, strict=True)
            ]
            of_pair = np.array([each[rows_of[pair]] for each in by_soft_bin])
            fits[pair] = SkyFit.of(surveys, edges, kept, of_pair, shapes)  # (J6)
        modes = np.sum([np.bincount(each.soft_bin, each.freedom, len(kept)) for each in fits[pairs[0]].samples], axis=0)
        disconnected = np.average(by_soft_bin, axis=0, weights=modes)
        residual = _residual_power(list(fits.values()))  # (J13)

        k = mean_radius(bins.hard_edges[:-1], bins.hard_edges[1:])
        # [bin, pair, combination]. In the first, all the spectra rise together, as a connected term makes them.
        scales = np.array([scale_of(pair, own, k) for pair in pairs]).T[:, :, None] * np.eye(len(pairs))
        scales[:, :, 0] = np.transpose([spectra[pair].to_i22 * spectra[pair].sky.whole(k) for pair in pairs])

        # A sample and its parts repeat one another, and leave nothing to measure in some combinations of rows.
        is_distinct = are_distinct({pair: shared_noise(spectra, pair) for pair in spectra})
        combinations = independent_combinations(
            disconnected, family, LEAST_OF_DISTINCT if is_distinct else LEAST_NOVELTY
        )
        to_directions = smoothest_within(combinations @ smooth_shapes(bins.rows, k, scales), len(k)).T @ combinations

        sample = to_directions @ residual @ to_directions.T  # H of (F5)
        variances = _variances(sample, list(fits.values()), list(own.values()))
        used = SkyConnected.along(disconnected @ to_directions.T, sample, variances, len(k), 0.0, shrink).used
        return cls(fits, {pair: (disconnected + used.value)[rows] for pair, rows in rows_of.items()}, used)


def level_of(pair: Pair, own: Mapping[str, CapFindings]) -> float:
    """γ."""
    return float(np.sqrt(np.prod([own[name].connected.level.value for name in pair])))


def scale_of(pair: Pair, own: Mapping[str, CapFindings], k: np.ndarray) -> np.ndarray:
    """The geometric mean of its samples' monopoles with their noise. A cross spectrum's own may pass through 0."""
    skies = [own[name].sky for name in pair]
    first, second = (np.maximum(sky.whole(k), LEAST_POWER * sky.shot_noise) / sky.power_scale for sky in skies)
    return np.sqrt(first * second)


def renormalised(spectrum: PairPower, pair: Pair, k_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[row]: the smooth spectrum as it is measured, and the P_Y of equation (J6). Both are over I₂₂.

    Clustering goes as the square of the density. The noise that a cross spectrum keeps goes only as the density.
    """
    sky = spectrum.sky
    clustering, noise = sky.in_bins(k_edges), np.zeros((len(sky.ells), len(k_edges) - 1))
    if spectrum.moved is not None:
        noise = clustering * np.interp((k_edges[1:] + k_edges[:-1]) / 2, K, spectrum.moved)
        clustering = clustering - noise
    noise[0] += sky.shot_noise * (pair[0] != pair[1])
    return spectrum.to_i22 * (clustering + noise).ravel(), spectrum.to_i22 * (clustering + noise / 2).ravel()


def _at_own_densities(
    spectrum: PairPower, pair: Pair, survey: SurveyMeasurement, group: Overlapping
) -> SurveyMeasurement:
    """With Y of equation (J6) as its local power, and the reference field as its soft density."""
    _, power = renormalised(spectrum, pair, survey.bins.hard_edges)
    local = survey.soft.local
    for cross in (each for each in group.crosses if set(each.pair) == set(pair)):
        # The two orders differ by much at any q but 0. That would hide what cancels between the samples.
        local = (cross.survey.soft.local + cross.swapped_local) / 2
    local = spectrum.to_i22 * local - 2 * np.outer(survey.soft.density[DENSITY], power)
    return replace(survey, soft=replace(survey.soft, local=local, density=group.reference[spectrum.place]))


def _disconnected(
    pairs: Sequence[Pair], spectra: Mapping[Pair, PairPower], own: Mapping[str, CapFindings], group: Overlapping
) -> np.ndarray:
    """γN, as [soft bin, row, row']."""
    like = next(iter(own.values()))
    bins, box_volume = like.surveys[0].bins, like.surveys[0].frame.volume
    parts = {pair: each.parts(acting(spectra, pair)) for pair, each in spectra.items()}
    integral = PowerIntegral(
        group.window.ends, parts, bins.hard_edges, bins.ells, box_volume, soft_waves(like.soft_edges)
    )

    blocks: list[list[np.ndarray]] = [[np.empty(0)] * len(pairs) for _ in pairs]
    for (i, one), (j, other) in combinations_with_replacement(enumerate(pairs), 2):
        in_each_order = product(*(dict.fromkeys([pair, (pair[1], pair[0])]) for pair in (one, other)))
        blocks[i][j] = np.mean([integral.disconnected(*orders) for orders in in_each_order], axis=0)
        blocks[j][i] = blocks[i][j].swapaxes(1, 2)
    matrices = np.block(blocks)

    left = {name: each.sky.left_by_shuffling(bins.hard_edges, box_volume) for name, each in own.items()}
    to_rows = block_diag(
        *((left[a] + left[b]) / 2 * np.sqrt(level_of((a, b), own)) / spectra[a, b].overlap for a, b in pairs)
    )
    return to_rows @ ((matrices + matrices.swapaxes(1, 2)) / 2) @ to_rows.T  # (G27)


def _residual_power(fits: Sequence[SkyFit]) -> np.ndarray:
    """Equation (J13). Each pair's residuals are scaled for its own number of modes."""
    power = 0.0
    for of_survey in zip(*(fit.samples for fit in fits), strict=True):
        residuals = np.hstack(
            [
                samples.less(fit.slopes) * np.sqrt(2 / samples.oversampling / fit.freedom)
                for fit, samples in zip(fits, of_survey, strict=True)
            ]
        )
        power += (residuals.T @ residuals.conj()).real
    return symmetric_part(np.asarray(power))


def _variances(sample: np.ndarray, fits: Sequence[SkyFit], own: Sequence[CapFindings]) -> np.ndarray:
    """Equation (F22) for H: a Gaussian field's, raised as far as rare clusters raise those of each sample alone."""
    if_gaussian = np.mean([fit.gaussian_variances(sample) for fit in fits], axis=0)
    raised = np.mean([np.asarray(each.connected.over_gaussian) for each in own], axis=0)
    as_rough = np.arange(len(sample)) * len(raised) // len(sample)
    return if_gaussian * raised[np.ix_(as_rough, as_rough)]


def has_modes_to_spare(surveys: Sequence[SurveyMeasurement]) -> bool:
    """Whether one cap's measurements of a pair could be fitted, even if a soft bin or two were lost."""
    edges = soft_edges(surveys[0].bins.q_max)
    return (
        len(surveys) * surveys[0].window.volume * (edges[-1] ** 3 - edges[1] ** 3) / (6 * np.pi**2) > FEWEST_SOFT_MODES
    )


def _require_modes(pair: Pair, spectrum: PairPower, own: Mapping[str, CapFindings], kept: np.ndarray) -> None:
    volume, like = spectrum.sky.window.volume, own[pair[0]]
    if (modes := like.soft.freedom @ kept * volume / like.sky.window.volume) < FEWEST_SOFT_MODES / 2:
        raise SettingsError(
            f"too few soft modes for {' x '.join(pair)}: its {volume / 1e9:.2g} (Gpc/h)^3 give {modes:.0f} that pass "
            f"every sample's tests, and the fit needs {FEWEST_SOFT_MODES // 2}. Leave that pair out with "
            "covariance.pairs or covariance.blocks, raise q_max, or add mocks"
        )
