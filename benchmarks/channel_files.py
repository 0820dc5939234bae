"""How a large set of channels is shared by the workers, and how long a set of many files takes to start.

python benchmarks/channel_files.py [--gigabytes 2] [--files 10000] [--workers 2]

Linux only: a worker's own memory is its anonymous pages, which no other process shares.
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import scipy.io

ELEMENTS, ANTENNAS, USERS = 256, 16, 2
LINKS = {
    "bs_to_irs": ("G", ["element", "antenna"], 1e-2),
    "irs_to_info": ("hr", ["user", "element"], 1e-3),
    "bs_to_info": ("hd", ["user", "antenna"], 1e-5),
}
ROLES = {"irsexp.running.ray": "its link to Ray", "ray::Actor": "a worker"}  # by a part of the command line


def fading(rng: np.random.Generator, shape: list[int], amplitude: float) -> np.ndarray:
    return rng.normal(scale=amplitude / np.sqrt(2), size=(*shape, 2)).view(complex)[..., 0]


def write_grid(folder: Path, trials: int, place: str) -> Path:
    lines = [f"trials = {trials}", '[method]\nsolver = "zf"\nphases = "random"', "[channels]"]
    lines += [
        f"{link} = {{ {place.format(name)}, axes = {['trial', *axes]} }}" for link, (name, axes, _) in LINKS.items()
    ]
    (folder / "grid.toml").write_text("\n".join(lines))
    return folder / "grid.toml"


def launch(grid: Path, *options: object) -> psutil.Popen:
    command = ["launch", grid, "--out", tempfile.mkdtemp(dir=grid.parent), "--tracking-uri", "none", *options]
    with grid.with_suffix(".log").open("w") as log:
        return psutil.Popen([sys.executable, "-m", "irsexp", *map(str, command)], stdout=log, stderr=log)


def memory_mib(process: psutil.Process) -> tuple[float, float]:
    """Return the process's own memory, and the shared memory and files that it has touched."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    sizes = {line.split(":")[0]: int(line.split()[1]) / 2**10 for line in lines if line.startswith("Rss")}
    return sizes["RssAnon"], sizes["RssFile"] + sizes["RssShmem"]


def large_set(folder: Path, gigabytes: float, workers: int) -> None:
    """Every draw is used, so that the workers touch the whole set."""
    sizes, rng = {"element": ELEMENTS, "antenna": ANTENNAS, "user": USERS}, np.random.default_rng(0)
    trials = int(gigabytes * 1e9 / 16 / sum(sizes[rows] * sizes[columns] for _, (rows, columns), _ in LINKS.values()))
    for name, axes, amplitude in LINKS.values():
        np.save(folder / f"{name}.npy", fading(rng, [trials, *(sizes[axis] for axis in axes)], amplitude))
    start, driver = time.monotonic(), launch(write_grid(folder, trials, 'file = "{}.npy"'), "--workers", workers)
    samples: dict[int, list[tuple[float, float]]] = defaultdict(list)
    roles = {driver.pid: "the command"}
    while driver.poll() is None:
        with suppress(psutil.Error):
            for process in (driver, *driver.children(recursive=True)):
                with suppress(OSError, KeyError):
                    samples[process.pid].append(memory_mib(process))
                    for sign, role in ROLES.items():
                        if sign in " ".join(process.cmdline()):
                            roles[process.pid] = role
        time.sleep(0.2)
    if driver.returncode:
        sys.exit((folder / "grid.log").read_text())
    print(f"{gigabytes * 1e9 / 2**20:.0f} MiB, {trials:,} trials, {workers} workers: {time.monotonic() - start:.0f} s")
    print("| Process | Own MiB, peak | Own MiB, median | Shared MiB, peak |\n|---|--:|--:|--:|")
    for pid, role in roles.items():
        own_mib, shared_mib = np.transpose(samples[pid])
        print(f"| {role} | {own_mib.max():.0f} | {np.median(own_mib):.0f} | {shared_mib.max():.0f} |")


def many_files(folder: Path, count: int) -> None:
    """A launch of one trial reads all of the files, so its time is that of the start."""
    sizes, rng = {"element": 16, "antenna": 4, "user": USERS}, np.random.default_rng(0)
    for trial in range(count):
        arrays = {name: fading(rng, [sizes[axis] for axis in axes], size) for name, axes, size in LINKS.values()}
        scipy.io.savemat(folder / f"draw_{trial}.mat", arrays, do_compression=True)
    for pattern, files in (("draw_?.mat", min(count, 10)), ("draw_*.mat", count)):
        grid = write_grid(folder, 1, f'file = "{pattern}", variable = "{{}}"')
        start, before = time.monotonic(), psutil.Process().cpu_times()
        if launch(grid, "--serial").wait():
            sys.exit((folder / "grid.log").read_text())
        cpu_s = sum(psutil.Process().cpu_times()[2:4]) - sum(before[2:4])
        print(f"{files:,} MAT files of three links: {time.monotonic() - start:.1f} s, with {cpu_s:.1f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2, help="0 leaves this part out")
    parser.add_argument("--files", type=int, default=10_000, help="0 leaves this part out")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.files:
            many_files(Path(folder), arguments.files)
        if arguments.gigabytes:
            large_set(Path(folder), arguments.gigabytes, arguments.workers)


if __name__ == "__main__":
    main()
