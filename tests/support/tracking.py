"""Small runs to mirror, and what MLflow then holds."""

import sys
from types import SimpleNamespace

from mlflow import MlflowClient
from mlflow.utils.file_utils import path_to_local_sqlite_uri

IRSEXP = [sys.executable, "-P", "-m", "irsexp"]
_SOLVER = """
import numpy as np

def solve(problem, theta):
    row = problem.channel(theta)[0]
    snr = problem.bs_power_w * np.linalg.norm(row) ** 2 / problem.noise_w
    w = row.conj() * np.sqrt(problem.bs_power_w) / np.linalg.norm(row)
    return {"w": w, "t": [1, 0], "theta": theta, "trace_bps_hz": [0, 1, np.log2(1 + snr)]}
"""
_GRID = """
name = "{name}"
seed = 7
trials = 3
[scenario]
info_users = 1
energy_users = 0
d2d_pairs = 0
[method]
solver = "matched:solve"
[sweep]
bs_power_dbm = [10, 20]
"""


def write_grid(folder, name="power"):
    """A solver of its own spares these tests the import of Numba or CVXPY."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "matched.py").write_text(_SOLVER)
    (folder / "grid.toml").write_text(_GRID.format(name=name), encoding="utf-8")
    return folder / "grid.toml"


def mirrored(store):
    """Read a database file or a server with MLflow's own client. Children come in the order of their names."""
    client = MlflowClient(store if isinstance(store, str) else path_to_local_sqlite_uri(store))
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    runs.sort(key=lambda run: run.info.run_name)
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    return SimpleNamespace(client=client, parents=parents, children=children)


def artifact_names(client, parent, folder=None):
    return {artifact.path for artifact in client.list_artifacts(parent.info.run_id, folder)}
