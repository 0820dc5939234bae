"""Install irsexp from a wheel, and check `launch --slurm` under a real Slurm on this one machine.

    sudo .venv/bin/python scripts/check_slurm.py [--work DIR] [--only resuming|sites]

It needs Linux, root, iproute2, and Slurm with munge (Debian's slurm-wlm). Slurm runs in namespaces of its own, with no
network but loopback, and ends with the script. The wheel's dependencies are borrowed from this environment.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
import venv
from collections.abc import Callable
from pathlib import Path

import polars as pl

CHECKOUT = Path(__file__).resolve().parents[1]
UNSHARE = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
PATIENCE_S = 600
RUN = "runs/50% of [my] 'runs' $HOME"
TRIALS = 2 * 120

SLURM_CONF = """
ClusterName={folder.name}
SlurmctldPort={port}1
SlurmdPort={port}2
PrivateData=jobs
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 {rest}
PartitionName=short Nodes=ALL Default=YES
PartitionName=brief Nodes=ALL MaxTime=5
"""
GRID = """
name = "own"
seed = 7
trials = 120

[scenario]
info_users = 1
energy_users = 0
d2d_pairs = 0

[method]
solver = "matched:solve"

[sweep]
bs_power_dbm = [10, 20]
"""
SOLVER = """
import os, time
import numpy as np

def solve(problem, theta):
    time.sleep(float(os.environ.get("PAUSE_S", 0)))
    h = problem.channel(theta)[0].conj()
    return dict(w=h / np.linalg.norm(h) * np.sqrt(1.0 * problem.bs_power_w), theta=theta, t=[1, 0])
"""
PIDS = """
import os, time

def trial():
    time.sleep(0.2)
    return dict(pid=os.getpid())
"""
# Another user, who may write to the run as a member of the group would.
AS_COLLEAGUE = ("setpriv", "--reuid=65534", "--inh-caps=+dac_override", "--ambient-caps=+dac_override")


def run(*command: str | Path, expect: int = 0, show: bool = True, **variables: str) -> str:
    result = subprocess.run(
        command, env=os.environ | variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    if show or result.returncode != expect:
        print(f"\n$ {' '.join(map(str, command))}\n{result.stdout}", end="", flush=True)
    if result.returncode != expect:
        sys.exit(f"FAILED: the exit code is {result.returncode}, not {expect}")
    return result.stdout


def require(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"CHECKED: {claim}", flush=True)


def wait_until(holds: Callable[[], object], claim: str) -> None:
    start = time.monotonic()
    while not (held := holds()) and time.monotonic() < start + PATIENCE_S:
        time.sleep(0.5)
    require(bool(held), claim)


def install(work: Path) -> Path:
    """Return the folder of the new environment's commands."""
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", work / "dist", CHECKOUT, show=False)
    venv.create(work / "venv", symlinks=True)
    paths = {name: Path(path) for name, path in sysconfig.get_paths("venv", vars={"base": work / "venv"}).items()}
    # A path that a .pth file adds is not searched for further .pth files, so the checkout stays out of sight.
    (paths["purelib"] / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python, wheel = paths["scripts"] / "python", next(work.glob("dist/*.whl"))
    run(python, "-m", "pip", "install", "--no-index", "--no-deps", "--ignore-installed", wheel, show=False)
    origin = run(python, "-P", "-c", "import irsexp; print(irsexp.__file__)", show=False)
    require(origin.startswith(str(paths["purelib"])), f"irsexp is installed from {wheel.name}")
    return paths["scripts"]


def start_slurm(folder: Path, port: int, rest: str) -> None:
    """Start a cluster, and make it the one that commands reach. `rest` ends the line of its node."""
    for name in ("state", "spool"):
        (folder / name).mkdir(parents=True)
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder, port=port, rest=rest))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")

    def start(*command: str) -> None:
        with (folder / f"{command[0]}.log").open("w") as log:
            subprocess.Popen(command, stdout=log, stderr=log)

    run("mungekey", "--create", f"--keyfile={folder}/munge.key", show=False)
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    start("munged", "--foreground", "--force", *(f"--{name}={folder}/munge.{end}" for name, end in files.items()))
    wait_until((folder / "munge.socket").exists, "munge is up")
    start("slurmctld", "-D")
    start("slurmd", "-D")
    version = run("sinfo", "--version", show=False).strip()
    wait_until(lambda: "idle" in subprocess.getoutput("sinfo --noheader --format=%T"), f"{version} has an idle node")


