"""One trial's channels and solution as a file for MATLAB or NumPy."""

import io
from pathlib import Path
from typing import Any, cast

import numpy as np

from irs_core.model.evaluator import evaluate
from irs_core.model.keys import entries_of
from irs_core.model.protocol import SCHEDULES, Protocol
from irsexp_tasks.irs.task import Trial

FORMAT_VERSION = 1


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".mat", ".npz"):
        raise ValueError(f"{path}: give a name that ends in .mat or .npz")


def save_trial(path: Path, trial: Trial) -> None:
    """An `.npz` file is also a problem file, so its channels have a leading problem axis."""
    check_suffix(path)
    channels = trial.truth.links._asdict()
    if trial.seen is not trial.truth:
        channels |= {f"estimated_{name}": matrix for name, matrix in trial.seen.links._asdict().items()}
    content = io.BytesIO()
    if path.suffix.lower() == ".mat":
        import scipy.io

        # MATLAB's integers round whatever they are multiplied by, so counts go as doubles.
        others = {name: float(value) if isinstance(value, int) else value for name, value in _others(trial).items()}
        scipy.io.savemat(content, channels | others, oned_as="column")
    else:
        np.savez(content, **{name: matrix[None] for name, matrix in channels.items()}, **_others(trial))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.getvalue())


def _others(trial: Trial) -> dict[str, Any]:
    solution = trial.solution
    values = entries_of(trial.truth)
    values |= {"format_version": FORMAT_VERSION, "status": solution.status.value}
    if solution.design is not None:
        protocol = next(name for name, schedule in SCHEDULES.items() if len(schedule.slots) == len(solution.design.t))
        values |= solution.design.variables() | {
            "protocol": protocol,
            "min_rate_bps_hz": evaluate(trial.truth, solution.design, cast(Protocol, protocol)).min_rate_bps_hz,
            "designed_rate_bps_hz": solution.min_rate_bps_hz,
        }
    return values
