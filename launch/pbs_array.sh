#!/usr/bin/env bash
#PBS -N pcov
#PBS -l select=1:ncpus=1:mem=4gb
#PBS -l walltime=00:30:00
#PBS -V
# Run this from a login node, on PBS Pro or OpenPBS:  launch/pbs_array.sh CONFIG SHARDS [QSUB OPTION...]
# It submits itself twice: as an array that measures, and as a job that fits once the array has ended.
# Values reach the jobs through the environment, since qsub -v would split a path at its commas.
set -euo pipefail
pcov=${PCOV:-pcov}

if (($# > 0)); then
    export PCOV_CONFIG=$1 PCOV_SHARDS=${2:-}
    [[ $PCOV_SHARDS =~ ^([2-9]|[1-9][0-9]+)$ ]] || { echo "SHARDS must be a whole number from 2 up" >&2; exit 2; }
    unset PBS_ARRAY_INDEX  # if a task of another array runs this, the fit would inherit it
    array=$(qsub "${@:3}" -J "0-$((PCOV_SHARDS - 1))" "$0")
    exec qsub "${@:3}" -W "depend=afterany:$array" "$0"
fi

cd "${PBS_O_WORKDIR:?usage: pbs_array.sh CONFIG SHARDS [QSUB OPTION...]}"
if [[ -n ${PBS_ARRAY_INDEX:-} ]]; then
    exec "$pcov" measure --shard "$PBS_ARRAY_INDEX/$PCOV_SHARDS" -- "$PCOV_CONFIG"
fi
"$pcov" fit --workers "${NCPUS:-1}" -- "$PCOV_CONFIG"
"$pcov" report -- "$PCOV_CONFIG"
