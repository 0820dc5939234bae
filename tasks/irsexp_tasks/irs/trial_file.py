"""One trial's channels and solution as a file for MATLAB or NumPy."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.model.evaluator import evaluate
from irs_core.model.keys import entries_of
from irsexp_tasks.irs.task import Trial

FORMAT_VERSION = 1


def save_trial(path: Path, trial: Trial) -> None:
    """Write a `.mat` or an `.npz` file. The latter is also a problem file, so its channels get a leading axis."""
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
        protocol = trial.method.protocol
        values |= solution.design.variables() | {
            "protocol": protocol,
            "min_rate_bps_hz": evaluate(trial.truth, solution.design, protocol).min_rate_bps_hz,
            "designed_rate_bps_hz": solution.min_rate_bps_hz,
        }
    return values
