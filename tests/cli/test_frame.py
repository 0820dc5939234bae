"""What all commands share: help, version, completion, and how they fail."""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer.main

from irsexp.cli import COMMANDS, build_app
from support.cli import irsexp

HEAVY = {"numpy", "polars", "pyarrow", "ray", "mlflow", "cvxpy", "numba", "matplotlib", "scipy", "rich"}
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX pipes and devices")


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["launch", "-h"]])
def test_help_and_version_import_nothing_heavy(arguments):
    result = irsexp(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in imported
    assert not imported & HEAVY


def test_version():
    assert irsexp("--version").stdout == f"irsexp {version('irsexp')}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_with_options_that_exist(name):
    command = typer.main.get_command(build_app()).commands[name]
    examples = [line for line in command.help.partition("Example")[2].splitlines() if f"irsexp {name}" in line]
    options = {option for parameter in command.params for option in (*parameter.opts, *parameter.secondary_opts)}
    assert examples
    assert {word for line in examples for word in line.split() if word.startswith("--")} <= options
    assert all(parameter.help for parameter in command.params)


@pytest.mark.parametrize(("typed", "offered"), [("irsexp la", "launch"), ("irsexp check --se", "--set")])
def test_completion(typed, offered):
    words = {"COMP_WORDS": typed, "COMP_CWORD": str(len(typed.split()) - 1)}
    assert irsexp(env={"_IRSEXP_COMPLETE": "complete_bash", **words}).stdout.split() == [offered]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["lanch"], "launch"),
        (["check"], "GRID"),
        (["check", "[red]gone.toml"], "[red]gone.toml: no such grid file"),
        (["check", "demo", "--trials", "many"], "trials (override)"),
        (["check", "demo", "--set", "solver"], "KEY=VALUE"),
        (["init", "file/grid.toml"], "file"),
        (["launch", "demo", "--serial", "--out", "file/run"], "file"),
        (["summary", "gone"], "gone"),
    ],
)
def test_bad_input_exits_2_with_a_message(tmp_path, arguments, expected):
    (tmp_path / "file").touch()
    result = irsexp(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert expected in result.stderr and "Traceback" not in result.stderr


def run_into(output, *arguments):
    command = [sys.executable, "-m", "irsexp", *arguments]
    return subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, timeout=300)


@posix
@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["schema"]])
def test_a_closed_pipe_is_silent(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        result = run_into(pipe, *arguments)
    assert (result.returncode, result.stderr) == (1, "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_named():
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        result = run_into(full, "--version")
    assert (result.returncode, result.stderr) == (1, "error: No space left on device\n")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
def test_an_unwritable_folder_is_named(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o500)
    result = irsexp("init", "locked", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (2, "error: locked/grid.toml: Permission denied\n")


def test_a_console_that_has_only_ascii():
    result = irsexp("schema", "--format", "markdown", env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and "irs_elements \\xd7" in result.stdout
