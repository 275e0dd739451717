"""Reading 10 million objects against each library's plain read, and the memory that painting them takes."""

import subprocess
import sys
from functools import partial

import h5py
import numpy as np
from astropy.table import Table

import pcov
from pcov.formats.text import text_table
from tests.benchmarks.timing import CACHE, side_by_side, table

ROWS, BOX, NAMES = 10_000_000, 1000.0, ["x", "y", "z", "vx", "vy", "vz"]
_PAINT = """
import sys, pcov
pcov.read_field(sys.argv[1], 64, box_size=1000.0, redshift=0.0, line_of_sight="z")
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def catalogue_file(suffix, count):
    """The same million objects over and over, since writing text is slow."""
    if not (path := CACHE / f"catalogue-{count}.{suffix}").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        random, unfinished, repeats = np.random.default_rng(0), path.with_stem("partial"), count // 10**6
        values = np.hstack([random.random((10**6, 3)) * BOX, random.normal(0, 300, (10**6, 3))]).astype("f4")
        if suffix == "txt":
            text = ("%.5f %.5f %.5f %.3f %.3f %.3f\n" * 10**6) % tuple(values.ravel().tolist())
            with unfinished.open("w") as file:
                file.writelines([f"# {' '.join(NAMES)}\n", *[text] * repeats])
        elif suffix == "fits":
            Table(np.tile(values, (repeats, 1)), names=NAMES).write(unfinished, overwrite=True)
        else:
            with h5py.File(unfinished, "w") as file:
                file.update({name: np.tile(column, repeats) for name, column in zip(NAMES, values.T, strict=True)})
        unfinished.rename(path)
    return path


def with_h5py(path):
    with h5py.File(path) as file:
        return [file[name][()] for name in NAMES]


def with_pcov(path):
    text_table._index.cache_clear()  # so that each read counts the rows afresh
    return pcov.read_catalogue(path, box_size=BOX)


def peak_gigabytes(path):
    return int(subprocess.check_output([sys.executable, "-c", _PAINT, path])) * 1024 / 1e9


def run():
    plain = {"fits": partial(Table.read, memmap=False), "h5": with_h5py, "txt": np.loadtxt}
    rows = []
    for suffix, read in plain.items():
        small, large = (catalogue_file(suffix, count) for count in (ROWS // 5, ROWS))
        with_pcov(small)
        theirs, ours = side_by_side([partial(read, large), partial(with_pcov, large)], 1 if suffix == "txt" else 5)
        rows.append([suffix, theirs, ours, theirs / ours, peak_gigabytes(small), peak_gigabytes(large)])
    header = ["format", "library, s", "read_catalogue, s", "speed ratio", "GB painting 2M", "GB painting 10M"]
    table("Reading 10 million rows", header, rows)
