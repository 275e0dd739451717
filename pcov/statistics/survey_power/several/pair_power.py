"""The smooth spectrum of each pair of samples, over its own I₂₂."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcov.core.rows import Pair
from pcov.sources.survey.measurement import SurveyMeasurement
from pcov.sources.survey.samples.measurement import Cross
from pcov.statistics.survey_power.findings import CapFindings
from pcov.statistics.survey_power.fitting.sky_power import SkyPower, ThinBins, spectrum_prior, wiener_filtered
from pcov.window.convolution import MONOPOLE, K, tail
from pcov.window.several.joint import PARTS, REFERENCE, JointWindow
from pcov.window.wick.coherence import CommonNoise
from pcov.window.wick.ends import CLUSTERING, NOISE
from pcov.window.wick.spectra import SpectrumPart, in_parts

_ROUNDS = 3  # of equation (J7), whose weights depend on its result
_LEAST_LEFT = 0.003  # of a cross spectrum's variance, by its samples' own spectra
LEAST_POWER = 0.1  # of the shot noise
_FADING_FITTED_TO, _SHARES = 0.12, np.linspace(0, 1, 41)  # for equation (J8): k in h/Mpc, and the values of φ


@dataclass(frozen=True, eq=False)
class PairPower:
    surveys: Sequence[SurveyMeasurement]
    sky: SkyPower  # over A. Its shot noise is that of the objects at one place in both, which a cross spectrum keeps
    place: int  # among the joint window's pairs
    overlap: float = 1.0  # κ: its I₂₂, over the geometric mean of its samples'
    moved_noise: float = 0.0  # over A, at k = 0: that of shared objects which reconstruction has moved
    moved: np.ndarray | None = None  # on the grid `K`: their share of `sky.clustering`
    common_noise: CommonNoise | None = None  # of two samples

    @property
    def to_i22(self) -> float:
        return 1 / self.sky.power_scale

    @property
    def count_noise(self) -> float:
        """The ν of equation (J9): Σ w w' over what both samples hold, over Σw Σw'."""
        to_counts = np.mean([each.normalisation / each.weight**2 for each in self.surveys])
        return float((self.sky.shot_noise + self.moved_noise) * to_counts)

    def parts(self, clustering: np.ndarray) -> list[SpectrumPart]:
        """For this form of its clustering, over I₂₂. They are times κ."""
        scale = self.overlap * self.to_i22
        lost = None if self.sky.lost is None else scale * self.sky.lost
        ends = PARTS * self.place + CLUSTERING, PARTS * self.place + NOISE
        return in_parts(ends, self.overlap * clustering, scale * self.sky.shot_noise, self.moved, lost)


def cross_power(pair: Pair, crosses: Sequence[Cross], own: Mapping[str, CapFindings], joint: JointWindow) -> PairPower:
    """`crosses` has one for each survey, and `own` is what was found of each sample alone."""
    surveys = [each.in_order(pair) for each in crosses]
    first, second = members = [own_power(name, own[name], joint) for name in pair]
    place = joint.place(pair)
    assert place is not None

    def mean(values: list[float]) -> float:
        return float(np.mean(values))

    power_scale = mean([each.power_scale for each in surveys])
    at_one_place = mean([each.shared_noise for each in crosses])
    # The joint window is the first survey's. Shuffled redshifts give each its own, and κ must be of the same one.
    own_i22, other_i22, i22 = (
        each.normalisation * each.power_scale for each in (first.surveys[0], second.surveys[0], surveys[0])
    )
    overlap = float(i22 / np.sqrt(own_i22 * other_i22))

    # From here on, spectra are over I₂₂.
    thin = ThinBins.of(surveys)
    measured = thin.power / power_scale
    measured[MONOPOLE] -= at_one_place / power_scale
    coherent = _if_coherent(members, thin)
    # What shuffling takes is too steep in k for the prior, so it is put back before the smoothing.
    covered = crosses[0].crossing.skies.covered[:: 1 if pair == crosses[0].pair else -1]
    lost = _lost_to_shuffling(members, covered, coherent[MONOPOLE] + at_one_place / power_scale)
    measured += 0 if lost is None else _at(thin, lost)
    own_noise = np.sqrt(np.prod([each.to_i22 * each.sky.shot_noise for each in members]))  # their geometric mean
    most_noise = own_noise * joint.most_shared[place] / overlap
    may_be_moved = surveys[0].reconstructed and at_one_place / power_scale < most_noise / 2

    def with_clustering(clustering: np.ndarray, errors: np.ndarray) -> PairPower:
        ells = surveys[0].bins.ells
        sky = SkyPower(
            surveys[0].window, ells, power_scale * clustering, at_one_place, power_scale, power_scale * errors
        )
        sky = sky if lost is None else replace(sky, lost=power_scale * lost)
        found = PairPower(surveys, sky, place, overlap)
        if not may_be_moved:
            return found
        noise = most_noise * _share_moved(thin, clustering[MONOPOLE], coherent[MONOPOLE], most_noise)  # (J8)
        if not noise:
            return found
        return replace(found, moved_noise=power_scale * noise, moved=noise / (coherent[MONOPOLE].clip(0) + noise))

    # Equation (J7). What the samples' own spectra scatter by, the cross spectrum largely does too.
    scatter = np.array(
        [each.to_i22 * (ThinBins.of(each.surveys).power - _at(thin, each.sky.as_measured)) for each in members]
    )
    shape = coherent[MONOPOLE].clip(0) + own_noise * np.minimum(K / thin.k[0], 1)
    shape_in_bins = np.interp(thin.k, K, shape)
    to_grid = np.interp(np.minimum(K, thin.k[-1]), K, shape) * tail(thin.k, np.interp(thin.k, K, coherent[MONOPOLE]))
    prior = spectrum_prior(thin.k, shape_in_bins, own_noise)

    found = with_clustering(coherent, np.zeros((len(measured), len(K))))
    for _ in range(_ROUNDS):
        slopes, variance = _given_own_spectra(found, first, second, joint, thin)
        departures = measured - np.einsum("xk,xlk->lk", slopes, scatter) - _at(thin, coherent)
        clustering, errors = coherent.copy(), np.zeros((len(measured), len(K)))
        for order, values in enumerate(departures):
            smooth, error = wiener_filtered(values, prior, (4 * order + 1) * variance)
            clustering[order] += np.interp(K, thin.k, smooth / shape_in_bins) * to_grid
            errors[order] = np.interp(K, thin.k, error)
        found = with_clustering(clustering, errors)
    return replace(found, common_noise=_common_noise(first, second, found, joint))


def acting(spectra: Mapping[Pair, PairPower], pair: Pair) -> np.ndarray:
    """[multipole, k]: the clustering in the Gaussian term, over I₂₂. Equations (G16) and (J16)."""
    if (noise := spectra[pair].common_noise) is None:
        return spectra[pair].to_i22 * spectra[pair].sky.acting
    first, second = (acting(spectra, (name, name)) for name in pair)
    return noise.bounded(spectra[pair].to_i22 * spectra[pair].sky.acting, first, second)


def _common_noise(first: PairPower, second: PairPower, cross: PairPower, joint: JointWindow) -> CommonNoise:
    """Each noise's window over that of its clustering, under the cross spectrum's own."""
    with_cross = joint.ends.one_end[:, PARTS * cross.place + CLUSTERING, 0, MONOPOLE, MONOPOLE].reshape(-1, PARTS)
    ratios = with_cross[:, NOISE] / with_cross[:, CLUSTERING].clip(np.finfo(np.float32).tiny)
    return CommonNoise(
        *(float(each.to_i22 * each.sky.shot_noise * ratios[each.place]) for each in (first, second, cross))
    )


def own_power(name: str, findings: CapFindings, joint: JointWindow) -> PairPower:
    place = joint.place((name, name))
    assert place is not None
    return PairPower(findings.surveys, findings.sky, place)


def _at(thin: ThinBins, spectrum: np.ndarray) -> np.ndarray:
    """[multipole, bin], from the grid `K`."""
    return np.array([np.interp(thin.k, K, each) for each in spectrum[: len(thin.power)]])


def _if_coherent(members: Sequence[PairPower], thin: ThinBins) -> np.ndarray:
    """[multipole, k]: the cross spectrum, if each sample's clustering were a multiple of the other's."""
    first, second = spectra = [each.to_i22 * each.sky.clustering for each in members]
    one, other = (
        np.mean(np.maximum(_at(thin, spectrum)[MONOPOLE], LEAST_POWER * each.to_i22 * each.sky.shot_noise))
        for each, spectrum in zip(members, spectra, strict=True)
    )
    ratio_of_biases = np.sqrt(other / one)
    return (ratio_of_biases * first + second / ratio_of_biases) / 2


def _given_own_spectra(
    cross: PairPower, first: PairPower, second: PairPower, joint: JointWindow, thin: ThinBins
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes [sample, bin] of the cross spectrum against its samples' own, and the variance that those leave."""
    at_zero = joint.ends.one_end[:, :, 0, MONOPOLE, MONOPOLE]

    def under_windows(pair: PairPower) -> np.ndarray:
        """[window, bin]: the monopole."""
        power = np.zeros((len(at_zero), len(thin.k)))
        for part in pair.parts(pair.to_i22 * pair.sky.as_measured):
            power[part.end] = part.white + (0 if part.spectrum is None else _at(thin, part.spectrum)[MONOPOLE])
        return power

    def product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Equation (J5), for bins much wider than the window."""
        return np.einsum("uk,uv,vk->k", one, at_zero, other) / thin.modes

    aa, bb, ab = map(under_windows, (first, second, cross))
    among_own = 2 * np.array([[product(aa, aa), product(ab, ab)], [product(ab, ab), product(bb, bb)]]).T
    with_own = 2 * np.array([product(aa, ab), product(bb, ab)]).T / cross.overlap  # [bin, sample]
    variance = (product(aa, bb) + product(ab, ab)) / cross.overlap**2

    among_own *= 1 + _LEAST_LEFT * np.eye(2)
    slopes = np.linalg.solve(among_own, with_own[..., None])[..., 0]
    return slopes.T, np.maximum(variance - np.sum(slopes * with_own, axis=1), _LEAST_LEFT * variance)


def _share_moved(thin: ThinBins, measured: np.ndarray, coherent: np.ndarray, noise: float) -> float:
    """The φ of equation (J8), from two monopoles on the grid `K`, and the most `noise` that could be shared.

    One displacement blurs the shared clustering and the shared objects alike, and by nothing as k goes to 0.
    """
    k = thin.k[thin.k < _FADING_FITTED_TO]
    found, unblurred = np.interp(k, K, measured), np.interp(k, K, coherent) + _SHARES[:, None] * noise
    if (found <= 0).any() or (unblurred <= 0).any():
        return 0.0
    blurring = np.log(found / unblurred)  # [φ, k]
    misfit = blurring - np.outer(blurring @ k**2 / np.sum(k**4), k**2)
    return float(_SHARES[np.sum(misfit**2, axis=1).argmin()])


def _lost_to_shuffling(members: Sequence[PairPower], covered: np.ndarray, whole: np.ndarray) -> np.ndarray | None:
    """Equation (J11), for this monopole with its noise: the share that its samples lose, but what both lose once."""
    are_shuffled = [each.sky.lost is not None for each in members]
    shares = [
        (1 - of_other / 2) * member.sky.lost / member.sky.whole(K).clip(LEAST_POWER * member.sky.shot_noise)
        for member, of_other in zip(members, np.where(are_shuffled, covered, 0.0)[::-1], strict=True)
        if member.sky.lost is not None
    ]
    return np.sum(shares, axis=0) * whole if shares else None


def noise_of_counts(spectra: Mapping[Pair, PairPower], window: JointWindow, pairs: Sequence[Pair]) -> np.ndarray:
    """Equation (J9), as [(one of the `pairs`, contrast), the same]. `spectra` has every pair of the window."""
    to_counts = np.vstack([window.to_counts(pair, shuffled_among(spectra)) for pair in pairs])
    of_all = np.sum([each.count_noise * window.count_noise[each.place] for each in spectra.values()], axis=0)
    return to_counts @ of_all @ to_counts.T


def shuffled_among(spectra: Mapping[Pair, PairPower]) -> set[str]:
    return {first for (first, second), each in spectra.items() if first == second and each.sky.window.shuffled}


def reference_noise(spectra: Mapping[Pair, PairPower], window: JointWindow, pair: Pair) -> float:
    """The shot noise of the reference field, in this pair's window."""
    return float(spectra[pair].sky.window.volume * noise_of_counts(spectra, window, [pair])[REFERENCE, REFERENCE])


def shared_noise(spectra: Mapping[Pair, PairPower], pair: Pair) -> float:
    """Over the geometric mean of its samples' own."""
    return float(spectra[pair].count_noise / np.sqrt(np.prod([spectra[name, name].count_noise for name in pair])))
