"""The keys of a grid file, as their declarations describe them, and what to say about a key that is none of them."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from pydantic.fields import FieldInfo

from irs_core.channels.scenario import Scenario
from irs_core.settings import Settings
from irs_core.solvers.registry import AnyMethod
from irsexp.grid.model import Precision, Range, Study

JsonSchema = dict[str, Any]

TOP = ""
TABLES = ("scenario", "method", "sweep", "precision", "channels")
_UNIT_SUFFIX = re.compile(r"(_(db[mwi]?|[mk]?w|watts?|[kmg]?hz|[kcm]?m|meters|m?s|sec|[km]?bps|nats|lin|linear))+$")
# What the paper and other tools call some keys.
_SYNONYMS = {
    **dict.fromkeys(("n", "elements"), "irs_elements"),
    **dict.fromkeys(("m", "antennas"), "bs_antennas"),
    **dict.fromkeys(("k", "pairs"), "d2d_pairs"),
    **dict.fromkeys(("runs", "samples", "draws", "realizations", "max_trials"), "trials"),
    **dict.fromkeys(("max_iterations", "max_iter", "iterations"), "max_rounds"),
    "users": "info_users",
    "power": "bs_power_dbm",
    "e_min": "energy_min_dbm",
    "algorithm": "solver",
    "timeout": "trial_timeout_s",
}


@dataclass(frozen=True)
class Key:
    name: str
    table: str
    field: FieldInfo

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.field.rebuild_annotation(), config=ConfigDict(allow_inf_nan=False))

    @cached_property
    def schema(self) -> JsonSchema:
        return self.adapter.json_schema()

    @property
    def unit(self) -> str:
        extra = self.field.json_schema_extra
        return str(extra["unit"]) if isinstance(extra, dict) else ""

    @property
    def can_be_swept(self) -> bool:
        return self.table in ("scenario", "method")

    @property
    def home(self) -> str:
        return "at the top of the file, above the first table" if self.table == TOP else f"under [{self.table}]"


def _keys_of(table: str, model: type[Settings]) -> dict[str, Key]:
    return {name: Key(name, table, field) for name, field in model.model_fields.items()}


KEYS = {
    **_keys_of(TOP, Study),
    **_keys_of("scenario", Scenario),
    **_keys_of("method", AnyMethod),
    **_keys_of("precision", Precision),
}
RANGE_KEYS = _keys_of("range", Range)


def advice_on_unknown(name: str, table: str | None) -> str:
    """Suggest the key that was meant. `table` is where it stands, or None for an override."""
    plain = re.sub(r"[\s-]+", "_", name[:100].lower())
    stem = _UNIT_SUFFIX.sub("", plain)
    same_stem = [key for key in KEYS.values() if key.unit and _UNIT_SUFFIX.sub("", key.name) == stem]
    if same_stem and plain not in KEYS:
        fault = "the unit is missing from the name" if stem == plain else "the unit in the name is wrong"
        choices = " or ".join(f"{key.name} with the value in {key.unit}" for key in same_stem)
        return f"{fault}. Write {choices}{_move(same_stem[0], table)}."
    meant = _SYNONYMS.get(stem) or closest(plain, KEYS)
    if meant:
        return f"unknown key. Did you mean {meant}{_move(KEYS[meant], table)}?"
    return "unknown key. Remove it, or choose one of those that `irsexp schema --format markdown` lists."


def _move(key: Key, table: str | None) -> str:
    return "" if table in (None, key.table) or (table == "sweep" and key.can_be_swept) else f", {key.home}"


def closest(word: str, choices: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100].lower(), list(choices), n=1)), None)
