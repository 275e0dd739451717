"""P and B of one box by the textbook's recipe, with whole transforms on one mesh. It shares no code with pcov's."""

from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.special import eval_legendre


def closing(edges):
    centres = (np.array(edges[:-1]) + edges[1:]) / 2
    bins = range(len(centres))
    return np.array(
        [(i, j, k) for i in bins for j in bins[i:] for k in bins[j:] if centres[k] <= centres[i] + centres[j] + 1e-9]
    )


def low_modes(mesh, reach, order=0):
    """δ̃[n_x, n_y, n_z ≥ 0] within this reach, in a transform's order, without the window of that order."""
    along, up = np.r_[: reach + 1, -reach:0], np.arange(reach + 1)
    x, y, z = (np.sinc(n / len(mesh)) for n in np.ix_(along, along, up))
    return fft.rfftn(mesh, norm="forward")[np.ix_(along, along, up)] / (x * y * z) ** order


class PlainEstimator:
    """The rows are P's multipoles along z, in the legs' bins, and then the triangles."""

    def __init__(self, edges, ells=(0,), triangles=None):
        self.triangles = closing(edges) if triangles is None else triangles
        self.reach = int(np.ceil(edges[-1])) - 1
        self.side = fft.next_fast_len(3 * self.reach + 1, real=True)
        along = np.r_[: self.reach + 1, -self.reach : 0]
        x, y, z = self.grid = np.ix_(along, along, np.arange(self.reach + 1))
        n = np.sqrt(x**2 + y**2 + z**2)
        self.shells = np.array([(n > 0) & (n >= lo - 1e-9) & (n < hi - 1e-9) for lo, hi in pairwise(edges)])
        modes = (self.shells * np.where(z, 2, 1)).reshape(len(self.shells), -1)
        legendre = [(2 * ell + 1) * eval_legendre(ell, z / n.clip(1)).ravel() for ell in ells]
        self.weights = np.vstack([each * modes / modes.sum(axis=1)[:, None] for each in legendre])
        self.counts = self._triple(np.ones(n.shape, complex))

    def _triple(self, modes):
        fields = []
        for shell in self.shells:
            filled = np.zeros((self.side, self.side, self.side // 2 + 1), modes.dtype)
            filled[self.grid] = modes * shell
            fields.append(fft.irfftn(filled, (self.side,) * 3, norm="forward").ravel())
        fields, sums = np.array(fields), np.zeros((len(fields),) * 3)
        for j, field in enumerate(fields):
            sums[: j + 1, j, j:] = (fields[: j + 1] * field) @ fields[j:].T
        return sums[tuple(self.triangles.T)] / self.side**3

    def __call__(self, modes, box_size, noise=0.0):
        """From `low_modes` of any greater reach. The `noise` is taken off as for a catalogue."""
        modes = modes[self.grid].astype(np.complex64)
        power = box_size**3 * self.weights @ np.abs(modes).ravel() ** 2
        power[: len(self.shells)] -= noise
        bispectrum = box_size**6 * self._triple(modes) / self.counts
        return np.append(power, bispectrum - noise * power[self.triangles].sum(axis=1) - noise**2)
