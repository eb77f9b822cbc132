# Sourced by every script here. Submit from the repository's root, or set STOPPING_HOME to it.
#   STOPPING_SETUP   a file to source first, for `module load` and the like
#   STOPPING_PYTHON  the interpreter; by default the one that `make install` set up
#   STOPPING_RUNS    where runs go; it must be on a file system that every node shares
# Arguments after the script's own go to the command, and win over the script's flags.

if [[ -n ${STOPPING_SETUP:-} ]]; then source "$STOPPING_SETUP"; fi
set -euo pipefail

python=${STOPPING_PYTHON:-${STOPPING_HOME:-.}/.venv/bin/python}
runs=${STOPPING_RUNS:-lightning_logs}
ranks=("--trainer.num_nodes=$SLURM_JOB_NUM_NODES" "--trainer.devices=${SLURM_NTASKS_PER_NODE:-1}")

export OMP_NUM_THREADS=${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-1}}
# Some versions of srun do not inherit --cpus-per-task.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
