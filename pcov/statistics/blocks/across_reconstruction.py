"""The cross spectrum of a reconstructed sample with one that is not.

The displacements damp it, by more in a survey that has larger ones. Those come from the survey's longest waves, and
not from the soft modes that the local power is fitted on. So the fit misses most of that scatter.
"""

from dataclasses import replace

import numpy as np

from pcov.core.covariance import Covariance
from pcov.core.diagnostic import Diagnostic
from pcov.core.rows import Pair
from pcov.sources.survey.samples.measurement import SamplesMeasurement

_UNDAMPED = 0.08  # h/Mpc. Displacements are about 5 Mpc/h in any sample, and take under a tenth below this


def is_across(pair: Pair, survey: SamplesMeasurement) -> bool:
    return survey.samples[pair[0]].reconstructed != survey.samples[pair[1]].reconstructed


def with_damped_rows_marked(c: Covariance) -> Covariance:
    reconstructed = {name: alone.caps[0].reconstructed for name, alone in c.details.fields.items()}
    rows = c.rows
    is_damped = np.array([reconstructed[first] != reconstructed[second] for first, second in rows.fields.tolist()])
    is_damped &= (rows.statistic != "power") | (rows.centre > _UNDAMPED)
    if not is_damped.any():
        return c
    verdict = (
        f"The cross-correlation of a reconstructed sample with one that is not, and their cross spectrum beyond k = "
        f"{_UNDAMPED:g} h/Mpc, vary with the survey's longest waves in a way that pcov lacks. At k = 0.2 the variance "
        f"may be under half of the truth. Those {is_damped.sum()} rows are not reliable: leave them out."
    )
    check = Diagnostic("across reconstruction", False, verdict, about=rows.spans(is_damped))
    return replace(c, rows=replace(rows, reliable=rows.reliable & ~is_damped)).with_checks(check)
