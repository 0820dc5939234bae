"""The manual is true: its examples run, its links lead somewhere, and its generated parts are current."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from support import page_examples
from support.generated_docs import DOCS, GENERATORS, current_page
from support.sources import ROOT, source_modules

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md")), *sorted(ROOT.glob("examples/**/*.md"))]
LINK = re.compile(r"\]\(<?([^)>\s]+)>?(?: \"[^\"]*\")?\)|(?:src|href)=\"([^\"]+)\"")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def has_examples(page):
    blocks = page_examples.FENCE.finditer(page.read_text(encoding="utf-8"))
    return any(block["language"] in page_examples.RUNNABLE for block in blocks)


def run_examples(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, page_examples.__file__, page],
        cwd=folder,
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=900,
    )


def prose(page):
    return page_examples.FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for match in LINK.finditer(re.sub(r"`[^`\n]*`", "", prose(page))):
        link = match[1] or match[2]
        if re.match(r"\w+:", link):
            continue
        file, _, anchor = unquote(link).partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name_of)
def test_examples_run(page, tmp_path):
    result = run_examples(page, tmp_path)
    assert result.returncode == 0, result.stdout[-4000:]


@pytest.mark.parametrize("block", ["sh\nfalse\ntrue", "python\n1 / 0", "toml\nkey = word"])
def test_a_broken_example_is_noticed(block, tmp_path):
    (tmp_path / "page.md").write_text(f"Text.\n\n```{block}\n```\n")
    assert run_examples(tmp_path / "page.md", tmp_path).returncode != 0


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_relative_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "page.md").write_text("# One `two`\n[a](#one-two) [b](page.md#three) ![c](gone.png)\n")
    assert list(broken_links(tmp_path / "page.md")) == ["page.md#three", "gone.png"]


@pytest.mark.parametrize("name", GENERATORS)
def test_generated_parts_are_current(name):
    assert (DOCS / name).read_text(encoding="utf-8") == current_page(name), "run `make docs`"


@pytest.mark.parametrize("name", [name for name, path in source_modules().items() if b">>> " in path.read_bytes()])
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert attempted and not failed
