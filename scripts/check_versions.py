"""Check the ranges of versions in pyproject.toml. This downloads packages.

    .venv/bin/python scripts/check_versions.py wheels
    .venv/bin/python scripts/check_versions.py oldest|newest PYTHON WORK [PYTEST_ARGUMENT...]

`wheels` says for which systems every library has a wheel. The others install the oldest or the newest versions that
irsexp allows into the folder WORK, with the given Python, and run some tests there.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PROJECT = CHECKOUT / "pyproject.toml"
UV = [sys.executable, "-m", "uv", "--no-config", "-q"]
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
SYSTEMS = {
    "Linux, x86": "x86_64-manylinux_2_28",
    "Linux, ARM": "aarch64-manylinux_2_28",
    "Windows, x86": "x86_64-pc-windows-msvc",
    "Windows, ARM": "aarch64-pc-windows-msvc",
    "macOS 14, Apple": "aarch64-apple-darwin",
    "macOS 14, Intel": "x86_64-apple-darwin",
}
TESTS = [
    "tests/channels/test_released_draws.py",
    "tests/channel_files/test_forms.py",
    "tests/engine/test_second_release.py",
    "--deselect=tests/engine/test_second_release.py::test_its_own_grids_extend_its_runs",  # it needs that run's NumPy
    "tests/engine/test_other_systems.py",
    "tests/extending/test_own_task.py",
    "tests/alternating/test_known_answers.py",
    "tests/joint/test_joint_known_answers.py",
    "tests/analysis/test_figures.py",
    "tests/tracking/test_sync.py",
]
REQUIREMENTS = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]


def missing_wheel(system: str, python: str, *others: str) -> str:
    """Name a library that has no wheel there, if there is one."""
    done = subprocess.run(
        [*UV, "pip", "compile", "-", "--only-binary=:all:", "--python-platform", system, "--python-version", python],
        input="\n".join([*REQUIREMENTS, *others]),
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
        capture_output=True,
        text=True,
    )
    found = re.search(
        r"Because\s+(?:all\s+versions\s+of\s+|only\s+the\s+following\s+versions\s+of\s+)?([\w-]+)", done.stderr
    )
    return (found[1] if found else done.stderr) if done.returncode else ""


def wheels() -> None:
    for name, system in SYSTEMS.items():
        lacking = {python: missing_wheel(system, python) for python in PYTHONS}
        print(name, *(f"{python}: {f'no {what}' if what else 'yes'}" for python, what in lacking.items()), sep=" | ")
    if conflict := missing_wheel(SYSTEMS["Linux, x86"], PYTHONS[0], "deepmimo>=4"):
        sys.exit(f"FAILED: irsexp and DeepMIMO 4 cannot be installed together ({conflict})")
    print("irsexp and DeepMIMO 4 can be installed together.")


def test(end: str, python: str, work: str, *arguments: str) -> None:
    subprocess.run([*UV, "venv", "--allow-existing", "--python", python, work], check=True)
    own = str(Path(work, "bin", "python").absolute())
    install = [*UV, "pip", "install", "--python", own, "--only-binary=:all:"]
    resolution = {"oldest": "lowest-direct", "newest": "highest"}[end]
    subprocess.run([*install, "--upgrade", "--resolution", resolution, *REQUIREMENTS], check=True)
    subprocess.run([*install, "pytest", "hypothesis"], check=True)
    subprocess.run([*UV, "pip", "install", "--python", own, "--no-deps", "--editable", CHECKOUT], check=True)
    names = [re.match(r"[\w-]+", requirement)[0] for requirement in REQUIREMENTS]
    report = "import sys, importlib.metadata as m; print(sys.version, *(f'{n} {m.version(n)}' for n in sys.argv[1:]))"
    subprocess.run([own, "-c", report, *names], check=True)
    sys.exit(subprocess.run([own, "-m", "pytest", "-q", *(arguments or TESTS)], cwd=CHECKOUT).returncode)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["wheels"]:
            wheels()
        case ["oldest" | "newest", _, _, *_]:
            test(*sys.argv[1:])
        case _:
            sys.exit(__doc__)
