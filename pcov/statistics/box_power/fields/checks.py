"""The checks of a result for several fields: those of each field alone, and those between them."""

from collections.abc import Iterator

import numpy as np

from pcov.core.checks import by_field, definiteness
from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.fitting.jackknife import SIGNIFICANT
from pcov.statistics.box_power.checks.remedies import MORE_BOXES
from pcov.statistics.box_power.fields.findings import JointFindings
from pcov.statistics.box_power.plan import CovariancePlan

_OFFSET_MATTERS = 0.1  # radians at the last edge, where it takes 0.2% off the cross spectrum


def diagnose_fields(covariance: Covariance, findings: JointFindings, plan: CovariancePlan) -> tuple[Diagnostic, ...]:
    own = definiteness(covariance, covariance.setup.tracers, MORE_BOXES)
    alone = {
        name: [each for each in result.diagnostics if each.name != own.name]
        for name, result in covariance.fields.items()
    }
    return (*by_field(alone), *_offsets(findings), *_mean_density(covariance, plan), own)


def _offsets(findings: JointFindings) -> Iterator[Diagnostic]:
    """One field displaced by Δ turns the phase of their cross power by q·Δ."""
    setup = findings.plan.setup
    q = np.tile(setup.fundamental * setup.bins.soft_vectors, (len(findings.boxes), 1))
    for first, second in (pair for pair in findings.boxes[0].pairs if pair[0] != pair[1]):
        cross = np.concatenate(
            [b.fields[first].modes.delta * b.fields[second].modes.delta.conj() for b in findings.boxes]
        )
        curvature = cross.real @ q**2
        offset = cross.imag @ q / curvature
        error = np.sqrt((cross.imag - cross.real * (q @ offset)) ** 2 @ q**2) / np.abs(curvature)
        distance = np.linalg.norm(offset)
        if np.sum((offset / error) ** 2) > SIGNIFICANT**2 + 3 * 2 and distance * setup.hard_edges[-1] > _OFFSET_MATTERS:
            yield Diagnostic(
                "offset",
                False,
                f"{second} is displaced from {first} by ({', '.join(f'{each:.2f}' for each in offset)}) +- "
                f"{error.max():.2f} Mpc/h, which damps their cross spectrum. pcov takes a mesh's first value to lie at "
                "the origin, and not half a cell from it: move the positions to match, or paint the mesh again.",
            )


def _mean_density(covariance: Covariance, plan: CovariancePlan) -> Iterator[Diagnostic]:
    others = [name for name, alone in covariance.fields.items() if not alone.setup.tracers]
    if plan.survey.local_mean and others and covariance.window_variance:
        yield Diagnostic(
            "mean density",
            False,
            f'mean_density = "local" applies only to catalogues, so the global mean is kept for {", ".join(others)}.',
        )
