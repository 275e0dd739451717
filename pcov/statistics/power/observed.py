"""The measured statistics behind a result, kept so that it can be drawn without its measurements."""

from dataclasses import dataclass, replace

import numpy as np

from pcov.briefly import briefly
from pcov.theory.spectrum import Spectrum

_SHOWN_K = 0.5  # h/Mpc, as in the paper
_LINEAR_K = np.geomspace(1e-4, 1, 801)  # h/Mpc, in steps that follow the acoustic wiggles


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
    # The linear spectrum as a table, where there is a footprint to draw it through:
    linear_k: np.ndarray | None = None
    linear_power: np.ndarray | None = None

    __repr__ = briefly

    def with_table_of(self, linear: Spectrum | None) -> "Observed":
        return self if linear is None else replace(self, linear_k=_LINEAR_K, linear_power=linear(_LINEAR_K))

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
