"""Launching a user's files from a folder, in this process."""

import tomli_w

import irsexp

ONE_USER = {"bs_antennas": 2, "irs_elements": 4, "info_users": 1, "energy_users": 0, "d2d_pairs": 0}
MRT = """
import numpy as np

def mrt(problem, theta, **more):
    h = problem.channel(theta)[0].conj()
    return dict(w=h / np.linalg.norm(h) * np.sqrt(problem.bs_power_w), theta=theta, t=[1, 0], **more)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def launch(folder, grid, files=None, out="run", **options):
    """Write the files and the grid, which is a dictionary, and launch it serially unless told otherwise."""
    write(folder, {"grid.toml": tomli_w.dumps({"trials": 6, **grid}), **(files or {})})
    return irsexp.launch(folder / "grid.toml", folder / out, **{"serial": True, "tracking_uri": "none", **options})
