"""A particle-mesh gravity code: a 2LPT start, then leapfrog steps that get linear growth exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from ducc0 import fft

from pcov.jit import compiled
from pcov.mocks.growth import Growth
from pcov.mocks.random_fields import gaussian_modes, lattice_axes, to_real_space
from pcov.painting.clouds import BLOCK, locate, paint, stencil
from pcov.theory.expansion import expansion_rate

_START = 0.1  # as a fraction of the final scale factor


@dataclass(frozen=True)
class ParticleMesh:
    """A box of `particles`³ particles, pulled on a mesh of `force_mesh`³ cells."""

    box_size: float
    particles: int
    force_mesh: int
    omega_m: float
    steps: int = 10
    redshift: float = 0.0

    def run(
        self, linear_power: Callable[[np.ndarray], np.ndarray], seed: int | list[int], background: float = 0.0
    ) -> np.ndarray:
        """Final positions in Mpc/h, unwrapped. `linear_power` is the spectrum today.

        With a `background` overdensity the box is a separate universe, in its own comoving coordinates.
        """
        return self.evolve(linear_power, seed, background).positions

    def evolve(
        self, linear_power: Callable[[np.ndarray], np.ndarray], seed: int | list[int], background: float = 0.0
    ) -> "Evolved":
        growth = Growth(self.omega_m, background)
        times = np.linspace(_START, 1, self.steps + 1) / (1 + self.redshift)
        positions, momenta = self._start(linear_power, seed, growth, times[0])
        gravity = _Gravity(self.force_mesh, self.particles**3)
        _, momentum_before = growth.first_order(times[0])
        for now, later in pairwise(times):
            size_now, size_later = growth.first_order(now)[0], growth.first_order(later)[0]
            _, momentum = growth.first_order((now + later) / 2)
            kick, drift = (momentum - momentum_before) / size_now, (size_later - size_now) / momentum
            kick_and_drift(gravity.pull(positions), positions, momenta, np.float32(kick), np.float32(drift))
            momentum_before = momentum
        size, momentum = growth.first_order(times[-1])
        return Evolved(self, positions, momenta, (momentum - momentum_before) / size)

    def _start(
        self, power: Callable[[np.ndarray], np.ndarray], seed: int | list[int], growth: Growth, a: float
    ) -> tuple[np.ndarray, np.ndarray]:
        first, second = displacements(gaussian_modes(power, self.box_size, self.particles, seed))
        (d1, p1), (d2, p2) = growth.first_order(a), growth.second_order(a)
        cells = self.force_mesh
        # Every box has its lattice mid-cell. An offset that varied would add scatter that is not cosmological.
        sites = np.arange(self.particles, dtype=np.float32) * (cells / self.particles) + 0.5
        lattice = np.stack(np.meshgrid(sites, sites, sites, indexing="ij", copy=False), axis=-1).reshape(-1, 3)
        return lattice + cells * d1 * first + cells * d2 * second, cells * p1 * first + cells * p2 * second


@dataclass(frozen=True, eq=False)
class Evolved:
    """The particles at the end, in cells. Their momenta are still half a step behind."""

    code: ParticleMesh
    cells: np.ndarray
    momenta: np.ndarray
    last_kick: float

    @cached_property
    def positions(self) -> np.ndarray:
        """In Mpc/h, unwrapped."""
        return self.cells * np.float32(self.code.box_size / self.code.force_mesh)

    @cached_property
    def shifts(self) -> np.ndarray:
        """v/(aH), in Mpc/h."""
        code, momenta, a = self.code, self.momenta.copy(), 1 / (1 + self.code.redshift)
        pull = _Gravity(code.force_mesh, len(momenta)).pull(self.cells)
        kick_and_drift(pull, self.cells, momenta, np.float32(self.last_kick), np.float32(0))
        return momenta * np.float32(
            code.box_size / code.force_mesh / (a**2 * expansion_rate(code.redshift, code.omega_m))
        )


class _Gravity:
    """The field F with ∇·F = −δ, in cells, in buffers that every step reuses."""

    def __init__(self, nmesh: int, count: int) -> None:
        x, y, z = (n.astype(np.float32) ** 2 for n in lattice_axes(nmesh))
        k_squared = (2 * np.pi / nmesh) ** 2 * (x + y + z)
        k_squared[0, 0, 0] = np.inf
        # The 1/6 undoes, to leading order, the smoothing of painting and reading out with CIC.
        self._green = (1 / k_squared + np.float32(1 / 6)) / np.float32(count)
        self._green[0, 0, 0] = 0
        self._mesh = np.empty((nmesh,) * 3, np.float32)
        self._modes = np.empty(self._green.shape, np.complex64)
        self._field = np.empty((nmesh, nmesh, nmesh, 3), np.float32)

    def pull(self, positions: np.ndarray) -> np.ndarray:
        nmesh = len(self._mesh)
        self._mesh[:] = 0
        paint(self._mesh, positions, nmesh, "CIC")
        fft.r2c(self._mesh, out=self._modes)
        self._modes *= self._green
        fft.c2r(self._modes, lastsize=nmesh, forward=False, out=self._mesh, allow_overwriting_input=True)
        _gradient(self._mesh, self._field)
        return self._field


@compiled
def _gradient(mesh: np.ndarray, out: np.ndarray) -> None:
    """Fourth-order central differences, as [x, y, z, axis]."""
    n = len(mesh)
    row, slopes = np.empty(n + 4, np.float32), np.empty((3, n), np.float32)
    for i in range(n):
        for j in range(n):
            for k in range(n):
                row[k + 2] = mesh[i, j, k]
            row[0], row[1], row[n + 2], row[n + 3] = row[n], row[n + 1], row[2], row[3]
            _difference(mesh[i - 2, j], mesh[i - 1, j], mesh[i + 1 - n, j], mesh[i + 2 - n, j], slopes[0])
            _difference(mesh[i, j - 2], mesh[i, j - 1], mesh[i, j + 1 - n], mesh[i, j + 2 - n], slopes[1])
            _difference(row, row[1:], row[3:], row[4:], slopes[2])
            line = out[i, j].reshape(-1)
            for k in range(n):
                line[3 * k], line[3 * k + 1], line[3 * k + 2] = slopes[0, k], slopes[1, k], slopes[2, k]


@compiled(inline=True)
def _difference(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = np.float32(2 / 3) * (c[k] - b[k]) - np.float32(1 / 12) * (d[k] - a[k])


@compiled(reorder=True)
def kick_and_drift(
    field: np.ndarray, positions: np.ndarray, momenta: np.ndarray, kick: np.float32, drift: np.float32
) -> None:
    nmesh = len(field)
    values = field.reshape(-1)
    cells = np.zeros((BLOCK, 3), np.int32)
    offsets, force = np.zeros((BLOCK, 3), np.float32), np.zeros((BLOCK, 3), np.float32)
    for start in range(0, len(positions), BLOCK):
        x, p = positions[start : start + BLOCK].reshape(-1), momenta[start : start + BLOCK].reshape(-1)
        locate(x, 1.0, 0.0, nmesh, cells.reshape(-1), offsets.reshape(-1))
        for i in range(len(x) // 3):
            ix, wx = stencil(cells[i, 0], offsets[i, 0], 2, nmesh)
            iy, wy = stencil(cells[i, 1], offsets[i, 1], 2, nmesh)
            iz, wz = stencil(cells[i, 2], offsets[i, 2], 2, nmesh)
            fx = fy = fz = np.float32(0)
            for a in range(2):
                for b in range(2):
                    for c in range(2):
                        weight = wx[a] * wy[b] * wz[c]
                        cell = ((ix[a] * nmesh + iy[b]) * nmesh + iz[c]) * 3
                        fx += weight * values[np.uint64(cell)]
                        fy += weight * values[np.uint64(cell + 1)]
                        fz += weight * values[np.uint64(cell + 2)]
            force[i, 0], force[i, 1], force[i, 2] = fx, fy, fz
        pulls = force.reshape(-1)
        for i in range(len(x)):
            p[i] += kick * pulls[i]
            x[i] += drift * p[i]


def painted_contrast(positions: np.ndarray, box_size: float, nmesh: int, assignment: str) -> np.ndarray:
    delta = np.zeros((nmesh,) * 3, np.float32)
    paint(delta, positions, box_size, assignment)
    delta /= np.float32(delta.mean(dtype=float))
    delta -= 1
    return delta


def displacements(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ₁ and ψ₂ at each lattice site, as [particle, axis] in units of the box: x = q + D ψ₁ + D₂ ψ₂."""
    axes, inverse = _wavenumbers(len(modes))
    potential = modes * inverse
    stretch = [to_real_space(potential * n**2) for n in axes]
    source = np.zeros_like(stretch[0])
    for i, j in combinations(range(3), 2):
        source += stretch[i] * stretch[j] - to_real_space(potential * (axes[i] * axes[j])) ** 2
    return zeldovich(modes), -zeldovich(fft.r2c(source, inorm=2))


def zeldovich(modes: np.ndarray) -> np.ndarray:
    """The ψ with −∇·ψ equal to this field, in the same layout and unit."""
    axes, inverse = _wavenumbers(len(modes))
    potential = modes * inverse
    return np.stack([to_real_space(potential * (n * np.complex64(0.5j / np.pi))) for n in axes], axis=-1).reshape(-1, 3)


def _wavenumbers(side: int) -> tuple[list[np.ndarray], np.ndarray]:
    """n along each axis, and 1/n²."""
    axes = [n.astype(np.float32) for n in lattice_axes(side)]
    squared = axes[0] ** 2 + axes[1] ** 2 + axes[2] ** 2
    squared[0, 0, 0] = np.inf
    inverse = 1 / squared
    for n in axes:
        inverse *= np.abs(n) < side / 2  # a Nyquist mode has no gradient
    return axes, inverse
