"""One simulation box: its file, with all that must be known about it settled."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcov.assignment import canonical_assignment
from pcov.errors import InputError, SettingsError
from pcov.inputs.base import Mesh
from pcov.inputs.contrast import MeshStream, working_unit
from pcov.inputs.npy import NpyMesh
from pcov.parallel.group import SOLO, Group


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about the files."""

    box_size: float | None = None
    assignment: str | None = None
    redshift: float | None = None
    nmesh: int | None = None

    def __post_init__(self) -> None:
        if self.assignment is not None:
            object.__setattr__(self, "assignment", canonical_assignment(self.assignment))
        if self.box_size is not None and not 0 < self.box_size < np.inf:
            raise SettingsError(f"box_size must be a positive length in Mpc/h, not {self.box_size}")
        if self.redshift is not None and not -1 < self.redshift < np.inf:
            raise SettingsError(f"redshift must be above -1, not {self.redshift}")


@dataclass(frozen=True, eq=False)
class Field:
    """A density contrast in memory. What neither the file nor the caller gave is None."""

    delta: np.ndarray
    box_size: float | None
    assignment: str | None
    redshift: float | None


@dataclass(frozen=True, eq=False)
class Box:
    source: Mesh
    nmesh: int
    box_size: float | None
    assignment: str | None
    redshift: float | None

    @classmethod
    def open(cls, path: Path, options: ReadOptions) -> "Box":
        """Read and check the headers. The data stay on disk."""
        try:
            mesh = NpyMesh(path)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from None
        if options.nmesh not in (None, mesh.nmesh):
            raise InputError(f"{path} is a {mesh.nmesh}^3 mesh, but nmesh = {options.nmesh}: remove that key")
        return cls(mesh, mesh.nmesh, options.box_size, options.assignment, options.redshift)

    def stream(self, group: Group = SOLO) -> MeshStream:
        mesh = self.source
        return MeshStream(
            str(mesh.path),
            mesh.nmesh,
            lambda wanted, shift: mesh.planes(wanted),
            unit=working_unit(next(mesh.planes(range(1)))),
            transposed=mesh.transposed,
            group=group,
        )

    def field(self) -> Field:
        stream = self.stream()
        delta = np.empty((self.nmesh,) * 3, np.float32)
        for target, plane in zip(delta.T if stream.transposed else delta, stream.slab(0), strict=True):
            target[:] = plane
        delta *= np.float32(stream.contrast_scale())
        if not stream.is_contrast:
            delta -= 1
        return Field(delta, self.box_size, self.assignment, self.redshift)
