#!/usr/bin/env bash
# The whole job on this machine, with no MPI:  launch/local.sh CONFIG [WORKERS]
set -euo pipefail
config=${1:?usage: local.sh CONFIG [WORKERS]}
exec "${PCOV:-pcov}" run --workers "${2:-$(getconf _NPROCESSORS_ONLN)}" -- "$config"
