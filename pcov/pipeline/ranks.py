"""How many ranks share a mesh."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import NamedTuple

from pcov.errors import SettingsError
from pcov.parallel.pool import Pool
from pcov.progress import log
from pcov.sources.box.measurement import Setup
from pcov.sources.box.measuring.estimators import band_reach, working_bytes
from pcov.sources.box.reading.box import Box

_WORTH_SHARING = 256**3  # cells; a smaller mesh is done before a group has formed
_INSTALL = "mpi4py-fft, which is not installed: run `pip install mpi4py-fft` (it needs FFTW's headers)"


class MeshNeeds(NamedTuple):
    described: str
    cells: int
    planes: int  # of modes, which the ranks share out
    bytes_on: Callable[[int], float]  # each of so many ranks

    @classmethod
    def of_box(cls, box: Box, setup: Setup) -> "MeshNeeds":
        return cls(
            f"{box.source.path}: a {setup.nmesh}^3 mesh",
            setup.nmesh**3,
            band_reach(setup.bins, setup.nmesh) + 1,
            lambda ranks: working_bytes(setup, ranks) + box.input_bytes / ranks,
        )

    @classmethod
    def of_fields(cls, boxes: Mapping[str, Box], setups: Mapping[str, Setup]) -> "MeshNeeds":
        """They are read one after another, and their modes are held together."""
        finest = max(setups, key=lambda field: setups[field].nmesh)
        read = max(box.input_bytes for box in boxes.values())
        return cls.of_box(boxes[finest], setups[finest])._replace(
            planes=min(band_reach(each.bins, each.nmesh) for each in setups.values()) + 1,
            bytes_on=lambda ranks: working_bytes(setups[finest], ranks, len(setups)) + read / ranks,
        )


def ranks_per_mesh(pool: Pool, mesh: MeshNeeds, boxes: int, requested: int | None) -> int:
    """The fewest ranks that fit a box in memory, or more where ranks would otherwise be idle."""
    memory, planes, need = pool.memory_per_worker(), mesh.planes, mesh.bytes_on
    most = min(pool.largest_group, planes)
    if requested is None:
        ranks = next((count for count in range(1, most + 1) if need(count) <= memory), most)
        if mesh.cells >= _WORTH_SHARING and find_spec("mpi4py_fft"):
            ranks = max(ranks, min(pool.size // boxes, most))
    elif requested > pool.largest_group:
        raise SettingsError(
            f"--ranks-per-mesh {requested} needs at least that many MPI ranks, and this run has "
            f"{pool.largest_group}: start it with `mpiexec -n {requested}`, or lower the option"
        )
    elif requested > planes:
        raise SettingsError(f"--ranks-per-mesh {requested} is more than the {planes} planes of modes in use: lower it")
    else:
        ranks = requested

    budget = f"about {need(ranks) / 1e9:.2g} GB a rank, with {memory / 1e9:.3g} GB at hand"
    if need(ranks) > memory:
        raise SettingsError(
            f"{mesh.described} on {ranks} rank(s) is past the memory: it needs {budget}. "
            "Spread it over more nodes with --ranks-per-mesh, run fewer processes on a node, or use a coarser "
            "mesh or a lower last edge"
        )
    if ranks > 1 and not find_spec("mpi4py_fft"):
        raise SettingsError(f"sharing a mesh between {ranks} ranks needs {_INSTALL}")
    idle = f"; {pool.size % ranks} left over until the fit" if pool.size % ranks else ""
    why = "chosen" if requested is None else "as asked"
    say = log.info if pool.size > 1 and pool.largest_group > 1 else log.debug
    say("ranks per mesh: %d (%s; %s); boxes at a time: %d%s", ranks, why, budget, pool.size // ranks, idle)
    return ranks