def queue() -> list[str]:
    return run("squeue", "--noheader", "--array", "--format=%i", show=False).split()


def rows(folder: str, pattern: str = "trials/*.parquet") -> pl.DataFrame:
    """Read with Polars alone."""
    files = sorted(Path(folder).glob(pattern))
    return pl.read_parquet(files, glob=False).drop("^(solver_)?seconds$").sort("trial_id") if files else pl.DataFrame()


def write_study(edited: bool = False) -> None:
    Path("grid.toml").write_text(GRID.replace("[10, 20]", "[15]") if edited else GRID)
    Path("matched.py").write_text(SOLVER.replace("1.0 *", "0.5 *") if edited else SOLVER)


def resuming() -> None:
    write_study()
    run("irsexp", "launch", "grid.toml", "--serial", "--tracking-uri", "none", "--out", "serial", show=False)
    serial, launch = rows("serial"), ("irsexp", "launch", "grid.toml", "--out", RUN, "--slurm")
    require(len(serial) == TRIALS and set(serial["status"]) == {"ok"}, f"a serial run solves {TRIALS} trials")

    run(*launch, "3", "--sbatch", "--partition=nowhere", expect=2)
    run(*launch, "3", "--sbatch", "--partition=short --time=20 --mem=1G --hold", PAUSE_S="1")
    held = queue()
    run(*launch, "3", expect=2)
    require(len(held) == 4 and queue() == held, "the same command submits nothing while the jobs wait")
    write_study(edited=True)
    run("scontrol", "release", next(name for name in held if "_" in name).partition("_")[0])
    wait_until(lambda: len(rows(RUN, "slurm/*/shards/2/trials/*.parquet")), "jobs run, after an edit of both files")
    status = run("irsexp", "status", RUN)
    require("RUNNING" in status and "PENDING" in status and " 0 of " not in status, "status sees the jobs and rows")
    summary = pl.read_csv(subprocess.check_output(["irsexp", "summary", RUN, "--format", "csv"]))
    require(summary["trials"].sum() > 0 and rows(RUN).is_empty(), "summary sees rows that are only in shards")

    require("CANCELLED" in run("irsexp", "cancel", RUN) and not queue(), "cancel ends every job")
    kept = rows(RUN)
    same = kept.equals(serial.join(kept, on="trial_id", how="semi", maintain_order="left"))
    require(0 < len(kept) < TRIALS and same, f"the {len(kept)} rows so far are those of the grid as submitted")

    run(*launch, "2", expect=2)
    require(not queue(), "the edited solver is refused for this run")
    write_study()
    run(*launch, "2", "--workers", "2", "--sbatch=--begin=now+5")
    write_study(edited=True)
    wait_until(lambda: not queue(), "the resumed jobs have ended, after another edit")
    status = run("irsexp", "status", RUN)
    require(f"finished, {TRIALS} of {TRIALS}" in status and "COMPLETED" in status, "the launch has finished")
    require(rows(RUN).equals(serial), f"all {TRIALS} rows equal the serial run's, in every column but the times")
    require(Path("runs/mlflow.db").exists() and "irsexp sync" not in status, "the last job has updated MLflow")

    write_study()
    run("irsexp", "init", "--add", "slurm")
    script = ("./slurm.sh", "grid.toml", "by-script", "1")
    run(*script, "--time=1", PAUSE_S="1")
    wait_until(lambda: not queue(), "a job of slurm.sh has run out of time")
    kept = rows("by-script")
    status = run("irsexp", "status", "by-script")
    require("TIMEOUT" in status and 0 < len(kept) < TRIALS, f"its {len(kept)} rows were collected unasked")
    run(*script, "--comment=it's one word")
    wait_until(lambda: not queue(), "the jobs of slurm.sh have ended")
    require(rows("by-script").equals(serial), "slurm.sh gives the same rows")


