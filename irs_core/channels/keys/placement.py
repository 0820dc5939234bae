"""The keys that say where everybody stands."""

from typing import Any, Literal, Self

from pydantic import model_validator

from irs_core.channels.keys.network import (
    COORDINATE,
    HAS_PHASES,
    LENGTH,
    MAX_ELEMENTS,
    MAX_ENERGY_USERS,
    MAX_INFO_USERS,
    MAX_PAIRS,
    MAX_SURFACES,
    PLACED_LINK,
    Coordinate,
    Length,
    NetworkKeys,
    Position,
    equal_to,
    left_out,
    placed,
    position_matters,
)
from irs_core.channels.laws import NOUNS, RECEIVERS, Node, node_count
from irsexp_base.settings import Need, Values, setting

_COUNT_KEYS = {
    "irs_positions_m": "irs_surfaces",
    "info_positions_m": "info_users",
    "energy_positions_m": "energy_users",
    "d2d_tx_positions_m": "d2d_pairs",
    "d2d_rx_positions_m": "d2d_pairs",
}


def groups_in_area(values: Values) -> list[Node]:
    """Return the groups of users that are placed at random in the area."""
    is_random = {
        "info": values["info_positions_m"] is None,
        "energy": values["energy_positions_m"] is None,
        "d2d": values["d2d_tx_positions_m"] is None
        or (values["d2d_rx_positions_m"] is None and values["d2d_placement"] == "independent"),
    }
    return [group for group in RECEIVERS if is_random[group] and node_count(values, group)]


_AREA = [
    Need("users whose positions are not fixed", lambda values: bool(groups_in_area(values))),
    Need(PLACED_LINK, lambda values: any(position_matters(values, group) for group in groups_in_area(values))),
]
_RANDOM_D2D_RECEIVERS = [*placed("d2d"), left_out("d2d_rx_positions_m")]
_NEARBY = [*_RANDOM_D2D_RECEIVERS, equal_to("d2d_placement", "nearby")]
_ELEMENTS = Need("irs_elements above 0", lambda values: values["irs_elements"] > 0)


def _fixed_positions(node: Node, label: str, who: str, count_key: str, most: int) -> Any:
    description = f"A fixed [x, y, z] for each {who}. You may then leave out `{count_key}`."
    return setting(None, label, "m", description, needs=placed(node), min_length=1, max_length=most)


def _coordinate(node: Node, axis: str) -> Any:
    noun = NOUNS[node]
    description = f"It replaces the {axis} of the first {noun} in `{node}_positions_m`, so that you can sweep it."
    return setting(None, f"{noun.capitalize()} {axis}", "m", description, needs=placed(node), **COORDINATE)


def _area_coordinate(axis: str) -> Any:
    description = f"It replaces the {axis} in `area_center_m`, so that you can sweep it."
    return setting(None, f"Area centre {axis}", "m", description, needs=_AREA, **COORDINATE)


