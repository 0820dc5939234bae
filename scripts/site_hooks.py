"""What MkDocs needs beyond mkdocs.yml, so that the pages in docs/ can stay plain Markdown.

The menu comes from docs/index.md. A file or folder outside docs/ that a page links to gets a page of its own.
Formulas become MathML, which browsers draw without a script or a font from another host.
"""

import html
import json
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

log = logging.getLogger("mkdocs.hooks")

_CODE_OR_ADDRESS = re.compile(
    r'^(`{3,}).*?^\1$|`[^`\n]*`|(?:(?<=\]\()|(?<=src="))(?P<path>[^)"#:\s]+)(?=[)"#])', re.M | re.S
)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# Chromium would stretch and space these bars as if they were operators.
_RESPELLED = {
    r"(?<!left)(?<!right)\\[lr]vert": r"\\text{|}",
    r"(?<!left)(?<!right)\\[lr]Vert": r"\\text{‖}",
}
_LANGUAGES = {".py": "python", ".toml": "toml", ".m": "matlab", ".sh": "sh", ".yaml": "yaml", ".cff": "yaml"}


def on_config(config):
    """Each heading of the index is a section of the menu, and each link of its lists is an entry."""
    docs = Path(config.docs_dir)
    config.nav = entries = [{"Contents": "index.md"}]
    for line in (docs / "index.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            config.nav.append({line[3:]: (entries := [])})
        elif link := re.match(r"- \[(.+?)\]\((.+?)\)", line):
            entries.append({link[1]: _place_in_site((docs / link[2]).resolve(), docs)})


def on_files(files, config):
    docs = Path(config.docs_dir)
    waiting, seen = [Path(file.abs_src_path) for file in files.documentation_pages()], set()
    for source in waiting:  # it grows, because README.md links to further files
        for target in _linked_from(source):
            if target.is_relative_to(docs) or target in seen or not target.exists():
                continue
            seen.add(target)
            if target.suffix == ".md":
                waiting.append(target)
                text, inclusion = _with_site_links(target, docs), InclusionLevel.INCLUDED
            else:
                text, inclusion = _listing(target, docs.parent), InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _place_in_site(target, docs), content=text, inclusion=inclusion))


def on_page_read_source(page, config):
    return None if page.file.generated_by else _with_site_links(Path(page.file.abs_src_path), Path(config.docs_dir))


def on_page_content(content, page, **_):
    def as_mathml(match):
        latex = html.unescape(match[2])
        for command, replacement in _RESPELLED.items():
            latex = re.sub(command, replacement, latex)
        mathml = convert(latex, display="block" if match[1] == "div" else "inline")
        if unknown := re.findall(r"\\[a-zA-Z]*", html.unescape(mathml)):
            log.warning(f"{page.file.src_uri}: {unknown[0]} cannot be drawn in the formula {latex}")
        return mathml

    return _FORMULA.sub(as_mathml, content)


def _place_in_site(path, docs):
    if path.is_relative_to(docs):
        return path.relative_to(docs).as_posix()
    name = re.sub(r"\W+", "-", os.path.relpath(path, docs.parent).removesuffix(".md")).strip("-")
    return f"project/{name.lower()}.md"


def _linked_from(source):
    matches = _CODE_OR_ADDRESS.finditer(source.read_text(encoding="utf-8"))
    return [(source.parent / match["path"]).resolve() for match in matches if match["path"]]


def _with_site_links(source, docs):
    folder = Path(_place_in_site(source, docs)).parent

    def moved(match):
        if not match["path"]:
            return match[0]
        target = _place_in_site((source.parent / match["path"]).resolve(), docs)
        return Path(os.path.relpath(target, folder)).as_posix()

    return _CODE_OR_ADDRESS.sub(moved, source.read_text(encoding="utf-8"))


def _listing(target, root):
    """Return a page that shows a file, or every file of a folder. Source code stays out of the search."""
    parts = ["---\nsearch: {exclude: true}\n---", f"# `{target.relative_to(root).as_posix()}`"]
    if target.is_file():
        return "\n\n".join([*parts, _shown(target)])
    for path in sorted(target.rglob("*")):
        if path.suffix in (*_LANGUAGES, ".ipynb"):
            parts += [f"## `{path.relative_to(target).as_posix()}`", _shown(path)]
    return "\n\n".join(parts)


def _shown(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return _fenced(text, _LANGUAGES.get(path.suffix, "text"))
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    return "\n\n".join(
        _fenced(cell, "python") if kind == "code" else re.sub("(?m)^#", "###", cell) for kind, cell in cells
    )


def _fenced(text, language):
    return f"`````{language}\n{text.rstrip()}\n`````"
