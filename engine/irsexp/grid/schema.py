"""The JSON schema of a grid file, which gives editors completion, and the first grid of a new user."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from irsexp.errors import InputError
from irsexp.grid.draft import ZIP
from irsexp.grid.keys import RANGE_KEYS, TOP, all_keys, can_be_swept, choices
from irsexp.grid.plot import PLOT
from irsexp.grid.problems import as_toml
from irsexp.grid.toml_text import bundled_grid, bundled_names
from irsexp_tasks.catalog import INNER_TABLES, channels_table, default_task
from irsexp_tasks.keys import DeclaredKey, JsonSchema, keys_of, open_tables
from irsexp_tasks.point import OPTIONS

_OPTIONS = {"description": "Settings of your own task, solver or generator.", "type": "object"}


def schema_text() -> str:
    return json.dumps(grid_schema(), indent=2) + "\n"


def grid_schema() -> JsonSchema:
    """Describe the canonical spelling of a grid. The loader accepts more."""
    axes = _tree([key for key in all_keys().values() if can_be_swept(key)], _axis) | {OPTIONS: _OPTIONS}
    zipped = {"$ref": "#/definitions/zip"}
    channels = channels_table().model_json_schema(ref_template="#/definitions/{model}")
    link_tables = channels.pop("$defs")
    tables = {
        "scenario": _table(_fixed("scenario"), "The network."),
        "method": _table(_fixed("method"), "How each trial is solved."),
        **{name: _fixed(table)[name] for name, table in INNER_TABLES.items()},
        OPTIONS: _OPTIONS,
        "schemes": {
            "description": "Named sets of keys, which form one axis.",
            "type": "object",
            "additionalProperties": _table(_fixed("scenario") | _fixed("method") | {OPTIONS: _OPTIONS}, "One scheme."),
        },
        "sweep": _table(
            axes | {ZIP: {"anyOf": [zipped, {"type": "array", "items": zipped}]}}, "Every combination is a point."
        ),
        "precision": _table(_fixed("precision"), "Ends a point once its mean is known well enough."),
        PLOT: _fixed(PLOT)[PLOT],
        "channels": channels,
    }
    columns = {name: {"$ref": f"#/properties/sweep/properties/{name}"} for name in axes}
    bounds = _table({name: _value(key) for name, key in RANGE_KEYS.items()}, "Evenly spaced numbers.")
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "irsexp grid",
        **_table(_fixed(TOP) | tables, "A Monte Carlo study."),
        "definitions": {
            **link_tables,
            "zip": _table(columns, "Keys that move together, as one axis."),
            "range": bounds
            | {"required": ["start", "stop"], "oneOf": [{"required": ["step"]}, {"required": ["count"]}]},
        },
    }


def _table(properties: JsonSchema, description: str) -> JsonSchema:
    return {"description": description, "type": "object", "properties": properties, "additionalProperties": False}


def _fixed(table: str) -> JsonSchema:
    return _tree([key for key in all_keys().values() if key.table == table], _value)


def _tree(keys: list[DeclaredKey], describe: Callable[[DeclaredKey], JsonSchema]) -> JsonSchema:
    """TOML reads a dotted key as tables inside each other."""
    tree: JsonSchema = {}
    for key in keys:
        *tables, last = key.name.split(".")
        branch = tree
        for table in tables:
            branch = branch.setdefault(table, _table({}, f"The keys of {table}."))["properties"]
        branch[last] = describe(key)
    for table, model in default_task().tables.items():
        for name, kind in open_tables(model).items():
            if name in tree:
                own = _tree(list(keys_of(table, kind.further_table).values()), describe)
                tree[name]["patternProperties"] = {f"^{kind.further_name}$": _table(own, "A further table.")}
    return tree


def _value(key: DeclaredKey) -> JsonSchema:
    default = {} if key.field.is_required() or key.field.default is None else {"default": key.field.default}
    return {**_labels(key), **_portable(key), **default}


def _axis(key: DeclaredKey) -> JsonSchema:
    one = _portable(key)
    ranges = [{"$ref": "#/definitions/range"}] if key.schema["type"] in ("integer", "number") else []
    return {**_labels(key), "anyOf": [{"type": "array", "items": one, "minItems": 1}, one, *ranges]}


def _labels(key: DeclaredKey) -> JsonSchema:
    title = f"{key.field.title} ({key.unit})" if key.unit else key.field.title
    return {"title": title, "description": f"{title}. {key.field.description}"}


def _portable(key: DeclaredKey) -> JsonSchema:
    if "pattern" in key.schema:  # editors complete from a list, and read patterns in another dialect
        return {"anyOf": [{"enum": list(choices(key))}, {"type": "string", "pattern": ":"}]}
    return _in_draft_7(key.schema)


def _in_draft_7(schema: JsonSchema) -> JsonSchema:
    """Editors know this draft best. It has no `prefixItems`, and a position's coordinates are alike."""
    rest = {name: value for name, value in schema.items() if name != "prefixItems"}
    item = schema["prefixItems"][0] if "prefixItems" in schema else schema.get("items")
    return rest | {"items": _in_draft_7(item)} if item else rest


SCHEMA_FILE = "irsexp.schema.json"


def write_starter(path: Path, bundled_name: str | None = None) -> Path:
    """Write a commented grid, or a copy of a bundled one with the generator that it may have."""
    if bundled_name is None:
        return write_grid(path, _starter_text(path))
    if (source := bundled_grid(bundled_name)) is None:
        raise InputError(f"--from {bundled_name}: no such bundled grid. Choose one of: {', '.join(bundled_names())}.")
    module = source.with_suffix(".py")
    code, copy = module.read_text(encoding="utf-8") if module.exists() else "", path.with_name(module.name)
    if code and copy.exists() and copy.read_text(encoding="utf-8", errors="replace") != code:
        raise InputError(f"the grid needs {copy}, but another file has that name. Write the grid to another folder.")
    write_grid(path, source.read_text(encoding="utf-8"))
    if code and not copy.exists():
        _create(copy, code)
    return path


def write_grid(path: Path, text: str) -> Path:
    """Write a new grid at `path`, and the schema that it names unless that is there already."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        _create(path, f"#:schema ./{SCHEMA_FILE}\n{text}")
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is. Give another name: irsexp init other.toml") from None
    with suppress(FileExistsError):
        _create(path.with_name(SCHEMA_FILE), schema_text())
    return path


def _starter_text(path: Path) -> str:
    template = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    name = "".join(char if char.isprintable() else "-" for char in path.stem[:200])
    return re.sub('^name = "grid"', lambda _: f"name = {as_toml(name)}", template, flags=re.MULTILINE)


def _create(path: Path, text: str) -> None:
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()  # half a file would block the next attempt
        raise
