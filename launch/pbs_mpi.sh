#!/usr/bin/env bash
#PBS -N pcov
#PBS -l select=1:ncpus=25:mpiprocs=25:mem=50gb
#PBS -l walltime=00:30:00
#PBS -V
# The whole job as one MPI run:  PCOV_CONFIG=pcov.toml qsub launch/pbs_mpi.sh
# Set PCOV_RANKS_PER_MESH too, to overrule pcov's choice.
set -euo pipefail
cd "$PBS_O_WORKDIR"
config=${PCOV_CONFIG:?set PCOV_CONFIG to the configuration file}
exec mpiexec -n "$(($(wc -l <"$PBS_NODEFILE")))" "${PCOV:-pcov}" run \
    ${PCOV_RANKS_PER_MESH:+--ranks-per-mesh "$PCOV_RANKS_PER_MESH"} -- "$config"
