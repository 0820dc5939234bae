"""The keys of the tables `[receivers.NAME]`: further groups of receivers, and what a built-in group has of its own."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from irs_core.channels.keys import (
    COORDINATE,
    LENGTH,
    MAX_RECEIVER_ANTENNAS,
    SIGHT,
    SPACING,
    AreaShape,
    Axis,
    Coordinate,
    Length,
    PlacementKeys,
    Position,
    area_setting,
    groups_in_area,
    left_out,
    placed,
    some_link,
)
from irs_core.channels.laws import antenna_count, antennas_key
from irs_core.model.receivers import GROUP_NAME, name_fault
from irsexp_base.settings import Need, OpenTables, Settings, setting

MAX_RECEIVERS = 1_024  # in one further group


def _own_area(key: str, shape: str | None = None, **limits: Any) -> Any:
    """Declare a group's own form of an area key of `[scenario]`."""

    def needs(group: str) -> list[Need]:
        has_shape = Need(f'area_shape = "{shape}"', lambda values: area_setting(values, group, "area_shape") == shape)
        return [
            *placed(group),
            Need("a group whose positions are not fixed", lambda values: group in groups_in_area(values)),
            *([has_shape] if shape else []),
            *([left_out(*(f"receivers.{group}.area_{axis}_m" for axis in "xy"))] if key == "area_center_m" else []),
        ]

    shared: Any = PlacementKeys.model_fields[key]
    description = f"It replaces `{key}` of `[scenario]` for this group."
    return setting(None, shared.title, shared.json_schema_extra["unit"], description, needs=needs, **limits)


class AreaTable(Settings):
    """The keys of `[receivers.energy]`. One that is left out has the value that it has in `[scenario]`."""

    area_shape: AreaShape | None = _own_area("area_shape")
    area_center_m: tuple[Coordinate, Coordinate] | None = _own_area("area_center_m")
    area_x_m: float | None = _own_area("area_x_m", **COORDINATE)
    area_y_m: float | None = _own_area("area_y_m", **COORDINATE)
    area_side_m: float | None = _own_area("area_side_m", "square", **LENGTH)
    area_size_m: tuple[Length, Length] | None = _own_area("area_size_m", "rectangle")
    area_radius_m: float | None = _own_area("area_radius_m", "disc", **LENGTH)
    user_height_m: float | None = _own_area("user_height_m", **COORDINATE)


def _has_array(group: str) -> list[Need]:
    return [
        Need(f"{antennas_key(group)} above 1", lambda values: antenna_count(values, group) > 1),
        Need(SIGHT.replace("bs_to_irs", f"irs_to_{group}"), some_link(group, lambda law: law.has_array_response)),
    ]


class ArrayTable(AreaTable):
    """The keys of `[receivers.info]`."""

    axis: Axis = setting("x", "Receiver axis", "", "Axis along which a receiver's antennas lie.", needs=_has_array)
    spacing_wavelengths: float = setting(
        0.5,
        "Antenna spacing",
        "wavelengths",
        "Distance between a receiver's neighbouring antennas.",
        needs=_has_array,
        **SPACING,
    )


def _coordinate(axis: str) -> Any:
    description = f"It replaces the {axis} of the first receiver in `positions_m`, so that you can sweep it."
    return setting(None, f"Receiver {axis}", "m", description, needs=placed, **COORDINATE)


class GroupTable(ArrayTable):
    """The keys of a further group."""

    # Its default is no value, so that a group always counts in a point's id.
    count: int | None = setting(
        None, "Receivers", "", "The number of receivers. Default: one for each position, or 1.", ge=0, le=MAX_RECEIVERS
    )
    antennas: int = setting(1, "Antennas", "", "The antennas of each receiver.", ge=1, le=MAX_RECEIVER_ANTENNAS)
    positions_m: tuple[Position, ...] | None = setting(
        None,
        "Positions",
        "m",
        "A fixed [x, y, z] for each receiver. If this is left out, they stand at random in the area.",
        needs=placed,
        min_length=1,
        max_length=MAX_RECEIVERS,
    )
    x_m: float | None = _coordinate("x")
    y_m: float | None = _coordinate("y")
    z_m: float | None = _coordinate("z")

    @model_validator(mode="after")
    def _resolve_count(self) -> Self:
        if self.count is None:
            self.__dict__["count"] = len(self.positions_m) if self.positions_m else 1
        return self


class ReceiverTables(OpenTables):
    further_table: ClassVar = GroupTable
    further_name: ClassVar = GROUP_NAME
    __pydantic_extra__: dict[str, GroupTable] = Field(init=False)

    info: ArrayTable = ArrayTable()
    energy: AreaTable = AreaTable()

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        for name, table in self.further.items():
            prefix, positions = f"receivers.{name}.", table.positions_m
            if fault := name_fault(name):
                raise ValueError(f"{prefix}{min(table.model_fields_set, default='count')}: {fault}")
            if positions and table.count > len(positions):
                raise ValueError(f"{prefix}count is {table.count}: give that many positions in {prefix}positions_m")
            for key in ("x_m", "y_m", "z_m"):
                if getattr(table, key) is not None and not positions:
                    raise ValueError(
                        f"{prefix}{key} moves a receiver with a fixed position: give {prefix}positions_m too. "
                        f"To move receivers that are placed at random, use {prefix}area_x_m or {prefix}area_y_m"
                    )
        return self
