#!/bin/bash
# Run a grid as a Slurm job array, one core for each shard, and merge the shards once all have finished.
#
#   scripts/slurm.sh GRID RUN SHARDS [SBATCH_OPTION...]
#
# Call it on a login node, with irsexp on the PATH. After a time limit or a lost node, the same command resumes.
# Slurm runs this same file for the jobs. Options on the command line override these:
#SBATCH --job-name=irsexp
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=04:00:00
set -euo pipefail

submit() {
    local grid=$1 run=${2%/} shards=$3 array
    shift 3
    irsexp check "$grid"
    array=$(sbatch --parsable "$@" --array="1-$shards" "$0" --run-shard "$grid" "$run" "$shards")
    # With several clusters, --parsable prints "job;cluster".
    sbatch "$@" --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes "$0" --merge "$run"
}

run_shard() {
    local grid=$1 run=$2 shards=$3
    # exec lets Slurm's SIGTERM reach irsexp, which then saves what is finished. SQLite on a shared disk is not safe
    # for many writers, so the shards leave MLflow alone.
    exec irsexp launch "$grid" --serial --tracking-uri none \
        --shard "$SLURM_ARRAY_TASK_ID/$shards" --out "$run-shards/$SLURM_ARRAY_TASK_ID-of-$shards"
}

case ${1-} in
    --run-shard) run_shard "${@:2}" ;;
    --merge) exec irsexp merge "$2"-shards/*-of-* --out "$2" ;;
    *)
        if [[ ! ${3-} =~ ^[1-9][0-9]*$ ]]; then
            echo "Usage: $0 GRID RUN SHARDS [SBATCH_OPTION...], as in: $0 grid.toml runs/power 32 --time=1:00:00" >&2
            exit 2
        fi
        submit "$@"
        ;;
esac
