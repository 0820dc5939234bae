"""What Slurm runs for `launch --slurm`. Its arguments are `run` or `join`, the run folder, and the launch's id."""

import os
import sys
from pathlib import Path

from irsexp.cli._failures import reported_failures


def main() -> None:
    role, folder, launch_id = sys.argv[1:]
    with reported_failures():
        from irsexp.slurm.job import join_and_mirror, run_share

        if role == "join":
            join_and_mirror(Path(folder), launch_id)
        else:
            run_share(Path(folder), launch_id, int(os.environ["SLURM_ARRAY_TASK_ID"]))


if __name__ == "__main__":
    main()
