"""The keys of a grid file, and how each one's value is read: lenient about spelling, strict about meaning."""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from irsexp.grid.model import Precision, Range, Study
from irsexp.grid.plot import PLOT, PLOT_PREFIX, Plot
from irsexp.grid.problems import RANGE_FORM, SHARE_FORM, Refusal, as_a_list, as_toml, shown
from irsexp.text import printable
from irsexp_base.settings import OPEN_CHOICE
from irsexp_tasks import catalog
from irsexp_tasks.columns import as_tuples, type_of_values
from irsexp_tasks.keys import DeclaredKey, JsonSchema, item_schema, keys_of
from irsexp_tasks.point import OPTION_PREFIX, OPTIONS

TOP = ""
POINT_TABLES = (*catalog.TABLES, OPTIONS)  # those whose keys can be swept
TABLES = (*POINT_TABLES, *catalog.INNER_TABLES, "sweep", "schemes", "precision", PLOT, "channels")
_UNIT_SUFFIX = re.compile(r"(_(db[mwi]?|[mk]?w|watts?|[kmg]?hz|[kcm]?m|meters|m?s|sec|[km]?bps|nats|lin|linear))+$")
_SYNONYMS = {
    **dict.fromkeys(("runs", "samples", "draws", "realizations", "max_trials"), "trials"),
    "timeout": "trial_timeout_s",
}
_ENGINE_KEYS = {**keys_of(TOP, Study), **keys_of("precision", Precision), **keys_of(PLOT, Plot, PLOT_PREFIX)}
RANGE_KEYS = keys_of("range", Range)


@cache
def all_keys() -> dict[str, DeclaredKey]:
    """Return the engine's keys and the task's. A grid that has none of the task's is read without them."""
    return {**keys_of(TOP, Study), **catalog.default_task().keys, **_ENGINE_KEYS}


def find_key(typed: str) -> DeclaredKey | None:
    """Letter case counts only in the name of an option, which is the name of an argument in Python."""
    option = typed[len(OPTION_PREFIX) :]
    if typed.lower().startswith(OPTION_PREFIX) and option.isidentifier():
        return DeclaredKey(OPTION_PREFIX + option, OPTIONS, FieldInfo(default=None))
    name = typed.lower()
    return _ENGINE_KEYS.get(name) or all_keys().get(name) or further_keys(name.rpartition(".")[0]).get(name)


def further_keys(typed_table: str) -> dict[str, DeclaredKey]:
    """Return the keys of a table whose name the user chooses, such as `receivers.eve`."""
    return catalog.default_task().further_keys(typed_table.lower()) if "." in typed_table else {}


def is_inner_table(typed: str) -> bool:
    """Say whether a name is the first part of dotted keys, as `links.bs_to_irs` is."""
    name = typed.lower()
    if name == OPTIONS or name.startswith(OPTION_PREFIX):
        return name == OPTIONS
    keys = _ENGINE_KEYS if name.partition(".")[0] == PLOT else all_keys()
    return any(key.startswith(f"{name}.") for key in keys) or bool(further_keys(name))


def can_be_swept(key: DeclaredKey) -> bool:
    return key.table in POINT_TABLES


def home_of(key: DeclaredKey) -> str:
    return "at the top of the file, above the first table" if key.table == TOP else f"under [{key.table}]"