def sites() -> None:
    """Check what differs between clusters, and between the users of one."""
    Path("pids.py").write_text(PIDS)
    Path("pids.toml").write_text('task = "pids:trial"\ntrials = 20')
    os.environ["IRSEXP_TRACKING_URI"], north = "none", os.environ["SLURM_CONF"]

    def submit(folder: str, options: str) -> str:
        return run("irsexp", "launch", "pids.toml", "--out", folder, "--slurm", "1", f"--sbatch={options}")

    def workers(folder: str) -> int:
        wait_until(lambda: not queue(), f"the jobs of {folder} have ended")
        require("finished, 20 of 20" in run("irsexp", "status", folder, show=False), "they ran all trials")
        return rows(folder)["pid"].n_unique()

    require("can't run 1 processes" in submit("held", "--hold --exclusive -N2 -n1"), "sbatch's warning is shown")
    array = next(name for name in queue() if "_" in name).partition("_")[0]
    status = run(*AS_COLLEAGUE, "irsexp", "status", "held")
    require("running, 0 of" in status and "another user" in status, "a colleague, who sees no job, ends nothing")
    start_slurm(Path("south").absolute(), 682, "\nMinJobAge=2")  # its node has Slurm's default of 1 MB
    require("Invalid job id" in run("squeue", f"--jobs={array}", expect=1), "a second cluster does not know the job")
    status = run("irsexp", "status", "held")
    require("running, 0 of" in status and "another cluster" in status, "status there ends nothing")
    run("irsexp", "launch", "pids.toml", "--out", "held", "--serial", expect=2)

    require("no amount of memory" in submit("small", "") and workers("small") == 1, "a refused default is left out")
    require("refused" not in submit("lost", "--mem=none --hold"), "--mem=none asks for no memory")
    run("scancel", "--user=root")
    wait_until(lambda: not run("squeue", "--noheader", "--states=all", show=False), "Slurm has forgotten killed jobs")
    require("interrupted, 0 of" in run("irsexp", "status", "lost"), "status on their own cluster collects them")

    os.environ["SLURM_CONF"] = north
    run("scontrol", "release", array)
    require(workers("held") == 2, "the held run is unharmed, and --exclusive has used both cores")
    require("never start" in submit("long", "--partition=brief"), "a job beyond its partition's limit is warned of")
    require("PartitionTimeLimit" in run("irsexp", "status", "long"), "status says so too")
    run("irsexp", "cancel", "long")
    submit("broken", "--export=ALL,PYTHONHOME=/nowhere")
    wait_until(lambda: not queue(), "jobs whose Python cannot start have ended")
    require("encodings" in run("irsexp", "status", "broken"), "status shows the end of the log")
    run("sbatch", "--cpus-per-task=1", "--wrap=irsexp launch pids.toml --out own-job")
    require(workers("own-job") == 1, "a launch in a user's own job of one core has one worker")
    run("python", "-c", "import irsexp; irsexp.launch('pids.toml', 'python', slurm=1, workers=2, sbatch='--time=9')")
    require(workers("python") == 2, "irsexp.launch submits a job of two cores")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--work", type=Path, help="a new folder with a short name, which is kept; default: a temporary one"
    )
    parser.add_argument("--only", choices=["resuming", "sites"], help="run one half of the checks")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        os.chdir(arguments.work)
        os.environ["PATH"] = f"{install(arguments.work)}:{os.environ['PATH']}"
        run("ip", "link", "set", "lo", "up", show=False)
        run("ip", "address", "add", "127.0.0.2/8", "dev", "lo", show=False)  # or Slurm's address look-ups find no IPv4
        start_slurm(arguments.work / "north", 681, "RealMemory=8000")
        for check in (resuming, sites):
            if arguments.only in (None, check.__name__):
                check()
        return
    path = f"/usr/sbin:/sbin:{os.defpath}"
    if missing := [
        name for name in ("unshare", "ip", "munged", "slurmctld", "slurmd") if not shutil.which(name, path=path)
    ]:
        sys.exit(f"This check needs {', '.join(missing)}.")
    with tempfile.TemporaryDirectory(prefix="irsexp-slurm-") as scratch:
        work = (arguments.work or Path(scratch)).resolve()
        (work / "home").mkdir(parents=True)
        work.chmod(0o755)  # a temporary folder would shut the colleague out
        # The shell stays as process 1, to reap what Slurm leaves to it. All that was started ends with it.
        command = [*UNSHARE, "bash", "-c", '"$@"; exit', "-", sys.executable, Path(__file__).resolve(), "--inside"]
        command += ["--only", arguments.only] if arguments.only else []
        environment = {"PATH": path, "HOME": str(work / "home"), "LANG": "C.UTF-8"}
        sys.exit(subprocess.run([*command, "--work", work], env=environment, check=False).returncode)


if __name__ == "__main__":
    main()