class PlacementKeys(NetworkKeys):
    bs_position_m: Position = setting(
        (40.0, 0.0, 25.0), "BS position", "m", "The position of the base station.", needs=placed("bs")
    )
    irs_positions_m: tuple[Position, ...] = setting(
        ((0.0, 60.0, 40.0),),
        "Surface positions",
        "m",
        "The position of each surface.",
        needs=[
            Need(
                "a second surface, or a coordinate that irs_x_m, irs_y_m and irs_z_m do not replace",
                lambda values: values["irs_surfaces"] != 1 or any(values[f"irs_{axis}_m"] is None for axis in "xyz"),
            ),
            # The list also gives the number of surfaces, whatever the links are.
            Need(
                f"a surface with {PLACED_LINK}",
                lambda values: position_matters(values, "irs") or node_count(values, "irs") > values["irs_elements"],
            ),
        ],
        min_length=1,
        max_length=MAX_SURFACES,
    )
    irs_surfaces: int = setting(
        1,
        "Surfaces",
        "",
        "How many of `irs_positions_m` are used. Default: all of them.",
        needs=[_ELEMENTS, HAS_PHASES],
        ge=0,
        le=MAX_SURFACES,
    )
    irs_x_m: float | None = _coordinate("irs", "x")
    irs_y_m: float | None = _coordinate("irs", "y")
    irs_z_m: float | None = _coordinate("irs", "z")

    area_shape: Literal["square", "rectangle", "disc"] = setting(
        "square", "Area shape", "", "The shape of the flat area in which users are placed at random.", needs=_AREA
    )
    area_center_m: tuple[Coordinate, Coordinate] = setting(
        (60.0, 60.0),
        "Area centre",
        "m",
        "The centre of the area.",
        needs=[*_AREA, left_out("area_x_m", "area_y_m")],
    )
    area_x_m: float | None = _area_coordinate("x")
    area_y_m: float | None = _area_coordinate("y")
    area_side_m: float = setting(
        120.0, "Area side", "m", "Side of a `square` area.", needs=[*_AREA, equal_to("area_shape", "square")], **LENGTH
    )
    area_size_m: tuple[Length, Length] = setting(
        (120.0, 120.0),
        "Area size",
        "m",
        "Lengths of a `rectangle` along x and along y.",
        needs=[*_AREA, equal_to("area_shape", "rectangle")],
    )
    area_radius_m: float = setting(
        60.0, "Area radius", "m", "Radius of a `disc`.", needs=[*_AREA, equal_to("area_shape", "disc")], **LENGTH
    )
    user_height_m: float = setting(
        0.0, "User height", "m", "The height z of the users in the area.", needs=_AREA, **COORDINATE
    )

    info_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "info", "Information users' positions", "information user", "info_users", MAX_INFO_USERS
    )
    info_x_m: float | None = _coordinate("info", "x")
    info_y_m: float | None = _coordinate("info", "y")
    info_z_m: float | None = _coordinate("info", "z")
    energy_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "energy", "Energy users' positions", "energy user", "energy_users", MAX_ENERGY_USERS
    )
    energy_x_m: float | None = _coordinate("energy", "x")
    energy_y_m: float | None = _coordinate("energy", "y")
    energy_z_m: float | None = _coordinate("energy", "z")
    d2d_tx_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "d2d", "D2D transmitters' positions", "D2D transmitter", "d2d_pairs", MAX_PAIRS
    )
    d2d_rx_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "d2d", "D2D receivers' positions", "D2D receiver", "d2d_pairs", MAX_PAIRS
    )
    d2d_placement: Literal["nearby", "independent"] = setting(
        "nearby",
        "D2D placement",
        "",
        "Whether a D2D receiver stands near its transmitter or anywhere in the area.",
        needs=_RANDOM_D2D_RECEIVERS,
    )
    d2d_distance_min_m: float = setting(
        5.0, "Least D2D distance", "m", "The least distance within a `nearby` pair.", needs=_NEARBY, **LENGTH
    )
    d2d_distance_max_m: float = setting(
        20.0, "Greatest D2D distance", "m", "The greatest distance within a `nearby` pair.", needs=_NEARBY, **LENGTH
    )

    @model_validator(mode="after")
    def _count_positions(self) -> Self:
        senders, partners = self.d2d_tx_positions_m, self.d2d_rx_positions_m
        if senders and partners and len(senders) != len(partners):
            raise ValueError("d2d_tx_positions_m and d2d_rx_positions_m differ in length: give both ends of each pair")
        for positions_key, count_key in _COUNT_KEYS.items():
            if (positions := getattr(self, positions_key)) is None:
                continue
            if count_key not in self.model_fields_set:
                self.__dict__[count_key] = len(positions)
            if (count := getattr(self, count_key)) > len(positions):
                raise ValueError(f"{count_key} is {count}: give that many positions in {positions_key}")
        return self

    @model_validator(mode="after")
    def _refuse_contradictory_placement(self) -> Self:
        if self.total_elements > MAX_ELEMENTS:
            raise ValueError(f"irs_elements: all surfaces together may have at most {MAX_ELEMENTS} elements")
        if self.d2d_distance_min_m > self.d2d_distance_max_m:
            raise ValueError("d2d_distance_min_m is above d2d_distance_max_m: lower the one or raise the other")
        for group in ("info", "energy"):
            for key in (f"{group}_{axis}_m" for axis in "xyz"):
                if getattr(self, key) is not None and getattr(self, f"{group}_positions_m") is None:
                    raise ValueError(
                        f"{key} moves a user with a fixed position: give {group}_positions_m too. "
                        "To move users who are placed at random, use area_x_m, area_y_m or user_height_m"
                    )
        return self

    @property
    def total_elements(self) -> int:
        return self.irs_elements * self.irs_surfaces
