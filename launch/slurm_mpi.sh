#!/usr/bin/env bash
#SBATCH --job-name=pcov
#SBATCH --ntasks=25
#SBATCH --time=00:30:00
# The whole job as one MPI run:  sbatch --mem-per-cpu=2G launch/slurm_mpi.sh CONFIG [--ranks-per-mesh R]
# The memory is not set here, since Slurm would then refuse its other option, --mem.
# Activate pcov's environment and load your site's MPI before submitting, or do it here.
set -euo pipefail
config=${1:?usage: sbatch slurm_mpi.sh CONFIG [OPTION...]}
if [[ -n ${SLURM_MEM_PER_NODE:-} && -n ${SLURM_MEM_PER_CPU:-} ]]; then
    # One is from the job that submitted this one, and srun refuses the two. Without them it takes this job's memory.
    unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU
fi
exec srun --kill-on-bad-exit=1 "${PCOV:-pcov}" run "${@:2}" -- "$config"
