"""What the boxes themselves show, in the hard bins, for the checks and the figures."""

import numpy as np

from pcov.binning import bin_centres
from pcov.core.definite import made_definite
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.likelihood import soft_linear_power
from pcov.statistics.box_power.fitting.soft_samples import binned
from pcov.statistics.box_power.gaussian import unmixed_gaussian
from pcov.statistics.box_power.result_rows import ResultRows
from pcov.statistics.power.observed import Observed
from pcov.window.window import Window


def observed_in(findings: Findings) -> Observed:
    boxes, plan, setup = findings.boxes, findings.plan, findings.plan.setup
    bispectra, trispectra = [], []
    for box in boxes:
        bispectrum, trispectrum = binned(box, plan.estimator)
        bispectra.append(bispectrum)
        trispectra.append(trispectrum.diagonal(axis1=1, axis2=2).copy())
    return Observed(
        q=setup.fundamental * bin_centres(setup.bins.soft),
        k=setup.fundamental * bin_centres(setup.bins.hard)[setup.rows.bin],
        soft_power=_mean_and_error([box.soft_power for box in boxes]),
        bispectrum=_mean_and_error(bispectra),
        trispectrum=_mean_and_error(trispectra),
        box_power=np.array([box.power for box in boxes]),
        in_box=_in_box(findings),
        q_max=plan.q_max,
        linear=None if plan.linear is None else soft_linear_power(plan.linear, setup),
    )


def _mean_and_error(of_boxes: list[np.ndarray]) -> np.ndarray:
    variance_of_mean = np.var(of_boxes, axis=0) / (len(of_boxes) - 1 or np.nan)
    return np.array([np.mean(of_boxes, axis=0), np.sqrt(variance_of_mean)])


def _in_box(findings: Findings) -> np.ndarray:
    """Equations (G1) and (C1) for the boxes' own spectra."""
    setup = findings.plan.setup
    gaussian = unmixed_gaussian(ResultRows.of(findings, setup.hard_edges, Window(setup.volume)))
    t0 = findings.t0.value if findings.plan.shrinks else findings.fits["regression"].t0
    return gaussian + made_definite(gaussian, t0 / setup.volume, setup.tracers).connected
