#!/usr/bin/env bash
#SBATCH --job-name=pcov
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
# Run this from a login node:  launch/slurm_array.sh CONFIG SHARDS [SBATCH OPTION...]
# It submits itself twice: as an array that measures, and as a job that fits once the array has ended.
set -euo pipefail
config=${1:?usage: slurm_array.sh CONFIG SHARDS [SBATCH OPTION...]}
pcov=${PCOV:-pcov}

if [[ ${2:-} == fit ]]; then
    "$pcov" fit --workers "${SLURM_CPUS_PER_TASK:-1}" -- "$config"
    "$pcov" report -- "$config"
elif [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # SHARDS wins over the array's size, so that a single failed task can be submitted again.
    exec "$pcov" measure --shard "$SLURM_ARRAY_TASK_ID/${2:-$SLURM_ARRAY_TASK_COUNT}" -- "$config"
else
    shards=${2:-}
    [[ $shards =~ ^[1-9][0-9]*$ ]] || { echo "SHARDS must be a whole number from 1 up" >&2; exit 2; }
    # Slurm refuses two kinds of memory option, so the default gives way to any.
    memory=--mem=4G
    for option in "${@:3}"; do
        [[ $option =~ ^--mem(-per-cpu|-per-gpu)?(=|$) ]] && memory=
    done
    array=$(sbatch --parsable $memory "${@:3}" --array="0-$((shards - 1))" "$0" "$config" "$shards")
    # afterany: if a task failed, the fit says which box is lacking, where afterok would wait for ever.
    sbatch --cpus-per-task=4 $memory "${@:3}" --dependency="afterany:${array%%;*}" "$0" "$config" fit
fi
