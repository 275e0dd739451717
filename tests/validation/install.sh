#!/usr/bin/env bash
# A wheel, and the repository's own git URL, each installed with no extras into a clean venv, must run each source.
set -euo pipefail
repository=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$repository" source
"$repository/.venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir dist ./source

for package in dist/*.whl "git+file://${repository// /%20}"; do
    rm -rf venv demo galaxies survey maps
    "${PYTHON:-python3}" -m venv venv
    venv/bin/python -m pip install --quiet "$package"
    # Any attempt to load MPI would fail.
    MPI4PY_LIBMPI=/nonexistent venv/bin/pcov demo demo
    MPI4PY_LIBMPI=/nonexistent venv/bin/pcov demo galaxies --galaxies
    MPI4PY_LIBMPI=/nonexistent venv/bin/pcov demo survey --survey
    MPI4PY_LIBMPI=/nonexistent venv/bin/pcov run "$(venv/bin/pcov mock maps maps --count 2 --nside 32)"
    test -s maps/out/report.html
    test -s survey/out/report.html
    test -s demo/out/report.html
    test -s galaxies/out/report.html
    test -f venv/lib/python*/site-packages/pcov/py.typed
    echo "ok: $package"
done
