#!/bin/bash
# Run a grid as a Slurm job array, with one core for each shard and without MLflow.
#
#   slurm.sh GRID RUN SHARDS [SBATCH_OPTION...]
#
# Call it on a login node, with irsexp on the PATH. After a time limit or a lost node, the same command resumes.
# It is short for `irsexp launch --slurm`; add the options that your cluster always needs to the last line.
set -euo pipefail

if [[ ! ${3-} =~ ^[1-9][0-9]*$ ]]; then
    echo "Usage: $0 GRID RUN SHARDS [SBATCH_OPTION...], as in: $0 grid.toml runs/power 32 --time=1:00:00" >&2
    exit 2
fi
grid=$1 run=${2%/} shards=$3
shift 3

# --sbatch splits its text into words as a shell does, so each word is quoted for it.
words="" quote="'\\''"
for word in "$@"; do words+=" '${word//\'/"$quote"}'"; done

# The first release of this script kept its shards beside the run. Their trials need not run again.
old_shards=("$run"-shards/*-of-*/manifest.json)
if [[ -e ${old_shards[0]} && ! -e $run ]]; then
    irsexp merge --out "$run" -- "${old_shards[@]%/manifest.json}"
fi

exec irsexp launch --out "$run" --slurm "$shards" --serial --tracking-uri none --sbatch "$words" -- "$grid"
