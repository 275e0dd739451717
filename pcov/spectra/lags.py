"""Σ_p F(p) G(q−p) at soft q, from the planes of F and G in real space in x and y.

Along z the few soft lags are summed directly. So nothing larger than a plane is transformed, and a rank that holds some
planes and their halo needs no word from the others.
"""

import math

import numpy as np

from pcov.jit import compiled
from pcov.spectra.ring import PLANES_PER_PASS

# Lags and planes at a time, so that a value once loaded serves several products. With more, nothing vectorises.
_LAGS, _PLANES = 3, 4
_BLOCK = 512  # cells
_PITCH = _BLOCK + 16  # rows a power of two apart would all compete for the same cache lines


class LaggedSums:
    """Σ_z w(z, lag) f_z g*_{z−lag} in each cell, for several fields f.

    The sum for a negative lag is conjugated and added to that for the positive one: it is that one's mirror image.
    """

    def __init__(self, fields: int, lags: range, shape: tuple[int, int], dtype: type) -> None:
        self.lags, self._shape = lags, shape
        self._sums: np.ndarray = np.zeros((fields, max(map(abs, lags)) + 1, 2, shape[0] * shape[1]), dtype)

    def add(self, left: np.ndarray, right: np.ndarray, planes: range, weights: np.ndarray) -> None:
        """From two rings, with the weights as [lag, plane]."""
        padded = np.zeros((math.ceil(len(self.lags) / _LAGS) * _LAGS, PLANES_PER_PASS), self._sums.dtype)
        padded[: len(self.lags), : len(planes)] = weights
        _add_products(left, right, planes.start, len(planes), self.lags.start, self.lags.stop, padded, self._sums)

    def at_soft_modes(self, reach_x: int, reach_y: int, halved: bool = False) -> np.ndarray:
        """[lag ≥ 0, q_x + reach, q_y + reach, field], by matrix products.

        They are in double precision: in single, the mean power's rounding would show in the far smaller soft modes.
        A `halved` grid is the half of a square that a real function's transform needs.
        """
        rows, columns = self._shape
        along = _phases(rows, range(-reach_x, reach_x + 1)).T
        across = _phases(rows if halved else columns, range(reach_y + 1))[:columns]
        if halved:
            across[1 : (rows + 1) // 2] *= 2
        # The real and the imaginary part are each a real grid, so q_y < 0 is the mirror image of q_y > 0.
        grids = self._sums.reshape(-1, rows, columns)
        upper = np.array([along @ (grid @ across.view(float)).view(complex) for grid in grids])
        parts = np.concatenate([upper[:, ::-1, :0:-1].conj(), upper], axis=2)
        squares = parts[::2] + 1j * parts[1::2]
        cubes = np.moveaxis(squares.reshape(*self._sums.shape[:2], *squares.shape[1:]), 0, -1)
        return cubes.real if halved else cubes


def _phases(side: int, modes: range) -> np.ndarray:
    return np.exp(2j * np.pi / side * np.outer(np.arange(side), modes)) / side


@compiled(inline=True)
def _unpack(ring: np.ndarray, field: int, first: int, start: int, count: int, out: np.ndarray) -> None:
    """Some cells of the planes from `first` on. Products vectorise only when real and imaginary parts lie apart."""
    for row in range(len(out) // (2 * _PITCH)):
        cells = ring[(first + row) % len(ring), field, start : start + count]
        real, imag = out[2 * row * _PITCH :], out[(2 * row + 1) * _PITCH :]
        for i in range(count):
            real[i], imag[i] = cells[i].real, cells[i].imag


@compiled(reorder=True)
def _add_products(
    left: np.ndarray,
    right: np.ndarray,
    first: int,
    planes: int,
    lowest: int,
    end: int,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For the lags from `lowest` to before `end`."""
    lags, cells, plane = len(weights), sums.shape[3], 2 * _PITCH
    f, g = np.zeros(plane * PLANES_PER_PASS, sums.dtype), np.zeros(plane * (PLANES_PER_PASS + lags - 1), sums.dtype)
    tile = np.zeros(plane * _LAGS, sums.dtype)
    for start in range(0, cells, _BLOCK):
        count = min(_BLOCK, cells - start)
        _unpack(right, 0, first - (lowest + lags - 1), start, count, g)
        for field in range(len(sums)):
            _unpack(left, field, first, start, count, f)
            for lag in range(0, lags, _LAGS):
                tile[:] = 0
                for z in range(0, planes, _PLANES):
                    lagged = g[plane * (z + lags - _LAGS - lag) :]
                    _add_tile(f[plane * z :], lagged, weights.reshape(-1)[lag * PLANES_PER_PASS + z :], tile)
                for row in range(2 * min(_LAGS, end - lowest - lag)):
                    signed, part = lowest + lag + row // 2, row % 2
                    target, source = sums[field, abs(signed), part, start:], tile[row * _PITCH :]
                    sign = np.float32(-1 if part and signed < 0 else 1)
                    for i in range(count):
                        target[i] += sign * source[i]


@compiled(inline=True)
def _at(planes: np.ndarray, plane: int, i: int) -> tuple[float, float]:
    return planes[np.uint64(2 * plane * _PITCH + i)], planes[np.uint64((2 * plane + 1) * _PITCH + i)]


@compiled(inline=True)
def _plus(total: tuple, weight: float, f: tuple, g: tuple) -> tuple[float, float]:
    """total + weight f g*, each as its real and imaginary part."""
    return total[0] + weight * (f[0] * g[0] + f[1] * g[1]), total[1] + weight * (f[1] * g[0] - f[0] * g[1])


@compiled(reorder=True)
def _add_tile(f: np.ndarray, g: np.ndarray, weights: np.ndarray, tile: np.ndarray) -> None:
    for i in range(_BLOCK):
        a, b, c = _at(tile, 0, i), _at(tile, 1, i), _at(tile, 2, i)
        for z in range(_PLANES):
            value = _at(f, z, i)
            a = _plus(a, weights[z], value, _at(g, z + 2, i))
            b = _plus(b, weights[PLANES_PER_PASS + z], value, _at(g, z + 1, i))
            c = _plus(c, weights[2 * PLANES_PER_PASS + z], value, _at(g, z, i))
        tile[i], tile[_PITCH + i] = a
        tile[2 * _PITCH + i], tile[3 * _PITCH + i] = b
        tile[4 * _PITCH + i], tile[5 * _PITCH + i] = c
