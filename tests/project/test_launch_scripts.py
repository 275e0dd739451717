"""The scripts in launch/, run against stand-ins for the schedulers that start each job at once."""

import os
import shutil

import pytest

from tests.support.helpers import ROOT, Project, mpiexec, run_command, search_path

SCHEDULERS = {
    "srun": """
        [[ -n $SLURM_MEM_PER_NODE && -n $SLURM_MEM_PER_CPU ]] && exit 8
        while [[ $1 == --* ]]; do shift; done
        exec mpiexec -n "$SLURM_NTASKS" "$@"
    """,
    "sbatch": """
        while [[ $1 == --* ]]; do
            [[ $1 == --mem=* ]] && export SLURM_MEM_PER_NODE=4096 && memory+=" --mem="
            [[ $1 == --mem-per-cpu=* ]] && export SLURM_MEM_PER_CPU=2048 && memory+=" --mem-per-cpu="
            [[ $1 == --array=* ]] && last=${1##*-}
            [[ $1 == --dependency=* && $1 != --dependency=afterany:41 ]] && exit 9
            shift
        done
        memory+=$(grep '^#SBATCH' "$1")
        [[ $memory == *--mem=* && $memory == *--mem-per-cpu=* ]] && exit 7
        export SLURM_JOB_ID=41 SLURM_NTASKS=2 SLURM_PROCID=0 SLURM_STEP_ID=-5
        if [[ -z $last ]]; then exec bash "$@"; fi
        for i in $(seq 0 "$last"); do SLURM_ARRAY_TASK_ID=$i bash "$@" >&2 || exit; done
        echo "41;cluster"
    """,
    "qsub": """
        while [[ $1 == -* ]]; do
            [[ $1 == -J ]] && last=${2##*-}
            [[ $1 == -W && $2 != "depend=afterany:41[].server" ]] && exit 9
            shift 2
        done
        export PBS_O_WORKDIR=$PWD PBS_NODEFILE=$PWD/nodes
        printf 'localhost\\nlocalhost\\n' >nodes
        cd /
        if [[ -z $last ]]; then exec bash "$1"; fi
        for i in $(seq 0 "$last"); do PBS_ARRAY_INDEX=$i bash "$1" >&2 || exit; done
        echo "41[].server"
    """,
}
# What a job inherits if it is submitted from `srun -n 4 --mpi=pmi2 --mem-per-cpu=1G --pty bash`.
FROM_A_SHELL = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_MEM_PER_CPU": "1024"}
FROM_A_SHELL |= {"PMI_JOBID": "40.0", "PMI_RANK": "0", "PMI_SIZE": "4"}
CONFIG = "my runs, $(1)/pcov.toml"


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (["{}/local.sh", CONFIG, "2"], "4 to measure"),
        (["sbatch", "--mem=8G", "{}/slurm_mpi.sh", CONFIG, "--ranks-per-mesh", "2"], "ranks per mesh: 2"),
        (["{}/slurm_array.sh", CONFIG, "2", "--account=x", "--mem-per-cpu=2G"], "2 to measure"),
        pytest.param(
            ["env", f"PCOV_CONFIG={CONFIG}", "PCOV_RANKS_PER_MESH=2", "qsub", "{}/pbs_mpi.sh"],
            "ranks per mesh: 2",
            marks=pytest.mark.long,
        ),
        pytest.param(
            ["env", "PBS_ARRAY_INDEX=7", "{}/pbs_array.sh", CONFIG, "2", "-q", "short"],
            "2 to measure",
            marks=pytest.mark.long,
        ),
    ],
)
def test_script_runs_the_whole_job_on_paths_with_spaces(tmp_path, command, said):
    mpiexec(2)
    folder = tmp_path / "a folder"
    scripts = shutil.copytree(ROOT / "launch", folder / "launch scripts")
    project = Project((folder / CONFIG).parent).with_boxes(4)
    for name, body in SCHEDULERS.items():
        (scripts / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (scripts / name).chmod(0o755)
    env = {"PATH": f"{scripts}{os.pathsep}{search_path()}"} | (FROM_A_SHELL if "slurm" in str(command) else {})
    outcome = run_command([word.replace("{}", str(scripts)) for word in command], env, cwd=folder).succeeded()
    assert said in outcome.err
    assert len(project.covariance().boxes) == 4
    assert (project.output / "report.html").exists()
