#!/bin/bash
# Train and price on several nodes:  sbatch slurm/multi_node.sbatch [CONFIG [FLAGS]]
# Ask for GPUs per node, not per task: every task must see all of its node's.
#SBATCH --job-name=stopping
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

source "${STOPPING_HOME:-.}/slurm/environment.sh"
config=${1:-${STOPPING_HOME:-.}/configs/maxcall5000.yaml}
exec srun --kill-on-bad-exit "$python" -m stopping.fit --config "$config" "${ranks[@]}" \
    --out "$runs/$(basename "$config" .yaml)/job_$SLURM_JOB_ID" "${@:2}"
