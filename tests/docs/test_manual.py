"""The manual is true: its links lead somewhere, and its generated parts are current."""

import doctest
import importlib
import re
from urllib.parse import unquote

import pytest

import irs_core
from support import page_examples
from support.generated_docs import DOCS, GENERATORS, current_page
from support.pages import PAGES, name_of, run_examples
from support.python_reference import attributes_of
from support.sources import source_modules

LINK = re.compile(r"\]\(<?([^)>\s]+)>?(?: \"[^\"]*\")?\)|(?:src|href)=\"([^\"]+)\"")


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


@pytest.mark.parametrize(
    "block", ["sh\nfalse\ntrue", "python\n1 / 0", "toml\nkey = word", 'diff title="page.md"\n-a\n-b']
)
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


@pytest.mark.parametrize("record", [irs_core.Problem, irs_core.Design, irs_core.Solution, irs_core.Evaluation])
def test_documented_attributes_exist(record):
    documented = {name for names, _ in attributes_of(record) for name in names}
    assert documented and documented <= {*dir(record), *record.__dataclass_fields__}
