"""Calls the MATLAB function in my_solver.m through Octave, once for each trial."""

import subprocess
import tempfile
from pathlib import Path

from scipy.io import loadmat, savemat

from irs_core import Design

# List every file that the function uses. Octave gets only these, and irsexp notices when you edit one.
IRSEXP_FILES = ["my_solver.m", "zero_forcing.m"]
CONTENTS = {name: (Path(__file__).parent / name).read_bytes() for name in IRSEXP_FILES}
SCRIPT = """
load in.mat;
rand('state', seed); randn('state', seed);
[w, theta] = my_solver(direct, irs_to_rx, tx_to_irs, power_w, theta);
save -v7 out.mat w theta;
"""


def solve(problem, theta, rng):
    given = {
        **problem.links._asdict(),
        "power_w": problem.bs_power_w,
        "theta": theta[:, None],
        "seed": float(rng.integers(2**32)),  # so that a trial replays even if the function draws random numbers
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, content in CONTENTS.items():
            Path(folder, Path(name).name).write_bytes(content)
        savemat(Path(folder, "in.mat"), given)
        command = ["octave-cli", "--norc", "--quiet", "--no-history", "--eval", SCRIPT]
        octave = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if octave.returncode:
            hint = "If that is a file of yours, add it to IRSEXP_FILES." if "undefined" in octave.stderr else ""
            raise RuntimeError(f"Octave failed: {' '.join(octave.stderr.split())} {hint}")
        answer = loadmat(Path(folder, "out.mat"))
    return Design(w=answer["w"], v=[], p=[], t=[1, 0], theta=answer["theta"])
