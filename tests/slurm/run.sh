#!/usr/bin/env bash
# Starts a private one-node SLURM on loopback, submits the shipped scripts, and stops it again.
set -euo pipefail
cd "$(dirname "$0")/../.."

[[ $EUID == 0 ]] || { echo "slurmd needs root" >&2; exit 2; }
if ! command -v slurmd slurmctld munged ip | wc -l | grep -qx 4; then
    apt-get update -qq
    apt-get install -qq --no-install-recommends slurmctld slurmd slurm-client munge iproute2
fi
# srun listens on every interface, so give it a network that has only loopback.
if [[ ${1:-} != inside ]]; then exec unshare --net "$0" inside; fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # Name look-ups fail without a second address.

work=$(mktemp -d)
host=$(hostname -s)
daemons=()
stop() {
    local status=$?
    if ((status)); then tail -n 20 "$work"/*.out "$work"/*.log >&2 || true; fi
    timeout 10 scancel --user=root --partition=test 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
export SLURM_CONF=$work/slurm.conf
trap stop EXIT

chmod 755 "$work"
mkdir "$work/state" "$work/spool"
(umask 077 && head -c 1024 /dev/urandom >"$work/munge.key")
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$work/munge.socket,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=$host Default=YES State=UP
END

until_true() {
    for _ in $(seq 1500); do "$@" && return; sleep 0.2; done
    echo "timed out: $*" >&2
    return 1
}
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >"$work/munge.log" 2>&1 &
daemons+=($!)
until_true test -S "$work/munge.socket"
for daemon in slurmctld slurmd; do
    "$daemon" -D >"$work/$daemon.log" 2>&1 &
    daemons+=($!)
done
idle() { [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }
until_true idle

export MASTER_ADDR=127.0.0.1 STOPPING_RUNS=$work/runs
small=(--trainer.accelerator=cpu --trainer.max_steps=400 --evaluation.paths=50000)
submit() {
    local tasks=$1
    sbatch --parsable --gres=none --nodes=1 --ntasks-per-node="$tasks" --cpus-per-task=1 \
        --output="$work/%j.out" "${@:2}"
}
gone() { [[ -z $(squeue --noheader) ]]; }
completed() {
    until_true gone
    if scontrol show job | grep JobState | grep -v COMPLETED; then return 1; fi
}
price() { grep '^ "price"' "$1/result.json"; }

single=$(submit 1 slurm/one_gpu.sbatch configs/maxcall2.yaml "${small[@]}")
array=$(submit 1 --array=1-2 slurm/array.sbatch configs/maxcall{2,5}.yaml "${small[@]}")
calm=$(submit 2 slurm/multi_node.sbatch configs/maxcall2.yaml "${small[@]}")
completed
price "$STOPPING_RUNS/maxcall2/job_$single"
price "$STOPPING_RUNS/maxcall5/job_${array}_seed_1"
price "$STOPPING_RUNS/maxcall2/job_${array}_seed_2"

job=$(submit 2 slurm/multi_node.sbatch configs/maxcall2.yaml "${small[@]}")
run=$STOPPING_RUNS/maxcall2/job_$job
until_true test -d "$run/checkpoints"
scancel --signal=USR1 "$job"
requeued() { scontrol show job "$job" | grep -Eq 'JobState=PENDING'; }
until_true requeued
test ! -e "$run/policy.pt"
sleep 11  # SLURM refuses the job's new credential until the old one has expired.
scontrol update JobId="$job" StartTime=now
completed
scontrol show job "$job" | grep -o 'Restarts=[1-9]'
undisturbed=$(price "$STOPPING_RUNS/maxcall2/job_$calm")
echo "undisturbed$undisturbed requeued$(price "$run")"
[[ $(price "$run") == "$undisturbed" ]]

submit 2 slurm/evaluate.sbatch "$run" --trainer.accelerator=cpu --seed=2 >/dev/null
completed
test -e "$run/results/002.json"
echo "SLURM test passed"
