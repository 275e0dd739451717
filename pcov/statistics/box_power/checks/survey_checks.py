"""Whether the boxes and the bins suit the survey, and whether the survey was described beyond doubt."""

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.statistics.power.shuffling import shuffling
from pcov.statistics.power.window_checks import (
    DENSITY_TOLERANCE,
    GIVE_THE_GALAXIES,
    is_from_files,
    of_randoms,
    thin_bins,
)
from pcov.window.normalisation import GIVEN, Normalisation
from pcov.window.window import Evidence, Window

_REDSHIFT_TOLERANCE = 0.05  # of 1 + z; that moves the power by about 8%
_FEELS_THE_LATTICE = 20.0  # Δk V^⅓, below which an unpadded box raises χ² by 4% or more
_UNUSUAL_NORMALISATION = 1.25  # times the nearer of the named ones, or over it


def survey_checks(covariance: Covariance, plan: CovariancePlan, remedies: Remedies) -> list[Diagnostic]:
    if (window := covariance.window) is None:
        return []
    if (evidence := window.evidence) is None:
        return [thin_bins(covariance), *_lattice(plan), *_holes_in_mask(covariance, window, remedies)]
    return [
        thin_bins(covariance),
        *_lattice(plan),
        _density(covariance, window, remedies),
        _redshift(covariance, window),
        *of_randoms(window, count_is_given=True),
        *shuffling([window], "covariance.randoms"),
        _shot_noise(window, evidence),
        *_given_normalisation(window.normalisation),
    ]


def _lattice(plan: CovariancePlan) -> list[Diagnostic]:
    """A mask or randoms stand for a real spectrum, whose estimator has a box that the boxes cannot show."""
    window, thinnest = plan.window, np.diff(plan.k_edges).min()
    if plan.survey.box_volume or window.footprint is None or thinnest * np.cbrt(window.volume) > _FEELS_THE_LATTICE:
        return []
    verdict = (
        f"Bins this thin feel the box in which the spectrum is transformed, which is taken to hold "
        f"{window.box_volume:.3g} (Mpc/h)^3. That is safe for any larger box, such as one of twice the survey's size. "
        "For a smaller one, such as nbodykit's default, set covariance.box_volume."
    )
    return [Diagnostic("lattice", True, verdict, conclusive=False)]


def _holes_in_mask(covariance: Covariance, window: Window, remedies: Remedies) -> list[Diagnostic]:
    opened = window.integrals.effective_density if window.integrals else 1.0
    verdict = (
        f"The mask's fine holes leave {opened:.2f} of the tracers, but the connected term has the discreteness of the "
        f"whole boxes, which is too little. Fill those holes in the mask. {remedies.thin_to(opened)}"
    )
    too_dense = covariance.setup.tracers and 1 / opened > 1 + DENSITY_TOLERANCE
    return [Diagnostic("survey's density", False, verdict)] if too_dense else []


def _density(covariance: Covariance, window: Window, remedies: Remedies) -> Diagnostic:
    name = "survey's density"
    if not (covariance.setup.tracers and covariance.shot_noise and window.density):
        verdict = "The boxes are not catalogues, so the connected term lacks the discreteness of the survey's galaxies."
        return Diagnostic(name, False, f"{verdict} Give boxes of tracers like the survey's.")
    ratio = 1 / (covariance.shot_noise * window.density)
    found = f"The boxes are {ratio:.2f} times as dense as the survey's effective {window.density:.3g} (h/Mpc)^3"
    if abs(ratio - 1) <= DENSITY_TOLERANCE:
        return Diagnostic(name, True, f"{found}, which is close enough.")
    if ratio > 1:
        verdict = f"{found}, so the connected term lacks some of its discreteness. {remedies.thin_to(1 / ratio)}"
        return Diagnostic(name, False, verdict)
    share = float(abs(covariance.connected.diagonal() / covariance.total.diagonal()).max())
    verdict = (
        f"{found}. The Gaussian term has the survey's own shot noise, but the connected term's discreteness is up to "
        f"{ratio**-2:.2g} times too large, and that term is up to {share:.0%} of the variance. Use denser boxes."
    )
    return Diagnostic(name, False, verdict)


def _redshift(covariance: Covariance, window: Window) -> Diagnostic:
    name, boxes = "survey's redshift", covariance.setup.redshift
    if boxes is None or window.redshift is None:
        unknown = "the boxes' redshift" if boxes is None else "redshifts for the randoms"
        return Diagnostic(name, True, f"Without {unknown}, pcov cannot tell whether the two match.", conclusive=False)
    found = f"The boxes are at z = {boxes:.3g}, and the survey's weighted mean is {window.redshift:.3g}"
    if abs(boxes - window.redshift) <= _REDSHIFT_TOLERANCE * (1 + window.redshift):
        return Diagnostic(name, True, f"{found}, which is close enough.")
    return Diagnostic(name, False, f"{found}: their clustering is of another time. Use boxes nearer to that redshift.")


def _shot_noise(window: Window, evidence: Evidence) -> Diagnostic:
    name, found = "survey's shot noise", f"The shot noise is {window.shot_noise:.4g} (Mpc/h)^3"
    of_galaxies = GIVE_THE_GALAXIES if is_from_files(evidence) else "give `galaxy_weights`"
    remedy = f"{of_galaxies}, or your estimator's `shot_noise`"
    if evidence.noise_from == "free weights":
        verdict = (
            f"{found} only if the galaxies' completeness weights have the scale and the scatter that the randoms' "
            f"were taken to have, which randoms cannot show (DESI's scatter more): {remedy}."
        )
        return Diagnostic(name, False, verdict)
    if evidence.noise_from == "randoms":
        verdict = f"{found}, if the galaxies carry no weights that the randoms lack. BOSS's do: for those, {remedy}."
        return Diagnostic(name, True, verdict, conclusive=False)
    source = "as it was given" if evidence.noise_from == "shot_noise" else "from the galaxies' own weights"
    return Diagnostic(name, True, f"{found}, {source}.")


def _given_normalisation(used: Normalisation | None) -> list[Diagnostic]:
    if used is None or used.name != GIVEN:
        return []
    verdict = (
        f'The normalisation was given as {used.value:.4g}, but these randoms make "density" {used.by_density:.4g} and '
        f'"mesh" {used.by_mesh:.4g}. Check that it is for the same weights, redshifts and caps.'
    )
    nearest = min(abs(np.log(used.value / other.value)) for other in used.alternatives())
    return [Diagnostic("normalisation", False, verdict)] if nearest > np.log(_UNUSUAL_NORMALISATION) else []
