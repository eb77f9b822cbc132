#!/bin/bash
# Every config with seeds 1, 2, ...:  sbatch --array=0-5 slurm/array.sbatch CONFIG... [FLAGS]
# Task i takes config number i modulo their count, so 2 configs with 3 seeds are tasks 0 to 5.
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
configs=()
while [[ $# -gt 0 && $1 != --* ]]; do configs+=("$1"); shift; done
: "${configs[0]:?name at least one config}" "${SLURM_ARRAY_TASK_ID:?submit with --array}"
config=${configs[SLURM_ARRAY_TASK_ID % ${#configs[@]}]}
seed=$((SLURM_ARRAY_TASK_ID / ${#configs[@]} + 1))
name=$(basename "$config" .yaml)
# Configs of one name in different folders must not share a run directory.
if (($(basename -a -s .yaml "${configs[@]}" | grep -cxF "$name") > 1)); then
    name+=_$((SLURM_ARRAY_TASK_ID % ${#configs[@]} + 1))
fi
exec srun --kill-on-bad-exit "$python" -m stopping.fit --config "$config" "${ranks[@]}" \
    --out "$runs/$name/job_${SLURM_ARRAY_JOB_ID}_seed_$seed" "--seed_everything=$seed" "$@"