def advice_on_unknown(name: str, table: str | None, given: Collection[str]) -> str:
    """Suggest the key that was meant. `table` is where it stands, or None for an override. The grid has `given` too."""
    takes_prefix = table in (None, "sweep", "schemes")
    if takes_prefix and OPTION_PREFIX + name in given:
        return f"unknown key. Did you mean {OPTION_PREFIX}{name}?"
    keys = all_keys() | further_keys(name.rpartition(".")[0])
    synonyms = {**_SYNONYMS, **catalog.default_task().synonyms}
    if name.lower().startswith(OPTION_PREFIX):
        return "an option is an argument of your function, so its name may have only letters, digits and _."
    if name.lower().startswith(PLOT_PREFIX):
        names = [each.removeprefix(PLOT_PREFIX) for each in keys if each.startswith(PLOT_PREFIX)]
        meant = closest(name[len(PLOT_PREFIX) :], names)
        return f"unknown key. {f'Did you mean {meant}? ' if meant else ''}[{PLOT}] takes: {', '.join(names)}."
    plain = re.sub(r"[\s-]+", "_", name[:100].lower())
    stem = _UNIT_SUFFIX.sub("", plain)
    if advice := catalog.default_task().advice_on_unknown(plain):
        return advice
    same_stem = [key for key in keys.values() if key.unit and _UNIT_SUFFIX.sub("", key.name) == stem]
    if same_stem and plain not in keys:
        fault = "the unit is missing from the name" if stem == plain else "the unit in the name is wrong"
        choices = " or ".join(f"{key.name} with the value in {key.unit}" for key in same_stem)
        return f"{fault}. Write {choices}{_move(same_stem[0], table)}."
    meant = synonyms.get(stem) or closest(plain, keys if "." in plain else [each for each in keys if "." not in each])
    if meant:
        return f"unknown key. Did you mean {meant}{_move(keys[meant], table)}?"
    own = f"is written options.{plain} here" if takes_prefix else "goes under [options]"
    return (
        "unknown key. Remove it, or choose one of those that `irsexp schema --format markdown` lists. "
        f"A setting of your own function {own}."
    )


def _move(key: DeclaredKey, table: str | None) -> str:
    return (
        ""
        if table in (None, key.table) or (table in ("sweep", "schemes") and can_be_swept(key))
        else f", {home_of(key)}"
    )


def closest(word: str, choices: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100].lower(), list(choices), n=1)), None)


_LARGEST_INTEGER = 2**63 - 1


def read_option(typed: object) -> Any:
    value = as_tuples(typed)
    if type_of_values([value]) is None:
        raise Refusal(
            f"{shown(typed)} is not allowed. Give a number, true or false, text, or a list of values of one type."
        )
    _check_numbers(value)
    return value


def _check_numbers(value: object) -> None:
    if isinstance(value, tuple):
        for item in value:
            _check_numbers(item)
    elif isinstance(value, float) and math.isnan(value):
        raise Refusal("nan is not allowed as the value of an option. Give a number.")
    elif isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
        raise Refusal(f"{shown(value)} is too large for a whole number. Write it like 1e20.")


_LARGEST_EXACT_FLOAT = 2**53
_LIMITS = {"exclusiveMinimum": "above", "minimum": "of at least", "maximum": "at most", "exclusiveMaximum": "below"}
_NOUNS = {"integer": "a whole number", "number": "a number", "boolean": "true or false", "string": "text"}


def read_value(key: DeclaredKey, typed: object) -> Any:
    """Return the value in its one canonical form."""
    if key.table == OPTIONS:
        return read_option(typed)
    value = _respelled(typed, key.schema, choices(key))
    if isinstance(value, str) and levels(key.schema) == 1 and item_schema(key.schema)["type"] == "string":
        value = (value,)
    if isinstance(value, tuple) and nesting(value) == levels(key.schema) - 1:
        value = (value,)  # one position where a list of them is expected
    try:
        value = key.adapter.validate_python(value, strict=True)
    except ValidationError:
        raise Refusal(f"{shown(typed)} is not allowed. {_hint(key, typed)}Give {allowed(key)}.") from None
    if key.name == "name" and printable(value) != value:
        raise Refusal(f"{shown(typed)} holds a line break or another control character. Remove it.")
    return value


def choices(key: DeclaredKey) -> tuple[str, ...]:
    """A key that may name a user's function lists its built-in values first in its pattern."""
    built_in = re.match(r"\^\(((?:[\w-]+\|)*)", key.schema.get("pattern", ""))
    return tuple(built_in[1].split("|")[:-1] if built_in else key.schema.get("enum", ()))


