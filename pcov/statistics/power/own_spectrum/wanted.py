"""What the user's spectrum asks of a fit: its bins, its normalisation, its shot noise and its box."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcov.binning import FIVE_DIGITS
from pcov.config.covariance_keys import CovarianceSection
from pcov.core.diagnostic import Comparison
from pcov.errors import SettingsError
from pcov.formats.measured.stored_spectrum import MeasuredSpectrum
from pcov.sources.box.measurement import Setup
from pcov.sources.survey.measurement import SurveyBins, SurveyMeasurement
from pcov.window.normalisation import GIVEN, OF_PROGRAM, Normalisation
from pcov.window.target import Target
from pcov.window.window import Window

_SAME_NUMBER = 0.01
_SAME_SURVEY = 1.25  # the most by which A or the shot noise may differ from pcov's own, either way
CHECK_THE_SURVEY = "Check that both have the same caps, redshifts, weights and fiducial cosmology"
IF_A_MOCK = f"{CHECK_THE_SURVEY}. If this survey is a mock, give two or more"


def for_surveys(spectrum: MeasuredSpectrum, target: Target, bins: SurveyBins) -> Target:
    if spectrum.on_sky is False:
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} is of a periodic box, but the inputs are surveys: give the spectrum "
            "of the survey"
        )
    _require_multipoles(spectrum, bins.ells)
    _require_shot_noise(spectrum)
    k_edges = _k_edges(spectrum, target, bins.hard_edges, "bins.k_max")
    return replace(target, k_edges=k_edges, box_volume=_box_volume(spectrum, "box_volume", target.box_volume))


def in_its_normalisation(
    spectrum: MeasuredSpectrum, caps: Mapping[str, Sequence[SurveyMeasurement]]
) -> tuple[list[list[SurveyMeasurement]], float]:
    """The surveys of each cap, and the spectrum's shot noise over theirs.

    One survey is the spectrum's own, and takes its very A. Each of several mocks keeps its own, of the same kind.
    """
    of_caps = np.array([np.mean([each.normalisation for each in surveys]) for surveys in caps.values()])
    scale = 1.0
    if spectrum.normalisation and all(len(surveys) == 1 for surveys in caps.values()):
        require_near(spectrum, "normalisation", spectrum.normalisation, of_caps.sum(), IF_A_MOCK)
        scale = spectrum.normalisation / of_caps.sum()
    scaled = [[_renormalised(each, scale, spectrum) for each in surveys] for surveys in caps.values()]

    shot_noise = np.average([np.mean([each.shot_noise for each in surveys]) for surveys in scaled], weights=of_caps)
    require_near(spectrum, "shot noise", spectrum.shot_noise or shot_noise, shot_noise)
    return scaled, float((spectrum.shot_noise or shot_noise) / shot_noise)


def _renormalised(survey: SurveyMeasurement, scale: float, spectrum: MeasuredSpectrum) -> SurveyMeasurement:
    own = survey.window.normalisation
    assert own is not None
    name = own.name if own.chosen else OF_PROGRAM[spectrum.program]
    return survey.with_normalisation(replace(own, name=name, value=scale * survey.normalisation, chosen=True))


def for_boxes(spectrum: MeasuredSpectrum | None, target: Target, keys: CovarianceSection, setup: Setup) -> Target:
    if spectrum is None:
        return target
    _require_multipoles(spectrum, setup.ells)
    target = replace(target, k_edges=_k_edges(spectrum, target, setup.hard_edges, "bins.hard"))
    window = target.geometry
    has_randoms = isinstance(window, Window) and window.density is not None
    if spectrum.on_sky not in (None, has_randoms):
        remedy = "set covariance.randoms to that survey's" if spectrum.on_sky else "remove covariance.randoms"
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} is of a {'survey' if spectrum.on_sky else 'periodic box'}: {remedy}"
        )
    if isinstance(window, Window) and has_randoms:
        _require_shot_noise(spectrum)
        target = replace(target, geometry=_window(spectrum, window))
    elif "window" not in keys.model_fields_set or window == "periodic":
        volume = _box_volume(spectrum, "volume", target.volume)
        is_the_boxes = volume is None or math.isclose(volume, setup.volume, rel_tol=FIVE_DIGITS)
        return replace(target, geometry="periodic", volume=None if is_the_boxes else volume)
    if target.mixing is False:
        return target
    return replace(target, box_volume=_box_volume(spectrum, "box_volume", target.box_volume))


def _window(spectrum: MeasuredSpectrum, window: Window) -> Window:
    own = window.normalisation
    assert own is not None and window.shot_noise is not None
    value = spectrum.normalisation or own.value
    if own.name == GIVEN:
        _require_same(spectrum, "the randoms' normalisation", own.value, value)
    elif not own.chosen:
        assert own.by_density is not None and own.by_mesh is not None
        own = Normalisation.of_randoms(OF_PROGRAM[spectrum.program], own.by_density, own.by_mesh)
    require_near(spectrum, "normalisation", value, own.value)
    # Randoms alone can be far off in the shot noise, so the spectrum's is not judged by theirs.
    if spectrum.shot_noise and window.evidence and window.evidence.noise_from == "shot_noise":
        _require_same(spectrum, "the randoms' shot_noise", window.shot_noise, spectrum.shot_noise)
    return window.with_estimator(replace(own, value=value), spectrum.shot_noise)


def _k_edges(spectrum: MeasuredSpectrum, target: Target, hard_edges: np.ndarray, key: str) -> list[float]:
    """The spectrum's own, over the range that is measured. Any that the user gives must be among them."""
    edges = spectrum.k_edges
    if target.k_edges is not None:
        nearest = edges[np.abs(np.subtract.outer(target.k_edges, edges)).argmin(axis=1)]
        if len(off := np.flatnonzero(~np.isclose(nearest, target.k_edges, rtol=FIVE_DIGITS, atol=0))):
            raise SettingsError(
                f"covariance.k_edges has {target.k_edges[off[0]]:g}, which is no edge of {spectrum.path}; the nearest "
                f"is {nearest[off[0]]:.7g}. Choose among that spectrum's edges, or remove the key to take them all"
            )
        return nearest.tolist()
    within = (edges >= hard_edges[0] * (1 - FIVE_DIGITS)) & (edges <= hard_edges[-1] * (1 + FIVE_DIGITS))
    if np.count_nonzero(within) < 2:
        raise SettingsError(
            f"covariance.spectrum: no bin of {spectrum.path} lies within the measured range, k = {hard_edges[0]:.3g} "
            f"to {hard_edges[-1]:.3g} h/Mpc. Check that its k is in h/Mpc, or change {key}"
        )
    return edges[within].tolist()


