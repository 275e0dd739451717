"""Σ_p F(p) G(q−p) at soft q, from the planes of F and G in real space in x and y.

Along z the few soft lags are summed directly. So nothing larger than a plane is transformed, and a rank that holds some
planes and their halo needs no word from the others.
"""

import math

import numpy as np

from pcov.jit import compiled
from pcov.vectors import REGISTER, Numbers, add_to, load, prefetch

_LAGS = 4  # at a time, so that a value once loaded serves several products. Their sums just fit the registers.
_BLOCK = 512  # cells
_PAD = 16  # cells: rows a power of two apart would all compete for the same cache lines
_PITCH = _BLOCK + _PAD
_AHEAD = 64  # cells

_Complex = tuple[Numbers, Numbers]  # the real and the imaginary parts of neighbouring cells


class LaggedSums:
    """Σ_z w(z, lag) f_z g*_{z−lag} in each cell, for several fields f.

    The sum for a negative lag is conjugated and added to that for the positive one: it is that one's mirror image.
    """

    def __init__(self, fields: int, lags: range, shape: tuple[int, int], dtype: type) -> None:
        self.lags, self._shape = lags, shape
        room = math.ceil(math.prod(shape) / _BLOCK) * _BLOCK + _PAD  # a vector may run past the last cell
        self._sums: np.ndarray = np.zeros((fields, max(map(abs, lags)) + 1, 2, room), dtype)

    def add(self, left: np.ndarray, right: np.ndarray, planes: range, weights: np.ndarray) -> None:
        """From two rings, with the weights as [lag, plane]."""
        padded = np.empty((math.ceil(len(self.lags) / _LAGS) * _LAGS, len(planes)), self._sums.dtype)
        padded[: len(self.lags)] = weights
        padded[len(self.lags) :] = padded[0]
        _add_products(left, right, planes.start, self.lags.start, self.lags.stop, padded, self._sums)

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
        grids = self._sums[..., : rows * columns].reshape(-1, rows, columns)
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
    left: np.ndarray, right: np.ndarray, first: int, lowest: int, end: int, weights: np.ndarray, sums: np.ndarray
) -> None:
    """For the planes from `first` on, and the lags from `lowest` to before `end`."""
    (lags, planes), cells = weights.shape, left.shape[2]
    f, g = np.zeros(2 * _PITCH * planes, sums.dtype), np.zeros(2 * _PITCH * (planes + lags - 1), sums.dtype)
    for start in range(0, cells, _BLOCK):
        count = min(_BLOCK, cells - start)
        _unpack(right, 0, first - (lowest + lags - 1), start, count, g)
        for field in range(len(sums)):
            _unpack(left, field, first, start, count, f)
            _add_block(f, g, weights, lowest, end, sums[field], start, count)


@compiled
def _add_block(
    f: np.ndarray, g: np.ndarray, weights: np.ndarray, lowest: int, end: int, sums: np.ndarray, start: int, count: int
) -> None:
    (lags, planes), room = weights.shape, sums.shape[2]
    uniform = weights.min() == weights.max()  # as in all passes but the first, so the weight can wait for the sum
    common = weights[0, 0] if uniform else np.float32(1)
    for i in range(0, count, REGISTER // f.itemsize):
        zero = 0 * load(f, i)
        for lag in range(0, lags, _LAGS):
            a = b = c = d = (zero, zero)
            for z in range(planes):
                value, lagged = _at(f, z, i), z + lags - 1 - lag
                if uniform:
                    a = _plus(a, value, _at(g, lagged, i))
                    b = _plus(b, value, _at(g, lagged - 1, i))
                    c = _plus(c, value, _at(g, lagged - 2, i))
                    d = _plus(d, value, _at(g, lagged - 3, i))
                else:
                    a = _plus(a, _times(weights[lag, z], value), _at(g, lagged, i))
                    b = _plus(b, _times(weights[lag + 1, z], value), _at(g, lagged - 1, i))
                    c = _plus(c, _times(weights[lag + 2, z], value), _at(g, lagged - 2, i))
                    d = _plus(d, _times(weights[lag + 3, z], value), _at(g, lagged - 3, i))
            _keep(sums, room, lowest + lag, end, start + i, common, a)
            _keep(sums, room, lowest + lag + 1, end, start + i, common, b)
            _keep(sums, room, lowest + lag + 2, end, start + i, common, c)
            _keep(sums, room, lowest + lag + 3, end, start + i, common, d)


@compiled(inline=True)
def _at(planes: np.ndarray, plane: int, i: int) -> _Complex:
    return load(planes, 2 * plane * _PITCH + i), load(planes, (2 * plane + 1) * _PITCH + i)


@compiled(inline=True)
def _times(weight: float, f: _Complex) -> _Complex:
    return weight * f[0], weight * f[1]


@compiled(inline=True)
def _plus(total: _Complex, f: _Complex, g: _Complex) -> _Complex:
    """total + f g*."""
    return total[0] + f[0] * g[0] + f[1] * g[1], total[1] + f[1] * g[0] - f[0] * g[1]


@compiled(inline=True)
def _keep(sums: np.ndarray, room: int, lag: int, end: int, cell: int, weight: float, total: _Complex) -> None:
    if lag < end:
        real, imag = 2 * abs(lag) * room + cell, (2 * abs(lag) + 1) * room + cell
        prefetch(sums, real + _AHEAD)
        prefetch(sums, imag + _AHEAD)
        add_to(sums, real, weight * total[0])
        add_to(sums, imag, (-weight if lag < 0 else weight) * total[1])
