"""The checks of a result for maps."""

import numpy as np

from pcov.core.checks import definiteness, few_modes, own_scatter
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.sources.maps.measurement import SkySetup
from pcov.sources.maps.smoothing import FIRST_ELL
from pcov.statistics.angular.connected import FEWEST_SOFT_MODES
from pcov.statistics.angular.spectra import SuiteSpectra
from pcov.statistics.angular.terms import MOST_LEAK, AngularInference

ENOUGH_SOFT_MODES = 100
_MOST_IN_PEAKS = 0.5  # of the fourth moment
_MOST_UNRESOLVED = 0.02  # of a mask's ⟨w²⟩
_MORE = "Add skies, or use a larger mask or a higher ell_max."
_SLACK = 0.1  # of χ²: what the method itself may be off by


def _map(setup: SkySetup, field: int) -> str:
    return setup.names[field] or "the map"


def diagnose(covariance: Covariance, found: AngularInference) -> list[Diagnostic]:
    suite = found.suite
    doubts = dict.fromkeys(doubt for sky in suite.skies[:1] for doubt in sky.doubts)
    return [
        *(Diagnostic("maps", False, doubt) for doubt in doubts),
        _soft_modes(found),
        *(check for field in range(len(suite.setup.names)) for check in _of_map(suite, field)),
        *few_modes(covariance, "covariance.ell_edges"),
        *_leak(covariance, found),
        definiteness(covariance, True, _MORE),
        *_scatter(covariance, found),
    ]


def _of_map(suite: SuiteSpectra, field: int) -> list[Diagnostic]:
    return [_peaks(suite, field), *_mean(suite, field), *_fine_mask(suite, field), *_noise(suite, field)]


def _soft_modes(found: AngularInference) -> Diagnostic:
    terms, soft_ell = found.non_gaussian, found.first.windows.soft_ell
    if not terms.is_measured:
        verdict = (
            f"Too few soft modes: a mask holds {terms.soft_modes:.0f} in all, to L = {soft_ell}, and "
            f"{FEWEST_SOFT_MODES} are needed to see the power vary. So this is the Gaussian term alone, and no row is "
            f"reliable. {_MORE}"
        )
        return Diagnostic("soft modes", False, verdict)
    said = (
        f"The connected term is from {terms.soft_modes:,.0f} soft modes, to L = {soft_ell}, and the super-sample term "
        f"from {terms.long_modes:,.0f}, to L = {terms.long_ell}."
    )
    if terms.soft_modes >= ENOUGH_SOFT_MODES:
        return Diagnostic("soft modes", True, said)
    return Diagnostic("soft modes", False, f"{said} That is too few to know either well. {_MORE}")


def _peaks(suite: SuiteSpectra, field: int) -> Diagnostic:
    moments = np.array([each.fourth_moments[field] for each in suite.skies])
    weights = np.exp(moments - moments.max())
    peaks = np.array([each.peaks[field] for each in suite.skies]) * (weights / weights.sum())[:, None]
    count = peaks.shape[1]
    share = np.sort(peaks, axis=None)[-count:].sum()
    said = f"In {_map(suite.setup, field)}, the {count} largest pixels hold {share:.0%} of the fourth moment"
    if share < _MOST_IN_PEAKS:
        return Diagnostic("peaks", True, f"{said}.")
    verdict = (
        f"{said}. So the non-Gaussian terms rest on a few objects, and may be off by more than their errors. Mask the "
        "brightest sources, as your analysis would, or add skies."
    )
    return Diagnostic("peaks", False, verdict)


def _mean(suite: SuiteSpectra, field: int) -> list[Diagnostic]:
    if suite.keeps_mean[field] or suite.setup.spins[field]:
        return []
    mean = np.mean([each.means[field] for each in suite.skies])
    verdict = (
        f"The mean of {_map(suite.setup, field)} under its mask, {mean:.3g}, is taken off before the mask is applied. "
        'Do so in your own estimator too, or set covariance.mean_density = "global" to keep it.'
    )
    return [Diagnostic("mean", True, verdict)]


def _fine_mask(suite: SuiteSpectra, field: int) -> list[Diagnostic]:
    """The coupling is cut off at the mask's last multipole, unless that is as far as any two are apart."""
    windows, mask = suite.windows, suite.windows.of_mask[field]
    spectrum = windows.spectra[mask, mask]
    beyond = 1 - np.sum((2 * np.arange(len(spectrum)) + 1) * spectrum) / (4 * np.pi * windows.overlap(field, field))
    if beyond < _MOST_UNRESOLVED:
        return []
    verdict = (
        f"The mask of {_map(suite.setup, field)} has {beyond:.0%} of its mean square beyond L = {len(spectrum) - 1}, "
        "in fine holes or weights. They bring in power from past ell_max, which the bandpower windows leave out, as "
        "NaMaster's do. The covariance holds it, but a model may be low by up to that share of the noise: smooth the "
        "mask, or give the noise."
    )
    return [Diagnostic("fine mask", False, verdict)]


def _noise(suite: SuiteSpectra, field: int) -> list[Diagnostic]:
    if (noise := suite.noises.get(field)) is None:
        return []
    name = _map(suite.setup, field)
    if noise.stated is None:
        verdict = (
            f"The local power of {name} shows noise whose variance goes as one over the weights, and allows for it."
        )
        return [Diagnostic("noise", True, verdict)]
    own = suite.setup.of_field(field)[0]
    upper = slice(max(suite.setup.ell_max // 2, FIRST_ELL), None)
    of_whole = suite.coupled_noise()[own, own, upper].mean() / suite.pseudo[own, own, upper].mean()
    if of_whole < 1.2 and 0.5 < noise.level / noise.stated < 2:
        return [Diagnostic("noise", True, f"The stated noise is {of_whole:.0%} of the power of {name} at high ell.")]
    verdict = (
        f"The map shows {noise.level / noise.stated:.3g} times the noise that was stated for {name}, and the "
        "covariance takes that. `noise` must be each pixel's variance, in each component and without the mask."
    )
    return [Diagnostic("noise", False, verdict)]


def _leak(covariance: Covariance, found: AngularInference) -> list[Diagnostic]:
    verdict = (
        f"In {found.has_leak.sum()} rows the mask has turned over {MOST_LEAK:.0%} of the B modes' power from E. Their "
        "variances may be too high by a factor of two or more, so they are marked as not reliable. Leave them out."
    )
    return [Diagnostic("leak", False, verdict, about=covariance.rows.spans(found.has_leak))] * int(found.has_leak.any())


def _scatter(covariance: Covariance, found: AngularInference) -> list[Diagnostic]:
    """The fit never sees how the skies' own bandpowers scatter."""
    if len(found.of_each_sky) == 1:
        return []
    return [own_scatter("scatter", "skies", "bandpowers", covariance.total, found.of_each_sky, _SLACK)]
