"""Both installs work outside the checkout. They borrow this environment's dependencies, so nothing is downloaded."""

import csv
import io
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
import yaml

from support.sources import PACKAGES, ROOT

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
    environment["IRSEXP_TRACKING_URI"] = "none"
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The source as it is now, committed, so that what `.gitignore` hides is missing here too."""
    folder = tmp_path_factory.mktemp("repository")
    for source in (*PACKAGES, *(ROOT / name for name in ("experiments", "examples", "scripts"))):
        shutil.copytree(source, folder / source.relative_to(ROOT), ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore", "constraints.txt", "ray_cluster.yaml"):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Test"]):
        run("git", *identity, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=repository)  # by way of the sdist
    return next(folder.glob("*.whl"))


def install(requirement, folder):
    """Install into a new environment, and return its `irsexp` command."""
    paths = {name: Path(path) for name, path in sysconfig.get_paths("venv", vars={"base": folder}).items()}
    venv.create(folder, symlinks=os.name == "posix")
    # A path that a .pth file adds is not searched for further .pth files, so the checkout stays out of sight.
    (paths["purelib"] / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = paths["scripts"] / "python"
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--ignore-installed")
    run(python, "-m", "pip", "install", *offline, requirement, cwd=folder)
    origins = "import irs_core as a, irsexp_tasks as b, irsexp as c; print(a.__file__, b.__file__, c.__file__)"
    assert run(python, "-c", origins, cwd=folder).count(str(paths["purelib"])) == 3
    return paths["scripts"] / "irsexp"


def solved_trials(command, run_folder, cwd):
    rows = csv.DictReader(io.StringIO(run(command, "summary", run_folder, "--format", "csv", cwd=cwd)))
    return [(int(row["trials"]), int(row["solved"])) for row in rows]


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist() if ".dist-info/" not in name}


def test_the_wheel_holds_every_file_of_the_packages_and_the_bundled_grids(repository, wheel):
    folders = {source.name: source.relative_to(ROOT) for source in PACKAGES} | {"irsexp/experiments": "experiments"}
    expected = {f"{place}/{name}" for place, folder in folders.items() for name in files_in(repository / folder)}
    assert {name for name in contents(wheel) if not name.startswith("irsexp/bundled/")} == expected


def test_init_writes_the_script_the_examples_and_all_that_a_ray_cluster_installs(repository, wheel, tmp_path):
    command, study = install(wheel, tmp_path / "environment"), tmp_path / "study"
    run(command, "init", "study", "--add=slurm", "--add=ray", "--add=examples", cwd=tmp_path)
    assert (study / "slurm.sh").read_bytes() == (ROOT / "scripts/slurm.sh").read_bytes()
    assert os.access(study / "slurm.sh", os.X_OK)
    assert files_in(study / "examples") == files_in(repository / "examples")

    node = tmp_path / "node"  # as `ray up` fills it
    node.mkdir()
    for target, source in yaml.safe_load((study / "ray_cluster.yaml").read_text())["file_mounts"].items():
        (study / source).rename(node / target.removeprefix("~/irsexp-cluster/source/"))
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=node)
    assert contents(next(node.glob("dist/*.whl"))) == contents(wheel)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_init_and_launch(route, repository, wheel, tmp_path):
    command = install(wheel if route == "wheel" else f"git+{repository.as_uri()}", tmp_path / "environment")
    # `alternating` needs no compilation, which a new install would have to repeat. One launch of each route is on Ray.
    starter, bundled = (["--workers=1"], ["--serial"]) if route == "wheel" else (["--serial"], ["--workers=1"])
    run(command, "init", cwd=tmp_path)
    run(command, "launch", "grid.toml", "--trials=1", "--set=bs_power_dbm=30", *starter, cwd=tmp_path)
    assert solved_trials(command, "runs/grid", tmp_path) == [(1, 1)] * 2
    narrowed = ("--set=solver=alternating", "--set=bs_power_dbm=30", "--set=protocol=ota")
    run(command, "launch", "demo", "--trials=1", *narrowed, *bundled, cwd=tmp_path)
    assert solved_trials(command, "runs/demo", tmp_path) == [(1, 1)] * 2
