"""Speed and memory of the measuring step on several ranks, from files in the page cache."""

import json
import tempfile
from pathlib import Path

from tests.benchmarks.timing import mesh_file, paper_project, table
from tests.support.helpers import Project, launch


def timed(folder, meshes, ranks, per_mesh, **settings):
    """Seconds, and the largest peak memory of any rank above its idle size, in GB."""
    warm_up = Project(folder / "warm").with_boxes(2 * ranks)
    project = paper_project(folder / "timed", meshes).set(**settings)
    program = ("-m", "tests.benchmarks.ranks")
    outcome = launch(warm_up.config, project.config, per_mesh, ranks=ranks, program=program, timeout=900).succeeded()
    lines = [json.loads(line) for line in outcome.out.splitlines()]
    return tuple(max(line.get(key, 0) for line in lines) for key in ("seconds", "gb"))


def run():
    cases = [(512, 1, 1, 1), (512, 1, 2, 2), (512, 1, 4, 4), (512, 12, 1, 1), (512, 12, 2, 1)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def once(nmesh, boxes, ranks, per_mesh, **settings):
            return timed(folder, [mesh_file(nmesh, seed) for seed in range(boxes)], ranks, per_mesh, **settings)

        rounds = [[once(*case) for case in cases] for _ in range(4)]
        best = dict(zip(cases, map(min, zip(*rounds, strict=True)), strict=True))
        rows = []
        for (nmesh, boxes, ranks, per_mesh), (taken, memory) in best.items():
            serial_time, serial_memory = best[nmesh, boxes, 1, 1]
            rows.append([nmesh, boxes, ranks, per_mesh, taken, serial_time / taken, memory, memory / serial_memory])
        header = ["mesh", "boxes", "ranks", "ranks a mesh", "seconds", "speed-up", "GB a rank", "of serial"]
        table("Ranks, with the paper's bins", header, rows)
        defaults = {"bins": {"soft": None, "hard": None}}
        rows = [
            [bins, ranks, *min(once(1024, 1, ranks, ranks, **settings) for _ in range(2))]
            for bins, settings in (("the paper's", {}), ("default (25, to half of Nyquist)", defaults))
            for ranks in (1, 2)
        ]
        table("One 1024³ mesh", ["bins", "ranks", "seconds", "GB a rank"], rows)
