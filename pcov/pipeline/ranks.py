"""How many ranks share a mesh."""

from importlib.util import find_spec

from pcov.core.source import Needs
from pcov.errors import SettingsError
from pcov.parallel.pool import Pool
from pcov.progress import log

_WORTH_SHARING = 256**3  # cells; a smaller mesh is done before a group has formed
_INSTALL = "mpi4py-fft, which is not installed: run `pip install mpi4py-fft` (it needs FFTW's headers)"


def ranks_per_mesh(pool: Pool, mesh: Needs, jobs: int, requested: int | None, noun: str) -> int:
    """The fewest ranks that fit a job in memory, or more where ranks would otherwise be idle."""
    memory, planes, need = pool.memory_per_worker(), mesh.planes, mesh.bytes_on
    most = min(pool.largest_group, planes)
    if requested is None:
        ranks = next((count for count in range(1, most + 1) if need(count) <= memory), most)
        if mesh.cells >= _WORTH_SHARING and find_spec("mpi4py_fft"):
            ranks = max(ranks, min(pool.size // jobs, most))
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
            "Spread it over more nodes with --ranks-per-mesh, run fewer processes or --workers on a node, or "
            f"{mesh.remedy}"
        )
    if ranks > 1 and not find_spec("mpi4py_fft"):
        raise SettingsError(f"sharing a mesh between {ranks} ranks needs {_INSTALL}")
    idle = f"; {pool.size % ranks} left over until the fit" if pool.size % ranks else ""
    why = "chosen" if requested is None else "as asked"
    say = log.info if pool.size > 1 and pool.largest_group > 1 else log.debug
    say("ranks per mesh: %d (%s; %s); %s at a time: %d%s", ranks, why, budget, noun, pool.size // ranks, idle)
    return ranks
