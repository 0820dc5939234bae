"""Turns the declarations of a `Settings` table into keys with dotted names, and its values into flat ones."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from pydantic.fields import FieldInfo

from irsexp_base.settings import Declaration, OpenTables, Settings, Values, needs_of
from irsexp_tasks.columns import LIST_OF, Key

JsonSchema = dict[str, Any]

_TYPES = {"number": "float", "integer": "integer", "boolean": "boolean", "string": "text"}


@dataclass(frozen=True, eq=False)
class DeclaredKey:
    name: str
    table: str
    field: FieldInfo

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.field.rebuild_annotation(), config=ConfigDict(allow_inf_nan=False))

    @cached_property
    def schema(self) -> JsonSchema:
        """Describe one value. That an optional key may be left out is no part of this."""
        schema = self.adapter.json_schema()
        forms = [form for form in schema.pop("anyOf", []) if form.get("type") != "null"]
        return schema | (forms[0] if forms else {})

    @cached_property
    def declaration(self) -> Declaration:
        found = (each for each in self.field.metadata if isinstance(each, Declaration))
        return next(found, Declaration((), None, {}))

    @property
    def unit(self) -> str:
        extra = self.field.json_schema_extra
        return str(extra["unit"]) if isinstance(extra, dict) else ""

    @cached_property
    def record(self) -> Key:
        inner = self.name.split(".")[1:-1]  # the same label serves each of several inner tables
        return Key(
            name=self.name,
            type=_type_of(self.schema),
            label=", ".join([self.field.title or self.name, *inner]),
            unit=self.unit,
            table=self.table,
            default=self.field.default,
            words=tuple(self.declaration.words.items()),
        )

    def unmet_needs(self, values: Values, given: Collection[str] = ()) -> list[str]:
        """Say what would give the key an effect at this point; nothing, if it has one."""
        needs = needs_of(self.field, self.name)
        return [need.remedy for need in needs if need.unless_given in given or not need.is_met(values)]

    def value_when_absent(self, values: Values) -> Any:
        """Return the value that stands for results which were stored before this key existed."""
        released = self.declaration.released
        return released(values) if released else self.field.default


@cache
def keys_of(table: str, model: type[Settings], prefix: str = "") -> dict[str, DeclaredKey]:
    keys: dict[str, DeclaredKey] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            keys |= keys_of(table, field.annotation, f"{prefix}{name}.")
        else:
            keys[prefix + name] = DeclaredKey(prefix + name, table, field)
    return keys


def open_tables(model: type[Settings]) -> dict[str, type[OpenTables]]:
    """Return the inner tables that take further tables, whose names the user chooses."""
    kinds = {name: field.annotation for name, field in model.model_fields.items()}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, OpenTables)}


@lru_cache(maxsize=1024)
def further_keys(table: str, model: type[Settings], path: str) -> dict[str, DeclaredKey]:
    """Return the keys of a further table such as `receivers.eve`; or none, if there can be no such table."""
    outer, _, name = path.partition(".")
    kind = open_tables(model).get(outer)
    if kind is None or name in kind.model_fields or not re.fullmatch(kind.further_name, name):
        return {}
    return keys_of(table, kind.further_table, f"{path}.")


def key_of(table: str, model: type[Settings], name: str) -> DeclaredKey | None:
    return keys_of(table, model).get(name) or further_keys(table, model, name.rpartition(".")[0]).get(name)


def nested(values: Values) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for name, value in values.items():
        *tables, last = name.split(".")
        branch = tree
        for table in tables:
            branch = branch.setdefault(table, {})
        branch[last] = value
    return tree


def item_schema(schema: JsonSchema) -> JsonSchema:
    item: JsonSchema = schema["prefixItems"][0] if "prefixItems" in schema else schema["items"]
    return item


def _type_of(schema: JsonSchema) -> str:
    return LIST_OF + _type_of(item_schema(schema)) if schema["type"] == "array" else _TYPES[schema["type"]]
