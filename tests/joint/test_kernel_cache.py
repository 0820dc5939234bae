"""The cache of compiled code is renewed when, and only when, it must be."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import irs_core
from irs_core.solvers import kernel_cache
from irs_core.solvers.kernel_cache import cache_folder, is_compiled
from irs_core.solving import warm_up
from irsexp_base.locking import exclusive

ENTRIES = "irs_core.solvers.joint.kernels.entries"
# Stands in for the solver's entries, and compiles in a moment.
SMALL_ENTRIES = """
from numba import types
from irs_core.solvers.joint.kernels.compiling import compile_once, kernel
from irs_core.units import NATS_PER_BIT

@kernel
def nats(bits):
    return bits * NATS_PER_BIT

compile_once({nats: (types.float64,)})
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of irs_core that a test may edit, with a cache of its own."""
    copy = shutil.copytree(
        Path(irs_core.__file__).parent, tmp_path / "irs_core", ignore=shutil.ignore_patterns("*.pyc")
    )
    monkeypatch.setenv("IRSEXP_CACHE_DIR", os.fspath(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "_PACKAGE", copy)
    monkeypatch.setattr(kernel_cache, "_ENTRIES", copy / "solvers/joint/kernels/entries.py")
    return copy


def append(file, text):
    file.write_text(file.read_text() + text)


def test_a_change_to_any_file_of_the_kernels_renews_the_cache(package):
    files = [file for file in (package / "solvers/joint/kernels").glob("*.py") if file.name != "__init__.py"]
    assert {"network.py", "records.py"} <= {file.name for file in files}
    sources, before = kernel_cache.kernel_sources(), cache_folder()
    assert set(files) <= set(sources)
    append(package / "solvers/joint/search.py", "\n# This reaches no kernel.\n")
    assert cache_folder() == before
    append(package / "solvers/joint/kernels/network.py", "\nPHASE = 1\n")
    assert cache_folder() != before


@pytest.mark.parametrize(
    "statement",
    ["from irs_core.model.protocol import INFO_SLOT", "from ....model import protocol", "import irs_core.units"],
)
def test_a_change_to_a_constant_from_outside_renews_the_cache(package, statement):
    append(package / "solvers/joint/kernels/beams.py", f"\n{statement}\n")
    before = cache_folder()
    append(package / "units.py", "\nNATS_PER_BIT = 1.0\n")
    assert cache_folder() != before


def test_a_file_that_was_cut_short_is_compiled_again(package):
    (package / "solvers/joint/kernels/entries.py").write_text(SMALL_ENTRIES)

    def launch():
        program = f"from {ENTRIES} import nats; print(round(nats(1.0), 3))"
        done = subprocess.run(
            [sys.executable, "-c", program], cwd=package.parent, capture_output=True, text=True, timeout=300
        )
        assert (done.returncode, done.stdout) == (0, "0.693\n"), done.stderr
        return done.stderr

    assert "Compiling" in launch()
    for pattern in ("*.nbi", "*.nbc"):
        assert is_compiled()
        [file] = cache_folder().rglob(pattern)
        file.write_bytes(file.read_bytes()[:100])
        assert not is_compiled()
        assert "Compiling" in launch()
    with exclusive(cache_folder() / "lock"):  # a whole cache needs none
        assert launch() == ""


def test_each_kind_of_processor_has_its_own_cache(package, monkeypatch):
    before = cache_folder()
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert cache_folder() != before


def test_a_second_process_loads_the_cache_without_compiling():
    warm_up("joint")
    program = f"from {ENTRIES} import ascend as k; print(len(k.stats.cache_hits), len(k.signatures))"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["1", "1"], "")
    assert is_compiled()


def test_the_cache_lies_outside_the_install_and_falls_back_when_unwritable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("IRSEXP_CACHE_DIR", os.fspath(tmp_path / "file" / "below"))
    monkeypatch.setenv("XDG_CACHE_HOME", os.fspath(tmp_path / "cache"))
    assert cache_folder().parent == tmp_path / "cache" / "irsexp"
    assert not is_compiled()
    assert not list(Path(irs_core.__file__).parent.rglob("*.nb[ic]"))
