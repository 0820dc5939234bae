"""One trial's channels and solution as a file for MATLAB or NumPy."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.model.evaluator import evaluate
from irs_core.model.keys import OPTIONAL_NAMES, entries_of
from irs_core.model.problem import Links
from irsexp_tasks.irs.task import Trial

FORMAT_VERSION = 1
_RESERVED = ("objective_value", "designed_objective", "file", "allow_pickle")  # the last two by np.savez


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
    elif solution.values and trial.actual:
        for name, value in solution.values.items():  # MATLAB takes only plain names
            plain = re.sub(r"\W", "_", name, flags=re.ASCII)
            while plain in (*values, *_RESERVED, *OPTIONAL_NAMES, *Links._fields) or not plain[0].isalpha():
                plain = f"variable_{plain}"
            values[plain] = value
        values |= {"objective_value": trial.actual.objective_value, "designed_objective": solution.objective_value}
    return values
