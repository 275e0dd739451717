#!/usr/bin/env bash
# A small job that calls on every dependency, with the programs of one venv:  small_job.sh BIN
set -euo pipefail
PATH=$(cd "$1" && pwd):$PATH
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

pcov mock nbody . --count 10 --nmesh 32 --box-size 400 --steps 3 --workers 1
python - <<'PYTHON'
from pathlib import Path

import h5py, hdf5plugin, numpy

for mesh in Path("boxes").glob("*/*.npy"):
    with h5py.File(mesh.with_name("delta.h5"), "w") as file:
        file.create_dataset("delta", data=numpy.load(mesh), **hdf5plugin.Blosc())
PYTHON
cat > job.toml <<'TOML'
[input]
paths = "boxes/*/delta.h5"
box_size = 400.0
assignment = "PCS"
redshift = 0.0
[bins]
soft = [1, 2, 3]
hard = [6, 10, 14]
[theory]
cosmology = "quijote"
TOML
# An old HDF5 crashes on some damaged attributes.
python - <<'PYTHON'
import contextlib, warnings
from pathlib import Path

import h5py, numpy, pcov

with h5py.File("snapshot.hdf5", "w") as file:
    header, counts = file.create_group("Header").attrs, [0, 512, 0, 0, 0, 0]
    header.update(BoxSize=100.0, Redshift=0.0, Time=1.0, NumPart_ThisFile=counts, NumPart_Total=counts)
    header.update(UnitLength_in_cm=3.085678e24)
    file["PartType1/Coordinates"] = 100 * numpy.random.default_rng(0).random((512, 3))
whole = Path("snapshot.hdf5").read_bytes()
for place in range(whole.index(b"BoxSize") - 16, whole.index(b"UnitLength") + 80):
    Path("damaged.hdf5").write_bytes(whole[:place] + b"\xff" * 4 + whole[place + 4 :])
    with contextlib.suppress(pcov.PcovError), warnings.catch_warnings(action="ignore"):
        pcov.read_field("damaged.hdf5", 8)
PYTHON
pcov init boxes/*/delta.h5 --output draft.toml
mpiexec -n 2 pcov measure job.toml --ranks-per-mesh 2
# On a terminal, for the progress bar.
python -c 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))' pcov run job.toml </dev/null
pcov export job.toml --format sacc
test -s out/report.html
sed -i.old 's/^hard = .*/triangles = [1.5, 4.5, 7.5]/' job.toml
pcov run job.toml --workers 1
pcov mock maps skies --count 2 --nside 32 --workers 1
pcov init skies --output skies/all.toml
pcov run skies/all.toml --workers 1
pcov export skies/all.toml --format sacc
echo "ok: the small job ran"
