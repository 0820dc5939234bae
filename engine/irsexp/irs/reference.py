"""The reference of every key and limit, in Markdown."""

from pydantic.fields import FieldInfo

from irs_core.channels.files.table import ChannelsTable, ImaginaryPart, LinkFile, PathGain
from irs_core.channels.keys import MAX_ELEMENTS, ArrayKeys, NetworkKeys, PlacementKeys, PropagationKeys
from irs_core.channels.scenario import PRESETS, Scenario
from irsexp.grid import model
from irsexp.grid.keys import RANGE_KEYS, TOP, all_keys, allowed, further_keys
from irsexp.grid.plot import PLOT
from irsexp.grid.problems import as_toml
from irsexp.text import Table, markdown_lines
from irsexp_base.settings import Settings
from irsexp_tasks.irs.network import CHANNEL_ENTRIES, MAX_CHANNEL_ENTRIES
from irsexp_tasks.keys import DeclaredKey

_KEYS = all_keys().values()
_WITHOUT_DEFAULT = ("name", "description", "metric", "step", "count")
_SCENARIO_GROUPS: dict[str, type[Settings]] = {
    "sizes and budgets": NetworkKeys,
    "positions": PlacementKeys,
    "arrays": ArrayKeys,
    "path loss and fading": PropagationKeys,
    "objectives and hardware": Scenario,
}


def reference_text() -> str:
    tables = [
        _keys_table("Top of the file", [key for key in _KEYS if key.table == TOP]),
        *_scenario_tables(),
        *(
            _keys_table(f"`[{table}]`", [key for key in _KEYS if key.table == table and "." not in key.name])
            for table in ("method", "precision")
        ),
        _keys_table(
            "`[links.NAME]`, shown for one link",
            [key for key in _KEYS if key.name.startswith("links.bs_to_info.")],
        ),
        _keys_table("`[receivers.NAME]`, shown for a group `eve`", list(further_keys("receivers.eve").values())),
        _keys_table("`[plot]`", [key for key in _KEYS if key.table == PLOT]),
        _keys_table("A range", list(RANGE_KEYS.values())),
        _channels_table("`[channels]`", ChannelsTable),
        _channels_table("A link in `[channels]`", LinkFile),
        _channels_table("A link's `path_gain`", PathGain),
        _channels_table("A link's `imaginary`, as a table", ImaginaryPart),
        _presets_table(),
        _limits_table(),
    ]
    return "\n".join("\n".join([f"### {table.title}", "", *markdown_lines(table), ""]) for table in tables)


def _scenario_tables() -> list[Table]:
    """A group inherits the keys of those before it, so each key goes to the first group that has it."""
    left, tables = {key.name: key for key in _KEYS if key.table == "scenario" and "." not in key.name}, []
    for topic, group in _SCENARIO_GROUPS.items():
        keys = [left.pop(name) for name in group.model_fields if name in left]
        tables.append(_keys_table(f"`[scenario]`: {topic}", keys))
    return tables


def _keys_table(title: str, keys: list[DeclaredKey]) -> Table:
    rows = [[f"`{key.name}`", _default(key.name, key.field), allowed(key), key.field.description or ""] for key in keys]
    return Table(title, ["Key", "Default", "Values", "Meaning"], rows)


def _channels_table(title: str, model: type[Settings]) -> Table:
    rows = [[f"`{name}`", _default(name, field), field.description or ""] for name, field in model.model_fields.items()]
    return Table(title, ["Key", "Default", "Meaning"], rows)


def _default(name: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if name in _WITHOUT_DEFAULT or field.default in (None, {}) else f"`{as_toml(field.default)}`"


def _presets_table() -> Table:
    rows = [
        [f"`{name}`", preset.summary, ", ".join(f"`{key} = {as_toml(value)}`" for key, value in preset.values.items())]
        for name, preset in PRESETS.items()
    ]
    return Table("Presets", ["Preset", "What it is", "Changes to the defaults"], rows)


def _limits_table() -> Table:
    rows = {
        "Bytes in a grid file": model.MAX_FILE_BYTES,
        "Points": model.MAX_POINTS,
        "Trials at a point": model.MAX_TRIALS,
        "Trials in all": model.MAX_TOTAL_TRIALS,
        "Elements of all surfaces together": MAX_ELEMENTS,
        CHANNEL_ENTRIES: MAX_CHANNEL_ENTRIES,
    }
    return Table("Limits", ["What", "At most"], [[what, f"{limit:,}"] for what, limit in rows.items()])
