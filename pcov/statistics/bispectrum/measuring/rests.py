"""The transform of each rest: the product of two fields, each of which is filtered to a bin.

A rest is wanted in a ball, for the triangles whose shortest leg it closes, and in the slab that is sampled. It has no
modes past the sum of its bins' reaches. So each is made on a mesh just large enough that its images miss the modes
that are wanted, and only the lines through those are transformed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ducc0 import fft

from pcov.binning import first_shells, reach
from pcov.parallel.group import Group
from pcov.spectra.band import about
from pcov.spectra.triangles import Triangles
from pcov.statistics.bispectrum.cells import ModeCells
from pcov.statistics.bispectrum.measuring.local import wanted_layers
from pcov.statistics.bispectrum.measuring.modes import LAST_SAMPLED_PLANE

_SHARED_DOWN_TO = 0.85  # of a mesh's side. A further mesh costs the transforms of all its fields
_BYTES_AT_A_TIME = 400_000  # of planes, which stay in the second-level cache


class RestMesh(NamedTuple):
    side: int  # along x and y
    depth: int  # along z
    reach: int  # the largest component that is wanted of any of its rests
    balls: dict[int, int]  # by rest: the first |n|² past its ball
    fields: int

    @property
    def memory(self) -> float:
        """In bytes."""
        return 4.0 * self.side**2 * self.depth * (self.fields + 1)

    def places(self, vectors: np.ndarray) -> np.ndarray:
        """Of vectors [axis, mode] in a flattened transform. Those past its reach get one that holds zero."""
        x, y, z = vectors
        places = (z.astype(int) * self.side + x % self.side) * (2 * self.reach + 1) + y + self.reach
        return np.where(np.abs(vectors).max(axis=0) <= self.reach, places, -1)

    @property
    def slabs(self) -> list[slice]:
        planes = max(_BYTES_AT_A_TIME // (4 * self.side * self.depth), 1)
        return [slice(start, min(start + planes, self.side)) for start in range(0, self.side, planes)]


def rest_meshes(cells: ModeCells) -> list[RestMesh]:
    triangles = cells.triangles
    of_fields = np.array(triangles.reaches)[triangles.rests]  # [rest, field]
    filled = of_fields.sum(axis=1)
    balls = np.array([first_shells(cells.layer_edges)[layers.stop] if layers else 1 for layers in wanted_layers(cells)])
    of_balls = np.array([reach(each) for each in balls])
    wanted = np.maximum(np.minimum(filled, cells.reach), of_balls)
    least_side = filled + wanted + 1
    least_depth = np.maximum(filled + np.maximum(of_balls, LAST_SAMPLED_PLANE), 2 * of_fields[:, 1]) + 1

    left, meshes = np.argsort(least_side, kind="stable"), []
    while len(left):
        first = np.searchsorted(least_side[left], _SHARED_DOWN_TO * least_side[left[-1]])
        left, own = left[:first], left[first:]
        farthest = int(wanted[own].max())
        side = fft.good_size(max(int(filled[own].max()), farthest) + farthest + 1)
        depth = fft.good_size(
            max(int(least_depth[own].max()), 2 * max(of_balls[own].max(), LAST_SAMPLED_PLANE) + 1), True
        )
        of_rests = dict(zip(own.tolist(), balls[own].tolist(), strict=True))
        meshes.append(RestMesh(side, depth, farthest, of_rests, len(np.unique(triangles.rests[own]))))
    return meshes


def transformed_rests(
    mesh: RestMesh, triangles: Triangles, cube: np.ndarray, legs: np.ndarray, group: Group
) -> Iterator[tuple[int, np.ndarray]]:
    """This rank's share of the rests, each with its R̃ flattened as `RestMesh.places` has it. The next overwrites it."""
    own = sorted(mesh.balls)[group.rank :: group.size]
    fields = {}
    for each in np.unique(triangles.rests[own]).tolist():
        centre = about(len(cube) // 2, triangles.reaches[each])
        half = centre, centre, slice(len(cube) // 2, centre.stop)
        fields[each] = _in_real_space(cube[half] * (legs[half] == each), mesh)

    shape = mesh.reach + 1, mesh.side, 2 * mesh.reach + 1
    flat = np.zeros(np.prod(shape) + 1, np.complex64)
    for rest in own:
        i, j = triangles.rests[rest]
        _transform_product(fields[i], fields[j], mesh, mesh.balls[rest], flat[:-1].reshape(shape))
        yield rest, flat


def _in_real_space(half: np.ndarray, mesh: RestMesh) -> np.ndarray:
    """From δ̃[n_x + last, n_y + last, n_z ≥ 0]. Lines that are all zero are not transformed."""
    last, side, slabs = len(half) // 2, mesh.side, mesh.slabs
    lines = np.zeros((last + 1, side, len(half)), np.complex64)  # [n_z, x, n_y + last]
    lines[:, np.arange(-last, last + 1)] = half.transpose(2, 0, 1)
    fft.c2c(lines, axes=(1,), forward=False, out=lines)

    field = np.empty((side, side, mesh.depth), np.float32)
    room = np.zeros((mesh.depth // 2 + 1, slabs[0].stop, side), np.complex64)
    for slab in slabs:
        planes = room[:, : slab.stop - slab.start]  # [n_z, x, y]
        filled = planes[: last + 1]
        filled[..., : last + 1] = lines[:, slab, last:]
        filled[..., last + 1 : side - last] = 0
        filled[..., side - last :] = lines[:, slab, :last]
        fft.c2c(filled, axes=(2,), forward=False, out=filled)
        fft.c2r(planes.transpose(1, 2, 0), axes=(2,), lastsize=mesh.depth, forward=False, out=field[slab])
    return field


def _transform_product(first: np.ndarray, second: np.ndarray, mesh: RestMesh, ball: int, out: np.ndarray) -> None:
    """Into out[n_z, n_x, n_y + reach], which has every n_x. Only the slab and the ball are valid."""
    side, last, slabs = mesh.side, mesh.reach, mesh.slabs
    kept = min(max(reach(ball), LAST_SAMPLED_PLANE), last) + 1  # planes of n_z
    products = np.empty((slabs[0].stop, side, mesh.depth), np.float32)
    room = np.empty((mesh.depth // 2 + 1, slabs[0].stop, side), np.complex64)
    for slab in slabs:
        product, planes = products[: slab.stop - slab.start], room[:, : slab.stop - slab.start]
        np.multiply(first[slab], second[slab], out=product)
        fft.r2c(product, axes=(2,), out=planes.transpose(1, 2, 0))
        fft.c2c(planes[:kept], axes=(2,), out=planes[:kept])
        out[:kept, slab, :last] = planes[:kept, :, side - last :]
        out[:kept, slab, last:] = planes[:kept, :, : last + 1]
    for nz in range(kept):
        lines = out[nz] if nz <= LAST_SAMPLED_PLANE else out[nz, :, about(last, reach(ball - nz**2))]
        fft.c2c(lines, axes=(0,), out=lines)
        lines *= np.float32(1 / first.size)
