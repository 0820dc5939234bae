"""Any grid either runs or gets a clear refusal. IRSEXP_TEST_GRIDS sets how many are tried."""

import math
import os
import random
import re
import tomllib

import pytest

from irsexp.errors import InputError
from irsexp.grid import load_grid
from irsexp.grid.keys import TOP, all_keys, can_be_swept, choices, levels
from irsexp.grid.problems import Problems, as_toml
from irsexp.grid.toml_text import parse
from irsexp_tasks.keys import item_schema
from irsexp_tasks.worker.batch import Batch, Job, run_batch

GRIDS = int(os.environ.get("IRSEXP_TEST_GRIDS", "80"))
# Sizes and effort stay small, so that a trial is quick. Every other key takes its whole range, ends included.
SMALL = {
    **dict.fromkeys(("bs_antennas", "info_users", "energy_users", "d2d_pairs", "irs_surfaces", "min_starts"), 3),
    **dict.fromkeys(("irs_elements", "max_rounds"), 6),
}
NONSENSE = ["nan", "-1", "0.5", "1e400", "1e30", '""', '"x"', "true", "[]", "[[]]", "{}", "[1, [2]]", "0,5", "12:00:00"]
TYPOS = [*"[]{}\"'=,.#\\ \n\t-“é\0", "[[", '"""', "\n[sweep]\n", "\n[[sweep.zip]]\n", "\n[channels]\n"]


def any_value(rng, key):
    schema = key.schema
    if choices(key):
        return rng.choice(choices(key))
    if levels(schema) == 1 and "prefixItems" not in schema:
        return [rng.randint(0, 3) for _ in range(rng.randint(1, 3))]
    if levels(schema):
        length = len((schema if levels(schema) == 1 else item_schema(schema))["prefixItems"])
        places = [[rng.choice([0, 60, 1e6, -1e6, rng.uniform(-99, 99)]) for _ in range(length)] for _ in range(3)]
        return places[0] if levels(schema) == 1 else places[: rng.randint(1, 3)]
    if schema["type"] in ("boolean", "string"):
        return rng.random() < 0.5 if schema["type"] == "boolean" else rng.choice(["../x", "<b>", "é ["])
    low, high = schema.get("minimum", 1e-12), SMALL.get(key.name, schema.get("maximum", 300))
    if schema["type"] == "integer":
        return rng.randint(low, high)
    return rng.choice([low, high, rng.uniform(low, high), min(high, (key.field.default or 1) * rng.uniform(0.5, 1.5))])


def any_grid(rng):
    tables = {TOP: {}, "scenario": {}, "method": {"max_rounds": "3"}, "sweep": {}}
    keys = [key for key in all_keys().values() if key.table in tables and ("." not in key.name or rng.random() < 0.2)]
    for key in {key.name: key for key in [all_keys()["solver"], *rng.sample(keys, rng.randint(1, 9))]}.values():
        swept = can_be_swept(key) and rng.random() < 0.15
        value = as_toml([any_value(rng, key), any_value(rng, key)] if swept else any_value(rng, key))
        tables["sweep" if swept else key.table][key.name] = rng.choice(NONSENSE) if rng.random() < 0.03 else value
    return "".join(
        f"[{table}]\n" * bool(table) + "".join(f"{name} = {value}\n" for name, value in values.items())
        for table, values in tables.items()
    )


def mistyped(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice([*TYPOS, *NONSENSE, ""]) + text[at + rng.randint(0, 2) :]
    return text


def load_or_refuse(path, text):
    path.write_text(text, encoding="utf-8")
    try:
        return load_grid(path)
    except InputError as error:
        for problem in error.problems:
            located = re.fullmatch(rf"{re.escape(str(path))}((:\d+)?: .*: .{{20,}}|: .*not a text file.*)\.?", problem)
            # Only a key that the file leaves at its default has no line.
            assert located and (located[2] or not re.search(rf"^{re.escape(problem.split(': ')[1])} =", text, re.M)), (
                text,
                problem,
            )
        return None


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_grid_runs_or_is_refused(tmp_path):
    faults, outcomes = [], set()
    for seed in range(GRIDS):
        text = any_grid(random.Random(seed))
        grid = load_or_refuse(tmp_path / "grid.toml", text)
        for point in grid.points[:2] if grid else ():
            row = run_batch(Job(grid.task, grid.seed), Batch(point, (0,))).to_pylist()[0]
            sound = row["status"] != "ok" or (0 <= row["min_rate_bps_hz"] < math.inf and row["max_violation"] <= 1e-6)
            if row["status"] == "error" or not sound:
                faults.append(f"grid {seed}: {row['status']}: {row['message']}\n{text}")
            outcomes.add(row["status"])
        outcomes.add("accepted" if grid else "refused")
    assert not faults, "\n".join(faults)
    assert {"ok", "refused"} <= outcomes


def test_any_mistyped_grid_loads_or_is_refused(tmp_path):
    outcomes = set()
    for seed in range(10 * GRIDS):
        rng = random.Random(seed)
        outcomes.add(load_or_refuse(tmp_path / "grid.toml", mistyped(rng, any_grid(rng))) is None)
    assert outcomes == {True, False}


def test_splitting_into_statements_never_changes_what_toml_means(tmp_path):
    compared = 0
    for seed in range(20 * GRIDS):
        rng = random.Random(seed)
        text = mistyped(rng, any_grid(rng))
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        assert repr(parse(text, Problems(tmp_path)).tables) == repr(expected)
        compared += 1
    assert compared > GRIDS
