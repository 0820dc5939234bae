"""The pages of the manual, and the way to run their examples."""

import os
import subprocess
import sys
from pathlib import Path

from support import page_examples
from support.sources import ROOT

CONTRIBUTING = ROOT / "CONTRIBUTING.md"
PAGES = [ROOT / "README.md", CONTRIBUTING, *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/**/*.md"))]
SHARES = 3
# Workers and MLflow add seconds to each launch. So only the README has both, and the tutorial has workers.
_FLAGS = {"README.md": ["--trials=2"], "tutorial.md": ["--trials=2"], "second-tutorial.md": ["--serial", "--trials=2"]}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def share_of_examples(number):
    """Return one share of the pages with examples. Each share has a test file, since xdist hands out whole files."""
    return [page for page in PAGES if page != CONTRIBUTING and _has_examples(page)][number - 1 :: SHARES]


def run_examples(page, folder, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, page_examples.__file__, page, *_FLAGS.get(page.name, ["--serial"])],
        cwd=folder,
        env={**os.environ, "PATH": path, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=900,
    )


def check_examples(page, folder, **variables):
    tracking = {} if page.name == "README.md" else {"IRSEXP_TRACKING_URI": "none"}
    result = run_examples(page, folder, **tracking, **variables)
    assert result.returncode == 0, result.stdout[-4000:]


def _has_examples(page):
    blocks = page_examples.FENCE.finditer(page.read_text(encoding="utf-8"))
    return any(block["language"] in page_examples.RUNNABLE for block in blocks)
