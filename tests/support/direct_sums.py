"""The estimators as literal sums over lattice vectors, in double precision, sharing no code with pcov."""

import itertools

import numpy as np
from scipy.special import eval_legendre

WINDOW_POWER = {"none": 0, "NGP": 1, "CIC": 2, "TSC": 3, "PCS": 4}


class Lattice:
    """δ̃ on every vector strictly inside the Nyquist planes, and zero outside them."""

    def __init__(self, delta, box_size, assignment):
        self.nmesh, self.volume, self.k_f = len(delta), box_size**3, 2 * np.pi / box_size
        self.half = (self.nmesh - 1) // 2
        self.vectors = np.array(list(itertools.product(range(-self.half, self.half + 1), repeat=3)))
        along_axis = np.sinc(np.fft.fftfreq(self.nmesh)) ** WINDOW_POWER[assignment]
        window = np.einsum("i,j,k", along_axis, along_axis, along_axis)
        self._transform = np.fft.fftn(delta.astype(float)) / delta.size / window
        self._transform[0, 0, 0] = 0

    def at(self, n):
        exists = (np.abs(n) <= self.half).all(axis=-1)
        return exists * self._transform[tuple(np.moveaxis(n % self.nmesh, -1, 0))]

    def data_power(self, n):
        return self.volume * np.abs(self.at(n)) ** 2

    def within(self, edges):
        return self.vectors[inside(self.vectors, edges)]

    def convolve(self, f, g, q, first, second):
        """Σ_p Θ_first(p) Θ_second(q−p) f(p) g(q−p) for each q."""
        p = self.within(first)
        return np.array([np.sum(f(p) * inside(each - p, second) * g(each - p)) for each in q])


def inside(n, edges):
    squared = (n**2).sum(axis=-1)
    return (edges[0] ** 2 <= squared) & (squared < edges[1] ** 2)


def ones(n):
    return np.ones(len(n))


def binned(lattice, soft, hard, fiducial):
    volume, data, at = lattice.volume, lattice.data_power, lattice.at
    soft, hard = list(itertools.pairwise(soft)), list(itertools.pairwise(hard))

    def fid(n):
        return fiducial(lattice.k_f * np.linalg.norm(n, axis=-1))

    rows = []
    for edges in soft:
        q = lattice.within(edges)
        d, w, pp, pd, dd = (
            np.array([lattice.convolve(f, g, q, b, b) for b in hard])
            for f, g in ((at, at), (ones, ones), (fid, fid), (fid, data), (data, data))
        )
        z = volume / (w**2).sum(axis=1)
        rows.append(
            {
                "soft_power": data(q).mean(),
                "bispectrum": volume**2 * (d * at(q).conj()).real.sum(axis=1) / w.sum(axis=1),
                "four_point": volume**3 * (d @ d.conj().T).real / (w @ w.T),
                "disconnected_pp": 2 * z * pp.sum(axis=1),
                "disconnected_pd": 4 * z * pd.sum(axis=1),
                "disconnected_dd": 2 * z * dd.sum(axis=1),
            }
        )
    result = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return result | {"power": np.array([data(lattice.within(b)).mean() for b in hard])}


def shells(lattice, soft, last_edge):
    p, q = lattice.within((1, last_edge)), lattice.within((soft[0], soft[-1]))
    modulated = sum(lattice.at(each) * lattice.at(p - each) for each in q)
    values = {
        "count": ones(p),
        "squares": np.abs(lattice.at(p)) ** 2,
        "fourths": np.abs(lattice.at(p)) ** 4,
        "response": (lattice.at(p).conj() * modulated).real,
    }
    length = int(np.ceil(last_edge**2))
    return {name: np.bincount((p**2).sum(axis=1), value, length) for name, value in values.items()}


def row_weights(n, hard, ells, axis, lattice):
    """u[row, vector]."""
    mu = n[:, axis] / np.maximum(np.linalg.norm(n, axis=1), 1)
    bins = list(itertools.pairwise(hard))
    return np.array(
        [(2 * ell + 1) * eval_legendre(ell, mu) * inside(n, b) / len(lattice.within(b)) for ell in ells for b in bins]
    )


def one_leg(lattice, vectors, hard, ells=(0,), axis=2):
    """X[q, row] and N[q, row, row]."""
    p = lattice.within((hard[0], hard[-1]))
    u, local, noise = row_weights(p, hard, ells, axis, lattice), [], []
    for q in vectors:
        local.append(lattice.volume**1.5 * u @ (lattice.at(p) * lattice.at(q - p)))
        products = lattice.volume * lattice.data_power(p) * lattice.data_power(q - p)
        noise.append(u * products @ (u + row_weights(q - p, hard, ells, axis, lattice)).T)
    return np.array(local), np.array(noise)
