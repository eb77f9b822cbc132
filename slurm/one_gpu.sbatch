#!/bin/bash
# Train and price on one GPU:  sbatch slurm/one_gpu.sbatch CONFIG [FLAGS]
#SBATCH --job-name=stopping
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

source "${STOPPING_HOME:-.}/slurm/environment.sh"
config=${1:?name a config}
exec srun --kill-on-bad-exit "$python" -m stopping.fit --config "$config" "${ranks[@]}" \
    --out "$runs/$(basename "$config" .yaml)/job_$SLURM_JOB_ID" "${@:2}"
