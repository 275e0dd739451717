"""The checks of a result for P and B. Those of the boxes themselves come with the spectrum's own fit."""

import numpy as np

from pcov.core.checks import few_modes, own_scatter
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.statistics.bispectrum.shared_legs import LEAST_OF_GAUSSIAN
from pcov.statistics.bispectrum.terms import BispectrumInference
from pcov.statistics.box_power.checks.remedies import MORE_BOXES

_ENOUGH_BOXES = 10
_OF_THE_SPECTRUM_ALONE = ("positive definite", "few modes", "few boxes", "soft modes", "perturbation theory")
_SLACK = 0.05  # of χ²: what the method itself may be off by


def diagnose(covariance: Covariance, found: BispectrumInference) -> list[Diagnostic]:
    of_boxes = [each for each in covariance.spectrum.diagnostics if each.name not in _OF_THE_SPECTRUM_ALONE]
    return [
        *of_boxes,
        *_few_boxes(len(found.boxes)),
        *few_modes(covariance),
        _definiteness(covariance, found),
        *([] if covariance.repaired else [_scatter(found)]),
    ]


def _few_boxes(boxes: int) -> list[Diagnostic]:
    verdict = (
        f"From {boxes} boxes the bispectrum's covariance is noisy, and so are its errors. Expect chi-square to be 4 to "
        f"12% too high, and an amplitude's error too small. Use {_ENOUGH_BOXES} or more, and 25 if you can."
    )
    return [Diagnostic("few boxes", False, verdict)] if boxes < _ENOUGH_BOXES else []


def _definiteness(covariance: Covariance, found: BispectrumInference) -> Diagnostic:
    name = "positive definite"
    if covariance.repaired:
        verdict = (
            f"As fitted, the matrix was nearly singular. In {covariance.repaired} directions the terms with no shared "
            f"leg were set to zero. {MORE_BOXES}"
        )
        return Diagnostic(name, False, verdict)
    raised = (
        f" In the terms with a shared leg, {found.shared.raised} of the {len(found.plan.triangles):,} combinations of "
        f"triangles were raised to {LEAST_OF_GAUSSIAN:g} of their Gaussian variance."
    )
    return Diagnostic(name, True, "Positive definite." + raised * bool(found.shared.raised))


def _scatter(found: BispectrumInference) -> Diagnostic:
    """The fit takes only the boxes' mean B, so their scatter about it is a test."""
    edges = found.power.plan.k_edges / found.setup.fundamental
    vectors = [np.append(box.power_in(edges), own[0].value) for box, own in zip(found.boxes, found.own, strict=True)]
    in_rows = (found.rows.means @ np.transpose(vectors)).T
    return own_scatter("scatter of B", "boxes", "P and B", found.in_a_box, in_rows, _SLACK)
