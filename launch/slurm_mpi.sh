#!/usr/bin/env bash
#SBATCH --job-name=pcov
#SBATCH --ntasks=25
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
# The whole job as one MPI run:  sbatch launch/slurm_mpi.sh CONFIG [--ranks-per-mesh R]
# Activate pcov's environment and load your site's MPI before submitting, or do it here.
set -euo pipefail
config=${1:?usage: sbatch slurm_mpi.sh CONFIG [OPTION...]}
exec srun --kill-on-bad-exit=1 "${PCOV:-pcov}" run "${@:2}" -- "$config"
