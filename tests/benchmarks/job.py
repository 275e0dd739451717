"""The whole job, from files in the page cache to the report, start-up included."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.cluster import timed
from tests.benchmarks.timing import PAPER_HARD, floor, mesh_file, paper_project, seconds, side_by_side, table
from tests.helpers import launch

# Runs pcov as a child, and prints the peak memory of its largest process in GB.
WATCHED = (
    "import resource, subprocess, sys; subprocess.run([sys.executable, '-m', 'pcov', *sys.argv[1:]], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)"
)


def whole_job(folder, nmesh, boxes, cores):
    meshes = [mesh_file(nmesh, seed) for seed in range(boxes)]
    for path in meshes:
        path.read_bytes()
    project = paper_project(folder, meshes).set(bins={"hard": [edge for edge in PAPER_HARD if edge <= nmesh / 2]})
    shutil.rmtree(project.output, ignore_errors=True)
    outcome = []
    taken = seconds(
        lambda: outcome.append(launch("run", project.config, "--workers", cores, program=("-c", WATCHED), timeout=900))
    )
    rfftn = side_by_side([floor(np.load(meshes[0]))])[0]
    return [nmesh, boxes, cores, taken, round(taken / rfftn), float(outcome[0].succeeded().out.split()[-1])]


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [whole_job(folder / "job", *case) for case in ((512, 25, 2), (512, 25, 1), (128, 25, 2), (128, 250, 2))]
        table("The whole job", ["mesh", "boxes", "cores", "seconds", "in rfftn", "GB, largest process"], rows)
        rows = [
            [
                boxes,
                *timed(folder, [mesh_file(128, seed) for seed in range(boxes)], 1, 1, bins={"hard": PAPER_HARD[:6]}),
            ]
            for boxes in (25, 250)
        ]
        table("Measuring alone, 128³ on one core", ["boxes", "seconds", "GB above idle"], rows)
    table("Start-up", ["pcov --help, s"], [[side_by_side([lambda: launch("--help")])[0]]])
