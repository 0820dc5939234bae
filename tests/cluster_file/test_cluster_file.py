"""ray_cluster.yaml, without starting Ray. scripts/check_cluster.py really brings it up."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import PurePosixPath

import pytest
import yaml

from support.sources import ROOT

CONFIG = yaml.safe_load((ROOT / "ray_cluster.yaml").read_text())
COMMAND_LISTS = ("setup_commands", "head_start_ray_commands", "worker_start_ray_commands")
# It takes the place of `ray start`: it lets Ray read the arguments and the environment, and starts nothing.
READ_SETTINGS = """
import json, os, sys
import ray
from ray._common.usage import usage_lib
from ray._private.authentication.authentication_utils import is_token_auth_enabled
from ray.scripts.scripts import start

assert sys.argv[1] == "start"
settings = start.make_context("start", sys.argv[2:]).params | {
    "token": is_token_auth_enabled(),
    "reports": usage_lib.usage_stats_enabled(),
    "report_url": usage_lib._usage_stats_report_url(),
    # Without its variable, `ray start` chooses the second autoscaler.
    "autoscaler_v2": "RAY_enable_autoscaler_v2" not in os.environ or ray._config.enable_autoscaler_v2(),
    "niceness": os.environ.get("RAY_worker_niceness"),  # only Ray's compiled code reads it
}
print(json.dumps(settings, default=str))
"""


def settings_on_a_node(commands, home):
    """Run a node's last setup command and its start commands, as after a login by SSH at 127.0.0.2."""
    stand_in = 'ray() { [ "$1" = stop ] || "$PYTHON" -c "$READ_SETTINGS" "$@"; }'
    script = ["set -e", stand_in, CONFIG["setup_commands"][-1], ". ~/.bashrc", *CONFIG[commands]]
    environment = {
        "HOME": str(home),
        "PATH": os.defpath,
        "PYTHON": sys.executable,
        "READ_SETTINGS": READ_SETTINGS,
        "SSH_CONNECTION": "127.0.0.3 50000 127.0.0.2 22",
        "RAY_HEAD_IP": "127.0.0.4",
    }
    result = subprocess.run(["bash", "-c", "\n".join(script)], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def validate(config):
    from ray.autoscaler._private.util import prepare_config, validate_config

    validate_config(prepare_config(config))


def test_ray_accepts_it():
    validate(CONFIG)


def test_a_misspelt_key_would_be_noticed():
    with pytest.raises(Exception, match="auth_mod"):
        validate({**CONFIG, "auth_mod": "token"})


def test_the_head_asks_for_a_token_reports_to_nobody_and_can_start_local_workers(tmp_path):
    head = settings_on_a_node("head_start_ray_commands", tmp_path)
    assert CONFIG["auth_mode"] == "token" and head["token"]  # the first makes `ray up` ship the token
    assert (head["head"], head["node_ip_address"], head["port"]) == (True, "127.0.0.2", 6379)
    assert head["dashboard_host"] == "127.0.0.1"
    assert not head["reports"] and head["report_url"].startswith("http://127.0.0.1:")
    assert not head["autoscaler_v2"] and head["niceness"] == "0"


def test_a_worker_joins_the_head_with_a_token_and_at_the_usual_priority(tmp_path):
    worker = settings_on_a_node("worker_start_ray_commands", tmp_path)
    assert (worker["head"], worker["node_ip_address"], worker["address"]) == (False, "127.0.0.2", "127.0.0.4:6379")
    assert worker["token"] and not worker["reports"] and worker["niceness"] == "0"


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
