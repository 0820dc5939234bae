"""Runs the command line as a user does."""

import os
import subprocess
import sys


def irsexp(*arguments, cwd=None, env=None, timeout=600, **options):
    """Run `irsexp ARGUMENTS` in a process of its own. `env` adds to the environment."""
    return subprocess.run(
        [sys.executable, "-P", "-m", "irsexp", *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        **options,
    )
