"""Runs the examples of one Markdown page, in order, in the working directory: `python page_examples.py PAGE`.

A block with `title="name"` is written to that file, and one with `title="name: add at the end"` is appended to it.
A `diff` block changes the file of its title. Otherwise `sh` runs in a shell of its own, `python` runs in a namespace
that the page shares, and `toml` is parsed. Other blocks are only shown.

The pages show the default launch. Words after PAGE, such as `--serial`, are added to each launch to save time.
"""

import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*)(?P<rest>[^\n]*)\n(?P<code>.*?)^(?P=indent)```$", re.M | re.S)
LAUNCH = re.compile(r"^irsexp (launch|paper|gallery) [^#\n]*", re.M)
RUNNABLE = ("sh", "python", "toml")


def apply_change(path, diff):
    lines, text = diff.splitlines(keepends=True), path.read_text(encoding="utf-8")
    old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
    assert text.count(old) == 1, f"{path} does not hold these lines once:\n{old}"
    path.write_text(text.replace(old, new), encoding="utf-8")


def with_flags(language, code, flags):
    """Add the flags to each launch. In Python, only `--serial` is heeded."""
    if language == "sh":
        return LAUNCH.sub(lambda launch: " ".join([launch[0], *flags, ""]), code)
    if language == "python" and "--serial" in flags:
        return code.replace("irsexp.launch(", '__import__("functools").partial(irsexp.launch, serial=True)(')
    return code


def run_page(page, flags=()):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        line, code = text.count("\n", 0, block.start()) + 1, textwrap.dedent(block["code"])
        print(f"--- {page.name}:{line}", file=sys.stderr, flush=True)
        if block["language"] == "toml":
            tomllib.loads(code)
        title = re.search(r'title="(.+?)(: add at the end)?"', block["rest"])
        if not title:
            code = with_flags(block["language"], code, flags)
        if title and block["language"] == "diff":
            apply_change(Path(title[1]), code)
        elif title:
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            with Path(title[1]).open("a" if title[2] else "w", encoding="utf-8") as file:
                file.write(code)
        elif block["language"] == "sh" and sys.platform == "win32":
            for command in code.splitlines():
                subprocess.run(command, shell=True, check=True, stdin=subprocess.DEVNULL)
        elif block["language"] == "sh":
            subprocess.run(["bash", "-e", "-c", code], check=True, stdin=subprocess.DEVNULL)
        elif block["language"] == "python":
            exec(compile("\n" * line + code, str(page), "exec"), namespace)


if __name__ == "__main__":
    sys.path[0] = str(Path.cwd())  # as in the reader's own script or prompt
    run_page(Path(sys.argv[1]), sys.argv[2:])
