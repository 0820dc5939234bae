"""The network of one point of a grid, and the presets that it can start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from irs_core.channels.group_keys import ReceiverTables
from irs_core.channels.keys import FileLinkTables, LinkTables, PropagationKeys
from irs_core.channels.laws import SOURCES, antennas_key, count_key
from irs_core.model.keys import ModelKeys
from irs_core.model.problem import Links, Problem
from irs_core.model.receivers import ByGroup, ReceiverGroup, all_groups, no_such_group, rows_of

MAX_ROWS = 8_192  # the antennas of all receivers together


@dataclass(frozen=True)
class Preset:
    summary: str
    values: Mapping[str, object]


PRESETS = {
    "paper": Preset("the paper's Table I, changed only where it cannot give the paper's results", {}),
    "paper-literal": Preset(
        "everything as printed; no draw can reach the energy threshold",
        {"energy_min_dbm": 0.0, "bs_irs_path_loss": True, "d2d_placement": "independent"},
    ),
    "hotspot": Preset(
        "users beside a large passive surface, with the base station obstructed",
        {
            "irs_elements": 128,
            "irs_positions_m": ((0.0, 60.0, 3.0),),
            "area_center_m": (10.0, 60.0),
            "area_side_m": 16.0,
            "bs_power_dbm": 30.0,
            "bs_irs_path_loss": True,
            "direct_loss_db": 30.0,
            "energy_min_dbm": -90.0,
            "d2d_distance_min_m": 1.0,
            "d2d_distance_max_m": 3.0,
        },
    ),
}


class Scenario(ModelKeys, PropagationKeys):
    """The keys of a grid's `[scenario]`. One that is left out takes its preset's value; the default preset is `paper`.

    >>> Scenario(preset="hotspot", bs_antennas=4).irs_elements
    128
    >>> Scenario(links={"bs_to_info": {"exponent": 3.5}}).links.bs_to_info.exponent
    3.5
    >>> Scenario(receivers={"eve": {"antennas": 2}}).rows["eve"]
    slice(7, 9, None)
    """

    receivers: ReceiverTables = ReceiverTables()
    channels: FileLinkTables = FileLinkTables()

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        return {**PRESETS[name].values, **given} if isinstance(name, str) and name in PRESETS else given

    @model_validator(mode="after")
    def _give_each_group_its_links(self) -> Self:
        groups = self.groups
        for prefix, tables in (("links", self.links), ("channels", self.channels)):
            for name, table in tables.further.items():
                if name.partition("_to_")[2] not in self.receivers.further:
                    key = ".".join([prefix, name, *sorted(table.model_fields_set)[:1]])
                    raise ValueError(f"{key}: {no_such_group(name, groups)}")
        if self.receivers.further:
            defaults: dict[str, Any] = {f"{each}_to_{name}": {} for name in self.receivers.further for each in SOURCES}
            self.__dict__["links"] = LinkTables.model_validate(defaults | dict(self.links))
        if (rows := self.row_count) > MAX_ROWS:
            name = max(groups.values(), key=lambda group: group.count * group.antennas).name
            raise ValueError(
                f"{count_key(name)} or {antennas_key(name)} is too large: all receivers together have {rows:,} "
                f"antennas, and the limit is {MAX_ROWS:,}"
            )
        return self

    @property
    def groups(self) -> ByGroup[ReceiverGroup]:
        """The `count` and the `antennas` of each group of receivers, by its name, as in a `Problem`."""
        return all_groups(self, self._further_groups())

    @property
    def rows(self) -> ByGroup[slice]:
        """The slice of each group's rows, by its name. Further groups follow in the order of their names."""
        return rows_of(self.groups.values())

    @property
    def row_count(self) -> int:
        return sum(group.count * group.antennas for group in self.groups.values())

    def _further_groups(self) -> tuple[ReceiverGroup, ...]:
        return tuple(ReceiverGroup(name, each.count, each.antennas) for name, each in self.receivers.further.items())

    def problem_keywords(self) -> dict[str, Any]:
        return super().problem_keywords() | {"receivers": self._further_groups()}

    def problem(self, links: Links) -> Problem:
        """Join channels with this scenario's users, budgets and thresholds."""
        return Problem(*links, **self.problem_keywords())
