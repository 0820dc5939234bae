"""The keys of a grid file, as their declarations describe them, and what to say about a key that is none of them."""

import difflib
import re
from collections.abc import Iterable

from pydantic.fields import FieldInfo

from irsexp.grid.model import Precision, Range, Study
from irsexp.grid.plot import PLOT, PLOT_PREFIX, Plot
from irsexp_tasks import catalog
from irsexp_tasks.declared_keys import DeclaredKey, keys_of
from irsexp_tasks.point import OPTION_PREFIX, OPTIONS

TOP = ""
POINT_TABLES = (*catalog.TABLES, OPTIONS)  # those whose keys can be swept
TABLES = (*POINT_TABLES, "links", "sweep", "schemes", "precision", PLOT, "channels")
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


KEYS = {
    **keys_of(TOP, Study),
    **{name: key for table, model in catalog.TABLES.items() for name, key in keys_of(table, model).items()},
    **keys_of("precision", Precision),
    **keys_of(PLOT, Plot, PLOT_PREFIX),
}
RANGE_KEYS = keys_of("range", Range)
_INNER_TABLES = {OPTIONS, *(name.rsplit(".", cuts)[0] for name in KEYS for cuts in range(1, name.count(".") + 1))}


def find_key(typed: str) -> DeclaredKey | None:
    """Letter case counts only in the name of an option, which is the name of an argument in Python."""
    option = typed[len(OPTION_PREFIX) :]
    if typed.lower().startswith(OPTION_PREFIX) and option.isidentifier():
        return DeclaredKey(OPTION_PREFIX + option, OPTIONS, FieldInfo(default=None))
    return KEYS.get(typed.lower())


def is_inner_table(typed: str) -> bool:
    """Say whether a name is the first part of dotted keys, as `links.bs_to_irs` is."""
    return typed.lower() in _INNER_TABLES


def can_be_swept(key: DeclaredKey) -> bool:
    return key.table in POINT_TABLES


def home_of(key: DeclaredKey) -> str:
    return "at the top of the file, above the first table" if key.table == TOP else f"under [{key.table}]"


def advice_on_unknown(name: str, table: str | None) -> str:
    """Suggest the key that was meant. `table` is where it stands, or None for an override."""
    if name.lower().startswith(OPTION_PREFIX):
        return "an option is an argument of your function, so its name may have only letters, digits and _."
    if name.lower().startswith(PLOT_PREFIX):
        names = [each.removeprefix(PLOT_PREFIX) for each in KEYS if each.startswith(PLOT_PREFIX)]
        meant = closest(name[len(PLOT_PREFIX) :], names)
        return f"unknown key. {f'Did you mean {meant}? ' if meant else ''}[{PLOT}] takes: {', '.join(names)}."
    plain = re.sub(r"[\s-]+", "_", name[:100].lower())
    stem = _UNIT_SUFFIX.sub("", plain)
    same_stem = [key for key in KEYS.values() if key.unit and _UNIT_SUFFIX.sub("", key.name) == stem]
    if same_stem and plain not in KEYS:
        fault = "the unit is missing from the name" if stem == plain else "the unit in the name is wrong"
        choices = " or ".join(f"{key.name} with the value in {key.unit}" for key in same_stem)
        return f"{fault}. Write {choices}{_move(same_stem[0], table)}."
    meant = _SYNONYMS.get(stem) or closest(plain, KEYS if "." in plain else [each for each in KEYS if "." not in each])
    if meant:
        return f"unknown key. Did you mean {meant}{_move(KEYS[meant], table)}?"
    own = f"is written options.{plain} here" if table in (None, "sweep", "schemes") else "goes under [options]"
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
