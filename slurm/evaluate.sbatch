#!/bin/bash
# Price a stored policy:  sbatch slurm/evaluate.sbatch DIR [FLAGS]
#SBATCH --job-name=stopping
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

source "${STOPPING_HOME:-.}/slurm/environment.sh"
exec srun --kill-on-bad-exit "$python" -m stopping.evaluate "${1:?name a run directory}" \
    "${ranks[@]}" "${@:2}"
