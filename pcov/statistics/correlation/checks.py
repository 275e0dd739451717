"""Which checks apply to a correlation function."""

from dataclasses import replace

import numpy as np

from pcov.core.checks import definiteness
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Comparison, Diagnostic
from pcov.errors import SettingsError
from pcov.formats.measured.stored_correlation import MeasuredCorrelation

# Those of the spectrum that are about its own rows, its normalisation or its estimator's box.
_OF_POWER_ALONE = {"few modes", "thin bins", "low k", "extrapolation", "perturbation theory", "reliable"}
_OF_POWER_ALONE |= {"positive definite", "normalisation", "lattice", "bin edges", "randoms' noise"}
_MOST_FROM_RANDOMS = 0.2  # of the shot noise
# As fractions of ξ: what estimators differ by, and what mocks or boxes may differ by from a survey.
_OF_ESTIMATORS, _OF_MOCKS = 0.02, 0.15
_OF_OTHER_RANDOMS = 0.25  # the most of the variance that other randoms can change


def diagnose_correlation(c: Covariance, measurements: int, randoms_are_given: bool) -> list[Diagnostic]:
    """`measurements` is their number in each cap."""
    power = c.details.power
    checks = of_the_fit(power)
    checks.append(definiteness(c, power.setup.tracers, "Add mocks or boxes, or start the bins higher."))
    if c.randoms_per_galaxy:
        checks.append(randoms_noise(c.randoms_per_galaxy, randoms_are_given))
    if c.mean_from == "mesh":
        checks.append(mean_from_mesh(is_one_catalogue=measurements == 1 and power.setup.tracers))
    return checks


def of_the_fit(power: Covariance) -> list[Diagnostic]:
    """Those of a spectrum's checks that hold for any rows which share its fit."""
    return [replace(each, about=()) for each in power.diagnostics if each.name not in _OF_POWER_ALONE]


def randoms_noise(per_galaxy: float, is_given: bool) -> Diagnostic:
    share = 1 / (1 + per_galaxy)
    found = f"The randoms make {share:.0%} of the shot noise, and the covariance holds that"
    if share <= _MOST_FROM_RANDOMS or is_given:
        return Diagnostic("randoms' noise", True, f"{found}.")
    return Diagnostic("randoms' noise", False, f"{found}. If you counted more, set covariance.randoms_per_galaxy.")


def mean_from_mesh(is_one_catalogue: bool) -> Diagnostic:
    found = "The mean is the transform of the mesh's spectrum, with any close pairs"
    if not is_one_catalogue:
        return Diagnostic("mean", True, f"{found}.")
    verdict = (
        f"{found}. It is unbiased, but smoother than the counts of pairs that the covariance is for, so its "
        "chi-square would be too low. To fit it, measure again with s_max at the last edge or beyond. The covariance "
        "itself does not need that."
    )
    return Diagnostic("mean", False, verdict)


def beside_own(own: MeasuredCorrelation, c: Covariance, same_galaxies: bool) -> Diagnostic:
    """Raises if the two differ, since the covariance would then be that of another correlation function."""
    theirs = own.xi.ravel()
    if len(empty := np.flatnonzero(np.isnan(theirs))):
        raise SettingsError(
            f"covariance.spectrum: {own.path} has no value of {c.rows.name[empty[0]]} from s = "
            f"{c.rows.lower[empty[0]]:g} to {c.rows.upper[empty[0]]:g} Mpc/h, as where a bin holds no pair of randoms. "
            "Leave that out with covariance.s_edges, or count with more randoms"
        )
    if same_galaxies:
        scatter, slack, whose = _OF_OTHER_RANDOMS * c.total, _OF_ESTIMATORS, "estimators"
    else:
        scatter, slack, whose = (1 + 1 / c.noise.volumes) * c.total, _OF_MOCKS, "realisations"
    weights = np.linalg.solve(scatter, c.mean)
    information = max(weights @ c.mean, np.finfo(float).tiny)
    amplitude = Comparison(weights @ (theirs - c.mean) / information, information**-0.5, slack)
    found = (
        f"{own.path} has {1 + amplitude.difference:.3f} +- {amplitude.error:.3f} times the amplitude of the "
        f"correlation function of {c.made_from}"
    )
    if amplitude.fails:
        raise SettingsError(
            f"covariance.spectrum: {found}. That is more than {whose} differ by, so the covariance would be that of "
            "another one. Check that both have the same tracers, caps, redshifts, weights and fiducial cosmology"
            + ". If this survey is a mock, give two or more"
            * same_galaxies
        )
    bins = f"The result has its bins from s = {c.rows.lower.min():g} to {c.rows.upper.max():g} Mpc/h."
    return Diagnostic("your correlation function", True, f"{found}. That is within what {whose} differ by. {bins}")