def allowed(key: DeclaredKey) -> str:
    """Describe the values that a key takes."""
    if "$comment" in key.schema:  # its own words, where JSON Schema has none
        return str(key.schema["$comment"])
    words = [*map(as_toml, choices(key)), *(['"module:function"'] if "pattern" in key.schema else [])]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]])) if words else _described(key.schema)


def key_levels(key: DeclaredKey) -> int:
    return 0 if key.table == OPTIONS else levels(key.schema)


def levels(schema: JsonSchema) -> int:
    """How many levels of lists one value has: 0 for a number, 1 for a position, 2 for a list of positions."""
    return 1 + levels(item_schema(schema)) if schema["type"] == "array" else 0


def nesting(value: object) -> int:
    return 1 + max(map(nesting, value), default=0) if isinstance(value, list | tuple) else 0


def _respelled(value: object, schema: JsonSchema, words: tuple[str, ...] = ()) -> object:
    if isinstance(value, list | tuple):
        return tuple(_respelled(item, item_schema(schema) if levels(schema) else schema) for item in value)
    if isinstance(value, float) and schema["type"] == "integer":
        return int(value) if value.is_integer() and abs(value) <= _LARGEST_EXACT_FLOAT else value
    if isinstance(value, str):
        return next((word for word in words if _letters(word) == _letters(value)), value.strip())
    return value


def _letters(word: str) -> str:
    return re.sub(r"[\s_‐-―-]", "", unicodedata.normalize("NFKC", word).lower()).replace("ised", "ized")


def _described(schema: JsonSchema) -> str:
    if "prefixItems" in schema:
        return f"[{', '.join('xyz'[: len(schema['prefixItems'])])}], each {_described(item_schema(schema))}"
    if levels(schema):
        count = f"{schema.get('minItems', 0)} to {schema['maxItems']} " if "maxItems" in schema else ""
        items = "positions" if levels(schema) > 1 else "values, each"
        return f"a list of {count}{items} {_described(item_schema(schema))}"
    noun = _NOUNS[schema["type"]]
    if "maxLength" in schema:
        return f"{noun} of at most {schema['maxLength']} characters"
    if "minimum" in schema and "maximum" in schema:
        return f"{noun} from {_bound(schema['minimum'])} to {_bound(schema['maximum'])}"
    limits = [f"{words} {_bound(schema[name])}" for name, words in _LIMITS.items() if name in schema]
    return f"{noun} {' and '.join(limits)}".strip()


def _bound(number: float) -> str:
    return f"{int(number):,}" if abs(number) >= 10_000 else as_toml(number)


def _hint(key: DeclaredKey, value: object) -> str:
    kind = key.schema["type"]
    if value == OPEN_CHOICE:
        return f"Replace {OPEN_CHOICE} with a value of your choice. "
    if (
        isinstance(value, str)
        and kind != "string"
        and can_be_swept(key)
        and re.fullmatch(r"[-+.\d\s]+(,[-+.\d\s]+)+", value)
    ):
        return f"To try several values, {as_a_list(key.name, value)}. Write decimals with a point, not a comma. "
    if isinstance(value, list | tuple | dict) and not levels(key.schema) and can_be_swept(key):
        return "To try several values, list them under [sweep], in one pair of brackets. "
    if isinstance(value, float) and not math.isfinite(value) and "$comment" not in key.schema:
        return "It must be finite. "
    if isinstance(value, float) and kind == "integer" and not value.is_integer():
        return "A count cannot be a fraction. "
    if isinstance(value, str) and can_be_swept(key) and re.search(r"\d\s*:\s*-?\d", value):
        return f"Write {RANGE_FORM}. "
    if isinstance(value, str) and choices(key) and "," in value:
        return "To try several values, list them in brackets, like [a, b]. "
    if isinstance(value, str) and "%" in value and kind == "number":
        return f"Write {SHARE_FORM}. "
    if isinstance(value, str) and (meant := closest(value, choices(key))):
        return f"Did you mean {as_toml(meant)}? "
    if isinstance(value, str) and kind != "string":
        return "Leave out quotes and units, and write decimals with a point. "
    return "Put it in quotes. " if kind == "string" and isinstance(value, int | float) and not choices(key) else ""
