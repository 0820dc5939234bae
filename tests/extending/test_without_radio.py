"""A user's own trial that asks for no radio never imports it, in any process."""

import os
import subprocess
import sys

GRID = """
task = "coin:toss"
trials = 40

[options]
bias = 0.0

[schemes.fair]
[schemes.bent]
options.bias = 0.3

[sweep]
options.coins = { start = 1, stop = 3, step = 1 }

[precision]
ci_half_width = 0.001

[plot]
y_label = "Heads"
"""
COIN = "def toss(rng, coins, bias):\n    return {'heads': float((rng.random(coins) < 0.5 + bias).sum())}\n"
COMMANDS = """
from irsexp.cli import build_app
from irsexp import load

def run(*words):
    assert not build_app()(list(words), standalone_mode=False)

run("check", "grid.toml", "--no-timing")
run("launch", "grid.toml", "--tracking-uri", "sqlite:///mlflow.db")
for verb in ("status", "summary", "plot", "report", "export"):
    run(verb, "runs/grid")
run("compare", "runs/grid", "--baseline", "scheme=fair")
run("replay", "runs/grid", load("runs/grid").trials()["trial_id"][0])
"""


def test_a_trial_is_launched_summarised_and_drawn_without_the_maths(tmp_path):
    trap, witness = tmp_path / "trap" / "irs_core", tmp_path / "imported"
    trap.mkdir(parents=True)
    (trap / "__init__.py").write_text(
        f"import traceback\nwith open({str(witness)!r}, 'w') as file:\n    traceback.print_stack(file=file)\n"
    )
    (tmp_path / "grid.toml").write_text(GRID)
    (tmp_path / "coin.py").write_text(COIN)
    environment = os.environ | {"PYTHONPATH": str(trap.parent)}
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert not witness.exists(), witness.read_text()
    assert done.returncode == 0, done.stderr
    assert "40/40" in done.stdout and "bit for bit" in done.stdout and "MLflow" in done.stderr
    assert (tmp_path / "runs/grid/figures/mean.pdf").stat().st_size > 1000
