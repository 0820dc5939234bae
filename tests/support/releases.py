"""Reads what a release promises: its names, flags and keys. The same code recorded the promises of format 2."""

import inspect
import json
import re
from functools import reduce

import numpy as np
import pytest
import typer

import irs_core
import irsexp
from irsexp.cli import build_app
from support.cli import irsexp as cli


def find(name):
    package, *path = name.split(".")
    return reduce(getattr, path, {"irs_core": irs_core, "irsexp": irsexp}[package])


def parameters_of(name):
    """Return how a caller gives each argument: the position, if it has one, and the default, if it is plain."""
    found = {}
    for position, each in enumerate(inspect.signature(find(name)).parameters.values()):
        found[each.name] = {"position": position} if each.kind is each.POSITIONAL_OR_KEYWORD else {}
        if each.default is each.empty:
            found[each.name]["required"] = each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        elif isinstance(each.default, str | int | float | None):
            found[each.name]["default"] = each.default
    return found


def flags():
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-")
        for name, command in typer.main.get_command(build_app()).commands.items()
    }


def grid_keys():
    """Return the default and the choices of each key in `irsexp schema`, by its path in a grid file."""
    schema = json.loads(cli("schema").stdout)
    tables = {name: entry for name, entry in schema["properties"].items() if name != "sweep"}

    def forms(entry):
        if "$ref" in entry:
            entry = schema["definitions"][entry["$ref"].rpartition("/")[2]]
        return [entry, *(form for each in (*entry.get("anyOf", ()), *entry.get("oneOf", ())) for form in forms(each))]

    def keys(prefix, table):
        for name, entry in table.items():
            choices = [choice for form in forms(entry) for choice in form.get("enum", ())]
            if "properties" not in entry:
                yield prefix + name, (entry.get("default"), choices)
            for form in forms(entry):
                yield from keys(f"{prefix}{name}.", form.get("properties", {}))

    return dict(keys("", tables))


def point_ids(grid):
    """Return the id of each scheme of a grid that sweeps nothing else."""
    result = cli("check", grid, "--all", "--no-timing")
    assert result.returncode == 0, result.stderr
    return {scheme: point_id for point_id, scheme in re.findall(r"^ +([0-9a-f]{12}) +(\w+)", result.stdout, re.M)}


def channel_sums(scenario):
    """Return the real and imaginary part of a weighted sum of each matrix of one draw, which every entry changes."""
    problem = irs_core.draw_problem(irs_core.Scenario(**scenario), seed=7, trial=3)
    matrices = problem.direct, problem.irs_to_rx, problem.tx_to_irs
    sums = [np.exp(1j * np.arange(each.size)) @ each.ravel() for each in matrices]
    return [float(part) for each in sums for part in (each.real, each.imag)]


def assert_has_columns(table, expected):
    """A later release may add columns."""
    assert expected
    for name, values in expected.items():
        wanted = [pytest.approx(each, rel=1e-9, abs=0) if isinstance(each, float) else each for each in values]
        assert table[name].to_list() == wanted, name
