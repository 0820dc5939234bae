"""The public Python names as plain Markdown, from their signatures and docstrings."""

import inspect
import re

import irs_core
import irsexp
from irsexp.text import Table, markdown_lines

# In the order in which a reader needs them. A name that is missing here comes last.
FIRST = ["launch", "load", "Run", "Scenario", "draw_problem", "solve", "evaluate", "Problem", "Design", "Solution"]
FIRST += ["Status", "Evaluation", "read_problems", "PassiveSurface", "StarSurface"]
# These classes have further methods, which are internal.
METHODS = {"Problem": ["channel", "receiver_noise_w", "with_fixed_phases"], "Evaluation": ["broken"]}
NOT_BUILT_BY_USERS = {"Run", "Solution", "Evaluation", "Status", "InputError", "RunError"}


def python_text():
    parts = []
    for package in (irsexp, irs_core):
        parts.append(f"## The package `{package.__name__}`")
        for name in sorted(package.__all__, key=lambda name: FIRST.index(name) if name in FIRST else len(FIRST)):
            parts += _entry(f"{package.__name__}.{name}", getattr(package, name))
    return "\n\n".join(parts) + "\n"


def attributes_of(thing):
    """Return the names and the meaning of each row under "Attributes:" in a docstring."""
    section = inspect.getdoc(thing).partition("\nAttributes:\n")[2]
    rows = [" ".join(row.split()).split(": ", 1) for row in re.split(r"\n(?= {4}\S)", section) if row]
    return [(names.split(", "), meaning) for names, meaning in rows]


def _entry(path, thing):
    name = thing.__name__
    parts = [f"### `{name}`"]
    if name not in NOT_BUILT_BY_USERS:
        parts.append(f"```text\n{_call(path, thing)}\n```")
    parts.append(_prose(thing))
    if attributes := attributes_of(thing):
        rows = [[", ".join(f"`{each}`" for each in names), meaning] for names, meaning in attributes]
        parts.append("\n".join(markdown_lines(Table(name, ["Attribute", "Meaning"], rows))))
    public = [key for key, value in vars(thing).items() if inspect.isfunction(value) and key[0] != "_"]
    for method in public if name == "Run" else METHODS.get(name, []):
        function = getattr(thing, method)
        parts += [f"#### `{name}.{method}`", f"```text\n{_call(f'{name.lower()}.{method}', function)}\n```"]
        parts.append(_prose(function))
    return parts


def _call(path, thing):
    if thing is irs_core.Scenario:
        return f"{path}(**keys)"
    arguments = []
    for each in inspect.signature(thing).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in arguments:
            arguments.append("*")
        if each.name != "self":
            default = "" if each.default is each.empty else f"={_shown(each.default)}"
            arguments.append(f"{'**' if each.kind is each.VAR_KEYWORD else ''}{each.name}{default}")
    lines = [f"{path}("]
    for text in re.findall(r"\S+ ?", ", ".join(arguments)):
        if len(lines[-1]) + len(text) > 100:
            lines[-1:] = [lines[-1].rstrip(), "    "]
        lines[-1] += text
    return "\n".join(lines) + ")"


def _shown(default):
    if isinstance(default, float):
        return f"{default:g}"
    return repr(default).replace("'", '"') if isinstance(default, str | int | tuple | None) else "..."


def _prose(thing):
    text = inspect.getdoc(thing).partition("\nAttributes:\n")[0].strip()
    return "\n\n".join(f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in text.split("\n\n"))
