"""Reads the value of one key: lenient about spelling, strict about meaning."""

import math
import re
import unicodedata
from typing import Any

from pydantic import ValidationError

from irs_core.channels.files.table import OPEN_CHOICE
from irsexp.grid.keys import can_be_swept, closest
from irsexp.grid.options import read_option
from irsexp.grid.problems import RANGE_FORM, SHARE_FORM, Refusal, as_a_list, as_toml, shown
from irsexp.text import printable
from irsexp_tasks.declared_keys import DeclaredKey, JsonSchema, item_schema
from irsexp_tasks.point import OPTIONS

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
    built_in = re.match(r"\^\(((?:\w+\|)*)", key.schema.get("pattern", ""))
    return tuple(built_in[1].split("|")[:-1] if built_in else key.schema.get("enum", ()))


def allowed(key: DeclaredKey) -> str:
    """Describe the values that a key takes."""
    if "$comment" in key.schema:  # its own words, where JSON Schema has none
        return str(key.schema["$comment"])
    words = [*map(as_toml, choices(key)), *(['"module:function"'] if "pattern" in key.schema else [])]
    return f"{', '.join(words[:-1])} or {words[-1]}" if words else _described(key.schema)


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
