"""The measured statistics behind a result, kept so that it can be drawn without its measurements."""

from dataclasses import dataclass

import numpy as np

from pcov.binning import bin_centres
from pcov.statistics.box_power.findings import Findings
from pcov.statistics.box_power.fitting.likelihood import soft_linear_power
from pcov.statistics.box_power.fitting.soft_samples import binned

_SHOWN_K = 0.5  # h/Mpc, as in the paper


@dataclass(frozen=True, eq=False)
class Observed:
    """The three statistics are as [(mean, error of the mean), soft bin, ...]; from one box the error is NaN."""

    q: np.ndarray
    k: np.ndarray  # of each row, in the hard bins
    soft_power: np.ndarray
    bispectrum: np.ndarray
    trispectrum: np.ndarray  # with b = b'
    box_power: np.ndarray  # [box, row]
    in_box: np.ndarray  # the estimate for those spectra: a periodic box, in the hard bins
    q_max: float  # h/Mpc
    linear: np.ndarray | None = None  # in each soft bin

    @property
    def mean_soft_power(self) -> np.ndarray:
        mean, _error = self.soft_power
        return mean

    @property
    def shown_bin(self) -> int:
        """The hard bin in which figures show a fit, and in which fits are compared."""
        return int(np.abs(self.k - _SHOWN_K).argmin())

    @classmethod
    def of(cls, findings: Findings, in_box: np.ndarray) -> "Observed":
        boxes, plan = findings.boxes, findings.plan
        setup, linear = plan.setup, plan.linear
        each = [(b, t.diagonal(0, 1, 2).copy()) for b, t in (binned(box, plan.estimator) for box in boxes)]

        def summary(values: list[np.ndarray]) -> np.ndarray:
            variance = np.var(values, axis=0) / (len(boxes) - 1 or np.nan)
            return np.array([np.mean(values, axis=0), np.sqrt(variance)])

        return cls(
            q=setup.fundamental * bin_centres(setup.bins.soft),
            k=setup.fundamental * bin_centres(setup.bins.hard)[setup.rows.bin],
            soft_power=summary([box.soft_power for box in boxes]),
            bispectrum=summary([bispectrum for bispectrum, _ in each]),
            trispectrum=summary([trispectrum for _, trispectrum in each]),
            box_power=np.array([box.power for box in boxes]),
            in_box=in_box,
            q_max=plan.q_max,
            linear=None if linear is None else soft_linear_power(linear, setup),
        )
