"""Stands in for sbatch, squeue, sacct, scancel and scontrol. It runs no job, but keeps the queue, in a JSON file."""

import json
import os
import sys
from pathlib import Path


def option(arguments, name):
    return next((each.partition("=")[2] for each in reversed(arguments) if each.startswith(f"{name}=")), None)


def sbatch(queue, arguments):
    if queue.get("refuses_memory") and "--mem" in Path(arguments[-4]).read_text():
        sys.exit("sbatch: error: Memory specification can not be satisfied")
    print(queue.get("warns", ""), file=sys.stderr)
    job_id = str(41 + len(queue["jobs"]))
    array = option(arguments, "--array")
    last = int(array.removeprefix("1-").partition("%")[0]) if array else 0
    names = [f"{job_id}_{number}" for number in range(1, last + 1)] or [job_id]
    queue["jobs"][job_id] = {
        "options": arguments[:-4],
        "command": arguments[-4:],
        "states": dict.fromkeys(names, "PENDING"),
        "tracking_uri": os.environ["IRSEXP_TRACKING_URI"],
    }
    print(job_id + queue.get("cluster", ""))


def squeue(queue, arguments):
    job = queue["jobs"].get(option(arguments, "--jobs"))
    if job is None or queue.get("forgets") or os.environ.get("SQUEUE_PARTITION"):
        sys.exit("slurm_load_jobs error: Invalid job id specified")
    for name, state in job["states"].items():
        print(f"{name}|{state}|{queue.get('reason', 'Priority') if state == 'PENDING' else 'None'}|{job['command'][0]}")


def sacct(queue, arguments):
    if not queue.get("accounts"):
        sys.exit("Slurm accounting storage is disabled")
    for name, state in queue["jobs"][option(arguments, "--jobs")]["states"].items():
        print(f"{name}|{state}{' by 1000' if state == 'CANCELLED' else ''}")


def scontrol(queue, arguments):
    print(f"ClusterName       = cluster\nSlurmctldHost[0]  = {queue.get('controller', 'head')}(10.0.0.1)")


def scancel(queue, arguments):
    states = queue["jobs"][arguments[-1]]["states"]
    states.update({name: "CANCELLED" for name, state in states.items() if state in ("PENDING", "RUNNING")})


if __name__ == "__main__":
    file, program, *arguments = sys.argv[1:]
    queue = json.loads(Path(file).read_text())
    if (failure := queue.get("fails", {}).get(program)) and failure["on"] in " ".join(arguments):
        sys.exit(failure["message"])
    globals()[program](queue, arguments)
    Path(file).write_text(json.dumps(queue))
