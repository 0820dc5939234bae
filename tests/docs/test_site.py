"""The site builds in strict mode, draws its formulas, finds words, and loads nothing from another host."""

import os
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from support.browser import CHROMIUM, browser_page, loopback_only
from support.sources import ROOT

_ONLY_STAR_IS_MARKED = """() => {
    const marks = [...document.querySelectorAll(".md-search-result mark")];
    return marks.length && marks.every(mark => mark.textContent.toLowerCase() == "star");
}"""


def build(config, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--config-file", config, "--site-dir", site]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    result = build(ROOT / "mkdocs.yml", folder)
    assert result.returncode == 0, result.stderr
    return folder


def test_pages_load_only_files_of_the_site_and_leave_no_formula_as_text(site):
    for page in set(site.rglob("*.html")) - {site / "404.html"}:
        text = page.read_text(encoding="utf-8")
        for address in re.findall(r'(?:\bsrc|<link\b[^>]*\bhref)="([^"]+)"', text):
            assert (page.parent / address).is_file(), (page, address)
        assert "$" not in re.sub(r"<(code|script)\b.*?</\1>", "", text, flags=re.S), page


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("[a](../gone.py)", "gone-py"), ("[a](#gone)", "#gone"), (r"$\texttt{a\_b}$", "cannot be drawn")],
)
def test_a_fault_stops_the_build(text, complaint, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text(text)
    config = (ROOT / "mkdocs.yml").read_text().replace("[scripts/", f"[{ROOT}/scripts/")
    (tmp_path / "mkdocs.yml").write_text(config)
    result = build(tmp_path / "mkdocs.yml", tmp_path / "site")
    assert result.returncode != 0 and complaint in result.stderr


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_formulas_search_and_the_dark_switch_work_in_a_browser(site):
    command, variables = [*loopback_only(), sys.executable, __file__, site], dict(os.environ)
    variables["PYTHONPATH"] = str(ROOT / "tests")
    result = subprocess.run(command, env=variables, capture_output=True, encoding="utf-8", timeout=300)
    assert result.returncode == 0, result.stderr[-3000:]


def browse(site):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=Path(site)))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with browser_page() as (page, denied):
        page.goto(f"http://127.0.0.1:{server.server_port}/explanation/model.html")
        above, below = (page.locator("math mfrac").first.locator("> *").nth(index).bounding_box() for index in (0, 1))
        assert above["y"] + above["height"] <= below["y"]
        page.locator("input[name=query]").press_sequentially("SWIPT")
        page.locator('.md-search-result__link[href*="glossary.html"]').first.wait_for(state="attached")
        page.locator("input[name=query]").fill("")
        page.locator("input[name=query]").press_sequentially("STAR")
        page.locator('.md-search-result__link[href*="model-the-hardware.html"]').first.wait_for(state="attached")
        page.wait_for_function(_ONLY_STAR_IS_MARKED)
        page.keyboard.press("Escape")
        page.get_by_title("Switch to dark").click()
        page.locator("body[data-md-color-scheme=slate]").wait_for()
    assert denied == []


if __name__ == "__main__":
    browse(sys.argv[1])
