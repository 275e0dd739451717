"""Checks of a window and its randoms, whether boxes were given them or a survey has them."""

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.window.window import Evidence, Window

DENSITY_TOLERANCE = 0.1
_NEARLY_SINGULAR = 0.03
_MOST_VETOED = 0.4
_MOST_COUNTING_ERROR = 0.02
GIVE_THE_GALAXIES = "give the path of the galaxies' file as `galaxies`"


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


def _counted(window: Window, evidence: Evidence, count_is_given: bool) -> Diagnostic:
    name, ratio, error = "randoms' density", window.counted_density or 1.0, evidence.counted_error
    found = f"Close pairs of randoms give {ratio:.3f} +- {error:.3f} times their stated density"
    if error > _MOST_COUNTING_ERROR:
        verdict = (
            f"{found}. They are too few for so thin a footprint, which leaves every variance uncertain by up to "
            f"{2 * error:.0%}: give more randoms."
        )
        return Diagnostic(name, False, verdict)
    if abs(ratio - 1) <= DENSITY_TOLERANCE:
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
    remedy += f", or {GIVE_THE_GALAXIES}" * (count_is_typed and is_from_files(evidence))
    return Diagnostic(name, False, f"{holes} If it has no such holes, the count or the density is wrong: {remedy}.")


def is_from_files(evidence: Evidence) -> bool:
    """Only files have an account of how their weights were formed."""
    return evidence.weights is not None


def _evenness(window: Window, evidence: Evidence, count_is_given: bool) -> list[Diagnostic]:
    if mismatch := evidence.radial_mismatch:
        return [Diagnostic("randoms' n(z)", False, f"{mismatch[0].upper()}{mismatch[1:]}.")]
    if evidence.patchiness <= DENSITY_TOLERANCE:
        return []
    expected = "their mean density at the same distance" if window.counted_density is None else "their stated density"
    verdict = (
        f"From place to place, the randoms depart from {expected} by {evidence.patchiness:.0%} rms. That is right only "
        "if the galaxies do so too, as with holes or low completeness in part of the sky. If not, draw the randoms "
        "evenly in RA and in the sine of Dec, or give their completeness weights."
    )
    if not count_is_given:
        verdict += " Caps that have different numbers of randoms for each galaxy must be measured as separate caps."
    elif is_from_files(evidence):
        verdict += " If the caps have different numbers of randoms for each galaxy, give `galaxies` for each."
    return [Diagnostic("randoms' evenness", False, verdict)]


def _weights(evidence: Evidence) -> list[Diagnostic]:
    if evidence.weights is None:
        return []
    verdict = " ".join(filter(None, [evidence.weights_doubt, evidence.weights]))
    return [Diagnostic("survey's weights", evidence.weights_doubt is None, verdict)]
