"""Reading catalogues against each format's own library: the time, and whether memory grows with the file."""

import gzip
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import bigfile
import h5py
import numpy as np
from astropy.table import Table

import pcov
from pcov.formats.text import text_table
from pcov.inputs.plain_table import open_table
from tests.benchmarks.timing import CACHE, table

ROWS, BOX, NAMES = 10_000_000, 1000.0, ["x", "y", "z", "vx", "vy", "vz"]
_ECSV_HEADER = "# %ECSV 1.0\n# ---\n# datatype:\n" + "".join(f"# - {{name: {n}, datatype: float32}}\n" for n in NAMES)


def write(path, suffix, values):
    columns = dict(zip(NAMES, np.ascontiguousarray(values.T), strict=True))
    if suffix in ("txt", "ecsv"):
        with path.open("w") as file:
            file.write(f"{_ECSV_HEADER if suffix == 'ecsv' else '# '}{' '.join(NAMES)}\n")
            for rows in np.array_split(values, 100):
                file.write(("%.5f %.5f %.5f %.3f %.3f %.3f\n" * len(rows)) % tuple(rows.ravel().tolist()))
    elif suffix == "fits":
        Table(columns).write(path, overwrite=True)
    elif suffix == "fits.gz":
        with catalogue_file("fits", len(values)).open("rb") as plain, gzip.open(path, "wb", 1) as file:
            shutil.copyfileobj(plain, file)
    elif suffix == "npz":
        np.savez(path, **columns)
    elif suffix == "bigfile":
        with bigfile.File(str(path), create=True) as file:
            for name, column in columns.items():
                file.create_from_array(name, column)
    else:
        with h5py.File(path, "w") as file:
            file.update(columns)


def catalogue_file(suffix, count):
    """No row is there twice, for pcov refuses copies."""
    if not (path := CACHE / f"objects-{count}.{suffix}").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        random, unfinished = np.random.default_rng(0), CACHE / f"partial.{suffix}"
        values = np.hstack([random.random((count, 3), "f4") * BOX, random.standard_normal((count, 3), "f4") * 300])
        write(unfinished, suffix, values)
        unfinished.rename(path)
    return path


def by_name(open_file, path):
    with open_file(str(path)) as file:
        return [file[name][:] for name in NAMES]


LIBRARIES = {
    "fits": partial(Table.read, memmap=False),
    "h5": partial(by_name, h5py.File),
    "txt": np.loadtxt,
    "fits.gz": Table.read,
    "ecsv": Table.read,
    "npz": partial(by_name, np.load),
    "bigfile": partial(by_name, bigfile.File),
}


def whole(path):
    text_table._index.cache_clear()  # so that each read counts the rows afresh
    return pcov.read_catalogue(path, box_size=BOX)


def in_chunks(path):
    for _ in open_table(path).chunks(NAMES):
        pass


def painted(path):
    pcov.read_field(path, 64, box_size=BOX, redshift=0.0, line_of_sight="z")


def cpu_seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def peak_gigabytes():
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def in_fresh_process(reader, suffix, count):
    """CPU seconds, the peak in GB, and how much of that the read added."""
    files = (catalogue_file(suffix, each) for each in (1000, count))
    return tuple(map(float, subprocess.check_output([sys.executable, "-m", __name__, reader, suffix, *files]).split()))


def run():
    rows = []
    for suffix in ("fits", "h5", "txt"):
        whole(catalogue_file(suffix, 1000))
        path, rounds = catalogue_file(suffix, ROWS), range(1 if suffix == "txt" else 5)
        theirs, ours = np.min([[cpu_seconds(read, path) for read in (LIBRARIES[suffix], whole)] for _ in rounds], 0)
        peaks = (in_fresh_process("painted", suffix, count)[1] for count in (ROWS // 5, ROWS))
        rows.append([suffix, theirs, ours, theirs / ours, *peaks])
    header = ["format", "library, s", "read_catalogue, s", "speed ratio", "GB painting 2M", "GB painting 10M"]
    table("Reading 10 million rows", header, rows)

    rows = []
    for suffix, count in {"fits.gz": ROWS, "npz": ROWS, "bigfile": ROWS, "ecsv": ROWS // 10}.items():
        theirs, ours = (in_fresh_process(reader, suffix, count) for reader in ("library", "in_chunks"))
        rows.append([suffix, count, theirs[0], ours[0], theirs[2], ours[2]])
    table("The rows alone", ["format", "rows", "library, s", "pcov, s", "library, GB", "pcov, GB"], rows)


if __name__ == "__main__":
    reader, suffix, tiny, large = sys.argv[1:]
    read = {"library": LIBRARIES[suffix], "in_chunks": in_chunks, "painted": painted}[reader]
    read(tiny)  # loads what it needs
    before = peak_gigabytes()
    print(cpu_seconds(read, large), peak_gigabytes(), peak_gigabytes() - before)
