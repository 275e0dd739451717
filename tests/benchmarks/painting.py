"""CIC painting of 512³ particles on one core, against Pylians."""

import tempfile
from functools import partial
from pathlib import Path

import h5py
import MAS_library
import numpy as np

import pcov
from pcov.painting.clouds import paint
from tests.benchmarks.timing import peak_memory, seconds, side_by_side, table

SIDE, BOX = 512, 1000.0


def displaced_lattice(random):
    """In lattice order, each particle a cell or two from its site: neighbours in the file are near in space."""
    sites = (np.arange(SIDE, dtype=np.float32) + 0.5) * (BOX / SIDE)
    positions = np.empty((SIDE, SIDE, SIDE, 3), np.float32)
    positions[..., 1], positions[..., 2] = sites[:, None], sites
    for plane, x in zip(positions, sites, strict=True):
        plane[..., 0] = x
        plane += 6 * random.random(plane.shape, np.float32) - 3
        plane -= BOX * np.floor(plane / BOX)
    return positions.reshape(-1, 3)


def run():
    random, mesh, rows = np.random.default_rng(0), np.zeros((SIDE,) * 3, np.float32), []
    makers = {
        "random": lambda: random.random((SIDE**3, 3), np.float32) * BOX,
        "lattice": lambda: displaced_lattice(random),
    }
    for order, make in makers.items():
        positions = make()
        calls = [partial(MAS_library.MA, positions, mesh, BOX, "CIC"), partial(paint, mesh, positions, BOX, "CIC")]
        pylians, ours = side_by_side(calls, rounds=2)
        rows.append([order, pylians, ours, pylians / ours])
    table("Painting from memory", ["order of particles", "Pylians MA, s", "pcov, s", "speed-up"], rows)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder) / "snap.hdf5", "w") as file:
            file.create_group("Header").attrs["BoxSize"] = BOX
            file["PartType1/Coordinates"] = positions
        with peak_memory() as memory:
            taken = seconds(lambda: pcov.read_field(path, SIDE, "CIC", BOX))
    table("read_field on the lattice's HDF5 file", ["seconds", "GB, with the mesh"], [[taken, memory[0]]])
