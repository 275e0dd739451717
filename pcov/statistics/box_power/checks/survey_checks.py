"""Whether the boxes and the bins suit the survey, and whether the survey was described beyond doubt."""

import numpy as np

from pcov.core.covariance import Covariance, Diagnostic
from pcov.statistics.box_power.checks.remedies import Remedies
from pcov.statistics.box_power.plan import CovariancePlan
from pcov.window.normalisation import GIVEN, Normalisation
from pcov.window.window import Evidence, Window

_DENSITY_TOLERANCE = 0.1
_REDSHIFT_TOLERANCE = 0.05  # of 1 + z; that moves the power by about 8%
_NEARLY_SINGULAR = 0.03
_FEELS_THE_LATTICE = 20.0  # Δk V^⅓, below which an unpadded box raises χ² by 4% or more
_UNUSUAL_NORMALISATION = 1.25  # times the nearer of the named ones, or over it
_MOST_VETOED = 0.4
_MOST_COUNTING_ERROR = 0.02
_GIVE_THE_GALAXIES = "give the path of the galaxies' file as `galaxies`"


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
        _shot_noise(window, evidence),
        *_given_normalisation(window.normalisation),
    ]


def of_randoms(window: Window, count_is_given: bool = False) -> list[Diagnostic]:
    """What the randoms say of themselves. The count of galaxies is given, as `galaxies`, only beside boxes."""
    evidence = window.evidence
    assert evidence is not None
    counted = [] if window.counted_density is None else [_counted(window, evidence, count_is_given)]
    return [*counted, *_evenness(window, evidence, count_is_given), *_weights(evidence)]


def thin_bins(covariance: Covariance) -> Diagnostic:
    least = max(covariance.independence, 0)
    found = f"The window leaves the weakest combination of bins {least:.2g} of its unmixed variance"
    if covariance.independence >= _NEARLY_SINGULAR:
        return Diagnostic("thin bins", True, f"{found}.")
    verdict = (
        f"{found}: the bins are so much thinner than the window that the matrix is nearly singular, and its inverse "
        "rests on the window's least certain part. Widen covariance.k_edges."
    )
    return Diagnostic("thin bins", False, verdict)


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
    too_dense = covariance.setup.tracers and 1 / opened > 1 + _DENSITY_TOLERANCE
    return [Diagnostic("survey's density", False, verdict)] if too_dense else []


def _density(covariance: Covariance, window: Window, remedies: Remedies) -> Diagnostic:
    name = "survey's density"
    if not (covariance.setup.tracers and covariance.shot_noise and window.density):
        verdict = "The boxes are not catalogues, so the connected term lacks the discreteness of the survey's galaxies."
        return Diagnostic(name, False, f"{verdict} Give boxes of tracers like the survey's.")
    ratio = 1 / (covariance.shot_noise * window.density)
    found = f"The boxes are {ratio:.2f} times as dense as the survey's effective {window.density:.3g} (h/Mpc)^3"
    if abs(ratio - 1) <= _DENSITY_TOLERANCE:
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


def _counted(window: Window, evidence: Evidence, count_is_given: bool) -> Diagnostic:
    name, ratio, error = "randoms' density", window.counted_density or 1.0, evidence.counted_error
    found = f"Close pairs of randoms give {ratio:.3f} +- {error:.3f} times their stated density"
    if error > _MOST_COUNTING_ERROR:
        verdict = (
            f"{found}. They are too few for so thin a footprint, which leaves every variance uncertain by up to "
            f"{2 * error:.0%}: give more randoms."
        )
        return Diagnostic(name, False, verdict)
    if abs(ratio - 1) <= _DENSITY_TOLERANCE:
        return Diagnostic(name, True, f"{found}. Theirs is used.")
    count_is_typed = count_is_given and not evidence.count_is_read
    remedy = "check the density's unit and cosmology, and that the galaxies and the randoms are of one sample"
    if count_is_typed:
        remedy = "check `galaxies`, and the density's unit and cosmology"
    if ratio > 1:
        return Diagnostic(name, False, f"{found}, which holes cannot do: {remedy}.")
    holes = f"{found}. That is taken as fine holes, such as a veto mask's, in {1 - ratio:.0%} of the survey."
    if not count_is_typed and 1 - ratio <= _MOST_VETOED:
        return Diagnostic(name, True, holes)
    remedy += f", or {_GIVE_THE_GALAXIES}" * (count_is_typed and _is_from_files(evidence))
    return Diagnostic(name, False, f"{holes} If it has no such holes, the count or the density is wrong: {remedy}.")


def _is_from_files(evidence: Evidence) -> bool:
    """Only files have an account of how their weights were formed."""
    return evidence.weights is not None


def _evenness(window: Window, evidence: Evidence, count_is_given: bool) -> list[Diagnostic]:
    if mismatch := evidence.radial_mismatch:
        return [Diagnostic("randoms' n(z)", False, f"{mismatch[0].upper()}{mismatch[1:]}.")]
    if evidence.patchiness <= _DENSITY_TOLERANCE:
        return []
    expected = "their mean density at the same distance" if window.counted_density is None else "their stated density"
    verdict = (
        f"From place to place, the randoms depart from {expected} by {evidence.patchiness:.0%} rms. That is right only "
        "if the galaxies do so too, as with holes or low completeness in part of the sky. If not, draw the randoms "
        "evenly in RA and in the sine of Dec, or give their completeness weights."
    )
    if not count_is_given:
        verdict += " Caps that have different numbers of randoms for each galaxy must be measured as separate caps."
    elif _is_from_files(evidence):
        verdict += " If the caps have different numbers of randoms for each galaxy, give `galaxies` for each."
    return [Diagnostic("randoms' evenness", False, verdict)]


def _shot_noise(window: Window, evidence: Evidence) -> Diagnostic:
    name, found = "survey's shot noise", f"The shot noise is {window.shot_noise:.4g} (Mpc/h)^3"
    of_galaxies = _GIVE_THE_GALAXIES if _is_from_files(evidence) else "give `galaxy_weights`"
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


def _weights(evidence: Evidence) -> list[Diagnostic]:
    if evidence.weights is None:
        return []
    verdict = " ".join(filter(None, [evidence.weights_doubt, evidence.weights]))
    return [Diagnostic("survey's weights", evidence.weights_doubt is None, verdict)]


def _given_normalisation(used: Normalisation | None) -> list[Diagnostic]:
    if used is None or used.name != GIVEN:
        return []
    verdict = (
        f'The normalisation was given as {used.value:.4g}, but these randoms make "density" {used.by_density:.4g} and '
        f'"mesh" {used.by_mesh:.4g}. Check that it is for the same weights, redshifts and caps.'
    )
    nearest = min(abs(np.log(used.value / other.value)) for other in used.alternatives())
    return [Diagnostic("normalisation", False, verdict)] if nearest > np.log(_UNUSUAL_NORMALISATION) else []
