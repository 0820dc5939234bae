import json
import re

import pytest

from irsexp.additions import add
from irsexp.errors import InputError
from irsexp.grid import load_grid
from irsexp.grid.schema import SCHEMA_FILE, write_starter
from support.cli import irsexp


def test_init_writes_a_grid_with_its_schema_and_never_overwrites(tmp_path):
    assert irsexp("init", cwd=tmp_path).returncode == 0
    grid = load_grid(tmp_path / "grid.toml")
    schema = tmp_path / grid.text.partition("\n")[0].removeprefix("#:schema ")
    assert json.loads(schema.read_text()) == json.loads(irsexp("schema").stdout)

    grid.path.write_text("mine")
    again = irsexp("init", cwd=tmp_path)
    assert again.returncode == 2 and "exists" in again.stderr
    assert grid.path.read_text() == "mine"


def test_a_second_grid_takes_its_file_name_and_leaves_the_schema(tmp_path):
    (tmp_path / SCHEMA_FILE).write_text("mine")
    assert load_grid(write_starter(tmp_path / "étude [1] 5%.toml")).name == "étude [1] 5%"
    assert (tmp_path / SCHEMA_FILE).read_text() == "mine"


def test_the_commented_tables_of_the_starter_work(tmp_path):
    path = write_starter(tmp_path / "new" / "grid.toml")
    path.write_text(re.sub(r"^# (?=\[|\w+ = )", "", path.read_text(), flags=re.MULTILINE))
    grid = load_grid(path)
    assert grid.precision and "direct_loss_db" in grid.swept


def test_a_bundled_grid_can_be_copied(tmp_path):
    assert load_grid(write_starter(tmp_path / "copy.toml", "demo")).points == load_grid("demo").points
    with pytest.raises(InputError, match=r"Choose one of: .*demo"):
        write_starter(tmp_path / "other.toml", "../demo")


def test_additions_never_overwrite_and_never_come_with_a_grid(tmp_path):
    assert add(["examples"], tmp_path) == add(["examples"], tmp_path) == [tmp_path / "examples"]
    (tmp_path / "examples/rayleigh.py").write_text("mine")
    with pytest.raises(InputError, match=r"rayleigh\.py exists"):
        add(["slurm", "examples"], tmp_path)
    with pytest.raises(InputError, match="slurm, ray, examples"):
        add(["slurm", "pbs"], tmp_path)
    assert irsexp("init", "--add", "slurm", "--from", "demo", cwd=tmp_path).returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["examples"]
    assert (tmp_path / "examples/rayleigh.py").read_text() == "mine"
