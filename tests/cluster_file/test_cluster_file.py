"""ray_cluster.yaml, without starting Ray. scripts/check_cluster.py really brings it up."""

import subprocess
import tomllib
from pathlib import PurePosixPath

import pytest
import yaml

from support.sources import ROOT

CONFIG = yaml.safe_load((ROOT / "ray_cluster.yaml").read_text())
COMMAND_LISTS = ("setup_commands", "head_start_ray_commands", "worker_start_ray_commands")


def validate(config):
    from ray.autoscaler._private.util import prepare_config, validate_config

    validate_config(prepare_config(config))


def test_ray_accepts_it():
    validate(CONFIG)


def test_a_misspelt_key_would_be_noticed():
    with pytest.raises(Exception, match="auth_mod"):
        validate({**CONFIG, "auth_mod": "token"})


def test_it_asks_for_a_token_and_reports_to_nobody():
    head = CONFIG["head_start_ray_commands"][-1]
    assert CONFIG["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in head
    assert "RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:" in head


def test_it_chooses_the_autoscaler_that_starts_local_workers():
    assert "RAY_enable_autoscaler_v2=0 " in CONFIG["head_start_ray_commands"][-1]


def test_workers_run_at_the_usual_priority_on_every_node():
    assert all("RAY_worker_niceness=0 " in CONFIG[name][-1] for name in COMMAND_LISTS[1:])


def test_it_ships_all_that_the_build_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = ["pyproject.toml", "constraints.txt", project["project"]["readme"], *wheel["packages"]]
    for path in [*needed, *wheel["force-include"]]:
        top = PurePosixPath(path).parts[0]
        assert CONFIG["file_mounts"][f"~/irsexp-cluster/source/{top}"] == top
    assert all((ROOT / source).exists() for source in CONFIG["file_mounts"].values())


@pytest.mark.parametrize("command", [command for name in COMMAND_LISTS for command in CONFIG[name]])
def test_each_command_is_one_line_of_valid_shell(command):
    assert "\n" not in command
    assert subprocess.run(["bash", "-n", "-c", command], check=False).returncode == 0
