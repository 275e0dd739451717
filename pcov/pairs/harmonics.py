"""A catalogue as spherical harmonics on shells about the observer, resolved to one spacing in every direction.

The sky is turned so that the survey lies along the equator. If copies of it fit around the equator, each out of the
others' reach, only every so many m are needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from ducc0 import fft, sht

from pcov.jit import compiled
from pcov.pairs.counts import PointSet
from pcov.parallel.group import Group
from pcov.vectors import add_to, pack

TAIL = 12  # cells, beyond which `sharpening` spreads under 1e-4 of a point
_SECTORS = 720  # of longitude
_SAMPLE = 20_000  # points, which set the axes


def sharpening(cycles: np.ndarray) -> np.ndarray:
    """(X21): what undoes the cubic B-spline at so many cycles a cell, so that a point's own power stays flat."""
    phase = 2 * np.pi * cycles
    with_aliases = (2416 + 2382 * np.cos(phase) + 240 * np.cos(2 * phase) + 2 * np.cos(3 * phase)) / 5040
    return (with_aliases**-0.5).astype(np.float32)


def equatorial_axes(points: PointSet) -> np.ndarray:
    """[axis, component], with the pole along the direction in which the survey is thinnest."""
    sample = points.positions[:: len(points.positions) // _SAMPLE + 1].astype(float)
    directions = sample / np.linalg.norm(sample, axis=1, keepdims=True).clip(1e-30)
    return np.linalg.eigh(directions.T @ directions).eigenvectors.T[::-1].copy()


class SkyExtent(NamedTuple):
    """Where points lie, in those axes."""

    nearest: float
    farthest: float
    latitude: float  # the greatest, north or south
    sectors: np.ndarray  # whether each holds any

    @classmethod
    def of(cls, points: PointSet, axes: np.ndarray) -> "SkyExtent":
        sectors = np.zeros(_SECTORS, bool)
        nearest, farthest, height = _extremes(points.positions, axes, sectors)
        return cls(nearest, farthest, float(np.arcsin(min(height, 1.0))), sectors)

    @classmethod
    def around(cls, extents: Sequence["SkyExtent"]) -> "SkyExtent":
        nearest, farthest, latitude, sectors = zip(*extents, strict=True)
        return cls(min(nearest), max(farthest), max(latitude), np.any(sectors, axis=0))

    def copies(self, apart: float) -> int:
        """How many fit around the equator, with no two within this distance."""
        least_radius = self.nearest * np.cos(self.latitude)
        if apart >= 2 * least_radius:
            return 1
        filled = np.flatnonzero(self.sectors)
        gaps = _longitude_of(np.append(filled[1:], filled[0] + _SECTORS)) - _longitude_of(filled + 1)
        length = 2 * np.pi - gaps.max()
        return max(int(2 * np.pi / (length + 2 * np.arcsin(apart / (2 * least_radius)))), 1)


def _longitude_of(sector: np.ndarray) -> np.ndarray:
    """Of its start. Sectors are even in x/(|x| + |y|), which spares every point an arctangent."""
    quadrant, part = np.divmod(4 * sector / _SECTORS, 1)
    return quadrant * np.pi / 2 + np.arctan2(part, 1 - part)


@compiled
def _extremes(positions: np.ndarray, axes: np.ndarray, sectors: np.ndarray) -> tuple[float, float, float]:
    nearest, farthest, height = np.inf, 0.0, 0.0
    for point in range(len(positions)):
        x, y, z = _turned(positions, point, axes)
        distance = np.sqrt(x * x + y * y + z * z)
        nearest, farthest = min(nearest, distance), max(farthest, distance)
        height = max(height, abs(z) / distance if distance else 1.0)  # a point at the observer is painted on a pole
        cosine = x / (abs(x) + abs(y) + 1e-30)
        quadrants = 1 - cosine if y >= 0 else 3 + cosine
        sectors[int(quadrants / 4 * len(sectors)) % len(sectors)] = True
    return nearest, farthest, height


@compiled(inline=True)
def _turned(positions: np.ndarray, point: int, axes: np.ndarray) -> tuple[float, float, float]:
    x, y, z = positions[point, 0], positions[point, 1], positions[point, 2]
    return (
        axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z,
        axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z,
        axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z,
    )


@dataclass(frozen=True)
class ShellGrid:
    """Shell n lies at n spacings from the observer. Near the observer n may be negative, which is the antipode."""

    spacing: float
    copies: int

    def shells(self, extent: SkyExtent) -> range:
        return range(int(extent.nearest / self.spacing) - 1, int(extent.farthest / self.spacing) + 3)

    @staticmethod
    def ell_max(shell: int) -> int:
        """Nyquist's wavenumber times the radius, and a little more, as a Bessel function does not end sharply."""
        return int(np.pi * (abs(shell) + 3))

    def starts(self, ell_max: int) -> np.ndarray:
        """Where each ℓ begins among the coefficients, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(np.arange(ell_max + 1) // self.copies + 1)])


@dataclass(frozen=True, eq=False)
class ShellHarmonics:
    grid: ShellGrid
    shells: range
    coefficients: np.ndarray  # [shell, ℓ and then m]. Those of m > 0 are times √2, as they stand for −m too
    self_pairs: float  # Σw²

    @classmethod
    def of(
        cls, points: PointSet, axes: np.ndarray, extent: SkyExtent, grid: ShellGrid, group: Group
    ) -> "ShellHarmonics":
        shells = grid.shells(extent)
        coefficients = np.zeros((len(shells), grid.starts(grid.ell_max(shells[-1]))[-1]), np.complex64)
        own = group.share(len(shells))
        for shell, layers in _about_each(shells[own.start : own.stop], points, axes, grid.spacing):
            found = _transformed(layers, grid.ell_max(shell), extent.latitude, grid.copies)
            coefficients[shell - shells.start, : len(found)] = found
        self_pairs = float(np.einsum("p,p->", points.weights, points.weights, dtype=float))
        return cls(grid, shells, group.sum(coefficients), self_pairs)


class _Layer(NamedTuple):
    """The points between two neighbouring shells."""

    colatitude: np.ndarray  # in half turns
    longitude: np.ndarray  # in turns
    weights: np.ndarray  # [the four shells about it, point]


def _about_each(
    shells: range, points: PointSet, axes: np.ndarray, spacing: float
) -> Iterator[tuple[int, list[_Layer]]]:
    """Each shell, with the four layers that reach it, from the outermost."""
    inner_shell = _inner_shells(points.positions, spacing)
    order = np.argsort(inner_shell, kind="stable")
    bounds = np.searchsorted(inner_shell, np.arange(shells.start - 2, shells.stop + 2, dtype=np.int16), sorter=order)
    layers: list[_Layer] = []
    for index, inner in enumerate(range(shells.start - 2, shells.stop + 1)):
        layers = [_layer(points, order[bounds[index] : bounds[index + 1]], axes, spacing, inner), *layers[:3]]
        if len(layers) == 4:
            yield inner - 1, layers


@compiled
def _inner_shells(positions: np.ndarray, spacing: float) -> np.ndarray:
    inner = np.empty(len(positions), np.int16)
    for point in range(len(positions)):
        x, y, z = np.float64(positions[point, 0]), np.float64(positions[point, 1]), np.float64(positions[point, 2])
        inner[point] = int(np.sqrt(x * x + y * y + z * z) / spacing)
    return inner


def _layer(points: PointSet, rows: np.ndarray, axes: np.ndarray, spacing: float, inner: int) -> _Layer:
    x, y, z = axes @ points.positions.take(rows, axis=0).T
    from_axis = np.sqrt(x * x + y * y)
    beyond = np.sqrt(from_axis * from_axis + z * z) / spacing - inner
    weights = np.array(cubic_spline(beyond), np.float32) * points.weights.take(rows).astype(np.float32)
    return _Layer(np.arctan2(from_axis, z) / np.pi, np.arctan2(y, x) / (2 * np.pi) + 1, weights)


@compiled
def cubic_spline(beyond: float) -> tuple[float, float, float, float]:
    """The shares of the four nodes about a point that is so far beyond the second."""
    before = 1 - beyond
    first, last = before * before * before * (1 / 6), beyond * beyond * beyond * (1 / 6)
    return first, 2 / 3 - beyond * beyond + 3 * last, 2 / 3 - before * before + 3 * first, last


def _transformed(layers: list[_Layer], ell_max: int, latitude: float, copies: int) -> np.ndarray:
    """One shell's a_ℓm. It has 2 `half` rings from pole to pole, of which only those about the survey are made."""
    half, orders = ell_max // 2 + 1, np.arange(0, ell_max + 1, copies)
    filled = int(latitude / np.pi * 2 * half) + 1 + TAIL
    rings, around = fft.good_size(2 * filled), fft.good_size(2 * len(orders) + 2, True)
    painted = np.zeros((rings, around + 3), np.float32)
    for step, layer in enumerate(layers):
        _paint(layer.colatitude, layer.longitude, layer.weights[step], 2 * half, half - filled, copies, painted)
    painted[:, :3] += painted[:, around:]

    by_order = fft.r2c(painted[:, :around], axes=(1,))[:, : len(orders)]
    fft.c2c(by_order, axes=(0,), out=by_order)
    by_order *= sharpening(np.fft.fftfreq(rings))[:, None]
    fft.c2c(by_order, axes=(0,), forward=False, inorm=2, out=by_order)
    # The first column lies one cell before longitude 0.
    cycles = np.arange(len(orders)) / around
    by_order *= (sharpening(cycles) * np.exp(2j * np.pi * cycles) * np.where(orders, np.sqrt(2), 1)).astype("c8")

    on_sphere = _folded_at_poles(by_order[: 2 * filled], filled - half, orders)
    colatitudes = np.pi / 2 + (np.arange(len(on_sphere)) - (len(on_sphere) - 1) / 2) * np.pi / (2 * half)
    square = np.zeros((len(orders), ell_max + 1), np.complex64)
    mval, mstart = np.array([orders, np.arange(len(orders)) * (ell_max + 1)], _index_type())
    alm = square.reshape(1, -1)
    sht.leg2alm(leg=on_sphere[None], lmax=ell_max, theta=colatitudes, mval=mval, mstart=mstart, alm=alm)
    return square.T[orders <= np.arange(ell_max + 1)[:, None]]


@cache
def _index_type() -> type:
    """ducc0 0.35 takes only signed integers for m, and 0.42 only unsigned ones."""
    zero = np.zeros(1, np.uintp)
    try:
        sht.leg2alm(leg=np.ones((1, 1, 1), complex), lmax=0, theta=np.ones(1), mval=zero, mstart=zero)
    except RuntimeError:
        return np.int64
    return np.uintp


def _folded_at_poles(by_order: np.ndarray, beyond: int, orders: np.ndarray) -> np.ndarray:
    """A ring beyond a pole is one before it, turned by half a turn."""
    if beyond <= 0:
        return by_order
    rings = len(by_order) - 2 * beyond
    folded = by_order[beyond:-beyond].copy()
    for ring in (*range(-beyond, 0), *range(rings, rings + beyond)):
        crossings, place = divmod(ring, rings)
        values = by_order[ring + beyond]
        folded[-1 - place if crossings % 2 else place] += np.where(crossings * orders % 2, -values, values)
    return folded


@compiled
def _paint(
    colatitude: np.ndarray,
    longitude: np.ndarray,
    weights: np.ndarray,
    rings: int,
    first_ring: int,
    copies: int,
    painted: np.ndarray,
) -> None:
    flat, width = painted.ravel(), painted.shape[1]
    for point in range(len(weights)):
        down, turns = colatitude[point] * rings - 0.5 - first_ring, longitude[point] * copies
        along = (turns - int(turns)) * (width - 3)
        ring, column = int(down), int(along)
        a, b, c, d = cubic_spline(along - column)
        in_ring = pack((np.float32(a), np.float32(b), np.float32(c), np.float32(d)))
        for step, share in enumerate(cubic_spline(down - ring)):
            add_to(flat, (ring - 1 + step) * width + column, np.float32(share * weights[point]) * in_ring)
