"""The whole job, from files in the page cache to the report, start-up included."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.cluster import timed
from tests.benchmarks.timing import PAPER_HARD, floor, mesh_file, paper_project, seconds, side_by_side, table
from tests.support.helpers import launch

# Runs pcov as a child, and prints the peak memory of its largest process in GB.
WATCHED = (
    "import resource, subprocess, sys; subprocess.run([sys.executable, '-m', 'pcov', *sys.argv[1:]], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)"
)


def whole_job(project, files, mesh, cores):
    """Seconds, the same in transforms of the mesh, and GB."""
    for path in files:
        path.read_bytes()
    shutil.rmtree(project.output, ignore_errors=True)
    outcome, before = [], side_by_side([floor(mesh)])[0]
    taken = seconds(
        lambda: outcome.append(project.launch("run", "--workers", cores, program=("-c", WATCHED), timeout=900))
    )
    rfftn = min(before, side_by_side([floor(mesh)])[0])
    return [taken, round(taken / rfftn), float(outcome[0].succeeded().out.split()[-1])]


def refit(project):
    """The best of three fits, each with bins that are new."""
    times = []
    for step in (0.01, 0.02, 0.008):
        project.set(covariance={"k_edges": {"start": 0.04, "stop": 0.32, "step": step}})
        times.append(seconds(lambda: project.launch("fit").succeeded()))
    return min(times)


def meshes_job(folder, nmesh, boxes, cores):
    meshes = [mesh_file(nmesh, seed) for seed in range(boxes)]
    project = paper_project(folder, meshes).set(
        bins={"hard": [edge for edge in PAPER_HARD if edge <= nmesh / 2]},
        theory={"linear_power": None, "cosmology": "quijote"},
        fit={"method": "likelihood"},
    )
    return [nmesh, boxes, cores, *whole_job(project, meshes, np.load(meshes[0]), cores), refit(project)]


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [meshes_job(folder / "job", *case) for case in ((512, 25, 2), (512, 25, 1), (128, 25, 2), (128, 250, 2))]
        header = ["mesh", "boxes", "cores", "seconds", "in rfftn", "GB, largest process", "a second fit, s"]
        table("The whole job", header, rows)
        rows = [
            [
                boxes,
                *timed(folder, [mesh_file(128, seed) for seed in range(boxes)], 1, 1, bins={"hard": PAPER_HARD[:6]}),
            ]
            for boxes in (25, 250)
        ]
        table("Measuring alone, 128³ on one core", ["boxes", "seconds", "GB above idle"], rows)
    table("Start-up", ["pcov --help, s"], [[side_by_side([lambda: launch("--help")])[0]]])
