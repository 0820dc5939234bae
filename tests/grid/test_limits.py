"""Real studies fit; anything beyond a limit is refused before it is built."""

import os
import sys

import pytest

from irsexp.grid.model import MAX_FILE_BYTES, MAX_POINTS
from support.cli import irsexp

LARGE = "[scenario]\nirs_elements = 4096\nbs_antennas = 64\ninfo_users = 16\nenergy_users = 8\nd2d_pairs = 10\n"
RANGE = "{ start = 0, stop = 99, step = 1 }"
POWERS = ("bs_power_dbm", "d2d_power_dbm", "noise_dbm", "energy_min_dbm", "bs_gain_dbi", "irs_gain_dbi")

BEYOND = {
    "a range": ("[sweep]\nirs_elements = { start = 0, stop = 1e12, step = 1 }", "20,000 points"),
    "a tiny step": ("[sweep]\ncsi_error = { start = 0, stop = 1e308, step = 5e-324 }", "20,000 points"),
    "a count": ("[sweep]\ncsi_error = { start = 0, stop = 1, count = 1e12 }", "to 20,000"),
    "a list": (f"[sweep]\nirs_elements = {list(range(MAX_POINTS + 1))}", "20,000 points"),
    "a product": ("[sweep]\n" + "".join(f"{key} = {RANGE}\n" for key in POWERS), "1,000,000,000,000 points"),
    "trials": ("trials = 1e12", "to 100,000,000"),
    "trials in all": (f"trials = 1e8\n[sweep]\nbs_power_dbm = {RANGE}", "1,000,000,000"),
    "elements": ("[scenario]\nirs_elements = 1e9", "to 65,536"),
    "channel entries": (
        '[scenario]\nirs_elements = 65536\nbs_antennas = 1024\n[method]\nsolver = "joint"',
        "4,000,000",
    ),
    "conic terms": ("[scenario]\nirs_elements = 4096\ninfo_users = 128", 'use solver = "joint"'),
    "file size": ("#" * (MAX_FILE_BYTES + 1), "1,048,576 bytes"),
    "brackets": ("seed = " + "[" * 200_000, "nested too deeply"),
    "dotted keys": ("a." * 200_000 + "b = 1", "nested too deeply"),
    "a dotted table": ("[" + "a." * 200_000 + "b]", "nested too deeply"),
    "digits": ("seed = " + "9" * 200_000, "not valid TOML"),
    "open strings": ('name = """' + '\\"' * 200_000, "name"),
    "unknown keys": ("".join(f"key{index} = 1\n" for index in range(20_000)), "stopped looking"),
    "repeated keys": ("seed = 1\n" * 20_000, "stopped looking"),
}


def test_large_real_studies_fit(load):
    grid = load(f'trials = 5e6\n{LARGE}[sweep]\nsolver = ["alternating", "joint"]\nbs_power_dbm = {RANGE}')
    assert (len(grid.points), grid.trials) == (200, 5_000_000)


def test_the_most_points_fit(load):
    grid = load(
        f"[sweep]\nbs_power_dbm = {RANGE}\nirs_elements = {{ start = 1, stop = {MAX_POINTS // 100}, step = 1 }}"
    )
    assert len(grid.points) == MAX_POINTS


@pytest.mark.parametrize("case", BEYOND)
def test_beyond_a_limit(refusals, case):
    text, expected = BEYOND[case]
    assert expected in refusals(text)[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
@pytest.mark.parametrize("case", ["a range", "a product", "a huge file"])
def test_a_launch_refuses_under_a_memory_cap(tmp_path, case):
    import resource

    path = tmp_path / "grid.toml"
    path.write_text(BEYOND[case][0] if case in BEYOND else "")
    if case == "a huge file":
        os.truncate(path, 2**33)  # sparse: it takes no disk
    cap = (2**30, 2**30)
    result = irsexp("launch", path, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, cap))
    assert result.returncode == 2 and "limit" in result.stderr, result.stderr
    assert list(tmp_path.iterdir()) == [path]
