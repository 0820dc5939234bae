"""The driver's peak memory at two sizes of run, and the files, resume time and summary time of the larger.

python benchmarks/engine_scale.py [--trials 1000000] [--real]

Workers are stand-ins that send rows faster than a solver can (see engine_driver.py), unless --real is given.
"""

import argparse
import tempfile
from pathlib import Path

from engine_driver import POINTS, measure, timed_command, write_grid


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1_000_000)
    parser.add_argument("--real", action="store_true", help="solve every trial")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        grid, peaks_mib = write_grid(Path(folder)), []
        for trials in (arguments.trials // 10, arguments.trials):
            out = Path(folder, str(trials))
            usage = measure(grid, out, trials // POINTS, stand_in=not arguments.real)
            sizes = [part.stat().st_size for part in (out / "trials").iterdir()]
            print(
                f"{trials:>9,} trials in {usage.wall_s:.0f} s: the driver's peak is {usage.peak_mib:.0f} MiB; "
                f"{len(sizes)} files, {sum(sizes) / 2**20:.0f} MiB"
            )
            peaks_mib.append(usage.peak_mib)
        print(f"ratio of the peaks: {peaks_mib[1] / peaks_mib[0]:.2f} (target: at most 1.3, and under 1,024 MiB)")
        resume = ("launch", grid, "--out", out, "--trials", trials // POINTS, "--tracking-uri", "none")
        print(f"resuming the finished run: {timed_command(*resume):.1f} s")
        print(f"summarising it: {timed_command('summary', out):.1f} s")


if __name__ == "__main__":
    main()
