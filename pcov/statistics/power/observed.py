"""The measured statistics behind a result, kept so that it can be drawn without its measurements."""

from dataclasses import dataclass

import numpy as np

from pcov.briefly import briefly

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

    __repr__ = briefly

    @property
    def mean_soft_power(self) -> np.ndarray:
        mean, _error = self.soft_power
        return mean

    @property
    def shown_bin(self) -> int:
        """The hard bin in which figures show a fit, and in which fits are compared."""
        return int(np.abs(self.k - _SHOWN_K).argmin())

    def rows_from(self, k: float) -> np.ndarray:
        """A method is judged where it should hold; failing any such bin, in the last."""
        return self.k >= min(k, self.k[-1])