def _box_volume(spectrum: MeasuredSpectrum, key: str, given: float | None) -> float | None:
    if spectrum.box_sides is None:
        return given
    volume = math.prod(spectrum.box_sides)
    _require_same(spectrum, f"covariance.{key}", given or volume, volume)
    return volume


def _require_multipoles(spectrum: MeasuredSpectrum, measured: Sequence[int]) -> None:
    if not set(spectrum.ells) & set(measured):
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} has the multipoles {list(spectrum.ells)}, but {list(measured)} are "
            "measured: give a spectrum with those, or change bins.ells"
        )


def _require_shot_noise(spectrum: MeasuredSpectrum) -> None:
    if spectrum.shot_noise == 0:
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} states no shot noise, but a survey's covariance is for a spectrum "
            "less its own. Give an auto spectrum with its shot noise (in jax-power, `num_shotnoise`)"
        )


def _require_same(spectrum: MeasuredSpectrum, key: str, given: float, stated: float) -> None:
    if not math.isclose(given, stated, rel_tol=_SAME_NUMBER):
        raise SettingsError(
            f"{key} is {given:.5g}, but covariance.spectrum, {spectrum.path}, has {stated:.5g}: remove that key"
        )


def require_near(
    spectrum: MeasuredSpectrum, what: str, stated: float, own: float, remedy: str = CHECK_THE_SURVEY, scatter: float = 0
) -> None:
    """`scatter` is that of the logarithm, between realisations."""
    if Comparison(math.log(stated / own), scatter, math.log(_SAME_SURVEY)).fails:
        raise SettingsError(
            f"covariance.spectrum: {spectrum.path} has a {what} of {stated:.5g}, but these catalogues give {own:.5g}. "
            f"{remedy}"
        )
