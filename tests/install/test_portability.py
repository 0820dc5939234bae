"""What the packages need in order to be imported, and what is pinned."""

import subprocess
import sys
import tomllib
from importlib.metadata import requires

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.sources import ROOT, source_modules

# Libraries have their own ways on Windows, so they are loaded first; then the project again, without POSIX.
IMPORT_WITHOUT_POSIX = """
import importlib, os, select, signal, socket, sys

ours = sys.argv[1:]
for name in ours:
    importlib.import_module(name)
for name in ours:
    del sys.modules[name]
sys.modules.update(dict.fromkeys("fcntl grp pty pwd resource termios tty".split()))
for module, names in {
    os: "fork getpgid geteuid getuid killpg O_DIRECTORY O_NOFOLLOW register_at_fork sched_getaffinity setsid uname",
    select: "poll",
    signal: "alarm pthread_sigmask setitimer ITIMER_REAL SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
for name in ours:
    importlib.import_module(name)
"""


def test_every_module_imports_without_posix():
    command = [sys.executable, "-c", IMPORT_WITHOUT_POSIX, *source_modules()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr


def with_indirect(requirements):
    """Follow each requirement into those of the installed package, as far as they apply to this system."""
    found, seen, pending = [], set(), list(requirements)
    while pending:
        found.append(requirement := pending.pop())
        for extra in ("", *requirement.extras):
            if (name := canonicalize_name(requirement.name), extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, requires(name) or ())
                pending += [need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})]
    return found


def test_every_dependency_is_pinned_by_name_and_version_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    needed = list(map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]))
    if sys.platform == "linux":  # where the pins are made; other systems need a few packages more
        needed = with_indirect(needed)
    unpinned = {
        str(requirement)
        for requirement in needed
        if (name := canonicalize_name(requirement.name)) not in ("pip", "setuptools")
        and not (name in pins and requirement.specifier.contains(pins[name], prereleases=True))
    }
    assert not unpinned, "run `make pins`"
