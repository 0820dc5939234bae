"""The keys of `[scenario]` that describe the network. Each group inherits the one before it, and follows its needs."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from irs_core.channels.laws import (
    BS_TO_IRS,
    NOUNS,
    Law,
    LinkKind,
    Node,
    antenna_count,
    count_key,
    group_names,
    laws_in_use,
    node_count,
)
from irs_core.model.keys import HARVESTS, HAS_ENERGY_USERS, HAS_SURFACE, LEVEL, LINEAR_HARVEST, equal_to
from irs_core.model.receivers import GROUP_NAME
from irs_core.units import db_from_ratio
from irsexp_base.settings import Need, OpenTables, Settings, Values, setting

MAX_ELEMENTS = 65_536
MAX_CORRELATED_ELEMENTS = 4_096  # the factor of the correlation matrix then takes 128 MiB
MAX_SURFACES = 64
MAX_INFO_USERS = 128
MAX_ENERGY_USERS = 64
MAX_PAIRS = 128
MAX_RECEIVER_ANTENNAS = 256

LINK_NAME = f"(bs|irs|d2d)_to_{GROUP_NAME}"
FILE_LINK_NAME = f"(bs|irs|d2d|bs_via_irs)_to_{GROUP_NAME}"

LENGTH: dict[str, Any] = {"ge": 0, "le": 1e6}
COORDINATE: dict[str, Any] = {"ge": -1e6, "le": 1e6}
EXPONENT: dict[str, Any] = {"ge": 0, "le": 10}
GAIN: dict[str, Any] = {"ge": -400, "le": 400}
_ANTENNA_GAIN: dict[str, Any] = {"ge": -100, "le": 100}
SPACING: dict[str, Any] = {"gt": 0, "le": 100}

Axis = Literal["x", "y", "z"]
AreaShape = Literal["square", "rectangle", "disc"]
Coordinate = Annotated[float, Field(**COORDINATE)]
Length = Annotated[float, Field(**LENGTH)]
Position = tuple[Coordinate, Coordinate, Coordinate]


HAS_PAIRS = Need("d2d_pairs above 0", lambda values: values["d2d_pairs"] > 0)
HAS_PHASES = Need('phases other than "none"', lambda values: values.get("phases") != "none")
_BUILT_IN_NODES = {"bs": [], "info": [], "irs": [HAS_SURFACE], "energy": [HAS_ENERGY_USERS], "d2d": [HAS_PAIRS]}


def is_there(node: Node) -> list[Need]:
    counted = Need(f"{count_key(node)} above 0", lambda values: node_count(values, node) > 0)
    return _BUILT_IN_NODES.get(node, [counted])


def left_out(*keys: str) -> Need:
    """The optional keys are not all given; together they would take the place of the key that has this need."""
    return Need(f"{' or '.join(keys)} left out", lambda values: any(values.get(key) is None for key in keys))


def inherited(key: str, remedy: str) -> Need:
    """Some link takes this key of `[scenario]`, having none of its own in its place."""
    return Need(remedy, lambda values: any(key in law.inherited for law in laws_in_use(values).values()))


def some_link(node: Node, holds: Callable[[Law], bool]) -> Callable[[Values], bool]:
    return lambda values: any(
        holds(law) for link, law in laws_in_use(values).items() if node in (link.source, link.target)
    )


def position_matters(values: Values, node: Node) -> bool:
    """A position acts through a link's length, or through its direction as an array of several ports sees it."""

    def ports(end: Node) -> int:
        return int({"bs": values["bs_antennas"], "irs": values["irs_elements"]}.get(end, antenna_count(values, end)))

    return any(
        law.exponent > 0 or law.is_spherical or (law.has_array_response and ports(link.source) * ports(link.target) > 1)
        for link, law in laws_in_use(values).items()
        if node in (link.source, link.target)
    )


PLACED_LINK = "a link that depends on positions (a distance law in place of gain_db, or a line of sight)"


def placed(node: Node) -> list[Need]:
    return [*is_there(node), Need(PLACED_LINK, lambda values: position_matters(values, node))]


_SURFACES = Need("irs_surfaces above 0", lambda values: values["irs_surfaces"] > 0)
_NOISE_DENSITY = Need("noise_dbm_hz in place of noise_dbm", lambda values: True, unless_given="noise_dbm")


class NetworkKeys(Settings):
    """Sizes, budgets, thresholds and noise."""

    preset: Literal["paper", "paper-literal", "hotspot"] = setting(
        "paper", "Preset", "", "The set of values for the keys that are left out."
    )

    bs_antennas: int = setting(
        6, "BS antennas", "", "The number of antennas at the base station (BS), M.", ge=1, le=1024
    )
    irs_elements: int = setting(
        10,
        "Surface elements",
        "",
        "The number of elements of each surface, N.",
        needs=[_SURFACES, HAS_PHASES],
        ge=0,
        le=MAX_ELEMENTS,
    )
    info_users: int = setting(
        2, "Information users", "", "The number of users who receive data.", ge=1, le=MAX_INFO_USERS
    )
    user_antennas: int = setting(
        1, "User antennas", "", "The number of antennas of each information user.", ge=1, le=MAX_RECEIVER_ANTENNAS
    )
    energy_users: int = setting(
        2, "Energy users", "", "The number of users who harvest energy.", ge=0, le=MAX_ENERGY_USERS
    )
    d2d_pairs: int = setting(3, "D2D pairs", "", "The number of device-to-device (D2D) pairs, K.", ge=0, le=MAX_PAIRS)

    bs_power_dbm: float = setting(20.0, "BS power", "dBm", "The power budget of the base station.", **LEVEL)
    d2d_power_dbm: float = setting(
        20.0, "D2D power", "dBm", "The power budget of each D2D transmitter.", needs=[HAS_PAIRS], **LEVEL
    )
    energy_min_dbm: float = setting(
        -70.0,
        "Energy threshold",
        "dBm",
        "The least power that each energy user must harvest, averaged over time.",
        needs=[HARVESTS],
        **LEVEL,
    )
    d2d_rate_min_bps_hz: float = setting(
        0.4, "D2D threshold", "bps/Hz", "The least rate that each D2D pair must reach.", needs=[HAS_PAIRS], ge=0, le=100
    )
    harvest_efficiency: float = setting(
        0.5,
        "Harvest efficiency",
        "",
        "The share of the received power that a linear harvester keeps.",
        needs=[HARVESTS, LINEAR_HARVEST],
        gt=0,
        le=1,
    )
    bandwidth_hz: float = setting(
        10e6, "Bandwidth", "Hz", "The bandwidth. It only sets the noise power.", needs=[_NOISE_DENSITY], ge=1, le=1e12
    )
    noise_dbm_hz: float = setting(-174.0, "Noise density", "dBm/Hz", "The noise power in each hertz.", ge=-420, le=300)
    noise_dbm: float = setting(
        -104.0, "Noise", "dBm", "The total noise power at each receiver. Give this or `noise_dbm_hz`.", **LEVEL
    )
    csi_error: float = setting(
        0.0,
        "CSI error",
        "",
        "The error in the channels that the solver sees: its variance, as a fraction of each link's mean gain.",
        ge=0,
        le=100,
    )
    csi_model: Literal["additive", "mmse"] = setting(
        "additive",
        "CSI model",
        "",
        "With `additive`, the error is independent of the true channel, so the estimate is too strong on average. "
        "With `mmse`, it is independent of the estimate, as after minimum mean-square error estimation.",
        needs=[Need("csi_error above 0", lambda point: point["csi_error"] > 0)],
        words={"additive": "additive error", "mmse": "MMSE estimate"},
    )

    @model_validator(mode="after")
    def _limit_the_error(self) -> Self:
        if self.csi_model == "mmse" and self.csi_error > 1:
            raise ValueError('csi_error must be at most 1 with csi_model = "mmse", where 1 means that nothing is known')
        return self

    @model_validator(mode="after")
    def _resolve_noise(self) -> Self:
        """Fill in whichever form of the noise is missing, rounded so that both routes give one identity."""
        bandwidth_db = db_from_ratio(self.bandwidth_hz)
        if "noise_dbm" not in self.model_fields_set:
            self.__dict__["noise_dbm"] = round(self.noise_dbm_hz + bandwidth_db, 10)
            if not LEVEL["ge"] <= self.noise_dbm <= LEVEL["le"]:
                raise ValueError("noise_dbm_hz and bandwidth_hz must give a total noise within ±300 dBm")
        elif "noise_dbm_hz" not in self.model_fields_set:
            self.__dict__["noise_dbm_hz"] = round(self.noise_dbm - bandwidth_db, 10)
        elif not math.isclose(self.noise_dbm, self.noise_dbm_hz + bandwidth_db, abs_tol=1e-9):
            raise ValueError("noise_dbm and noise_dbm_hz disagree: give only one of them")
        return self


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
    return [
        group
        for group in group_names(values)
        if is_random.get(group, values.get(f"receivers.{group}.positions_m") is None) and node_count(values, group)
    ]


def area_setting(values: Values, group: Node, key: str) -> Any:
    """Return an area key's value for a group: its own under `[receivers]`, or else that of `[scenario]`."""
    return values[key] if _shares_area_key(values, group, key) else values.get(f"receivers.{group}.{key}")


def _shares_area_key(values: Values, group: Node, key: str) -> bool:
    # A group with a centre of its own does not move with the others.
    own_keys = (key, "area_center_m") if key in ("area_x_m", "area_y_m") else (key,)
    return all(values.get(f"receivers.{group}.{own}") is None for own in own_keys)


def _area(key: str, shape: str | None = None) -> list[Need]:
    """Return the needs of an area key of `[scenario]`, which only areas of one shape may read."""

    def has_shape(values: Values, groups: list[Node]) -> list[Node]:
        return [group for group in groups if shape in (None, area_setting(values, group, "area_shape"))]

    def is_shared(values: Values) -> bool:
        groups = has_shape(values, [group for group in groups_in_area(values) if position_matters(values, group)])
        return not groups or any(_shares_area_key(values, group, key) for group in groups)

    return [
        Need("users whose positions are not fixed", lambda values: bool(groups_in_area(values))),
        Need(PLACED_LINK, lambda values: any(position_matters(values, group) for group in groups_in_area(values))),
        Need(f'area_shape = "{shape}"', lambda values: bool(has_shape(values, groups_in_area(values) or ["info"]))),
        Need("a group that has no such key of its own under [receivers]", is_shared),
    ]


_RANDOM_D2D_RECEIVERS = [*placed("d2d"), left_out("d2d_rx_positions_m")]
_NEARBY = [*_RANDOM_D2D_RECEIVERS, equal_to("d2d_placement", "nearby")]
_ELEMENTS = Need("irs_elements above 0", lambda values: values["irs_elements"] > 0)


def _fixed_positions(node: Node, label: str, who: str, most: int) -> Any:
    description = f"A fixed [x, y, z] for each {who}. You may then leave out `{count_key(node)}`."
    return setting(None, label, "m", description, needs=placed(node), min_length=1, max_length=most)


def _coordinate(node: Node, axis: str) -> Any:
    noun = NOUNS[node]
    description = f"It replaces the {axis} of the first {noun} in `{node}_positions_m`, so that you can sweep it."
    return setting(None, f"{noun.capitalize()} {axis}", "m", description, needs=placed(node), **COORDINATE)


def _area_coordinate(axis: str) -> Any:
    description = f"It replaces the {axis} in `area_center_m`, so that you can sweep it."
    return setting(None, f"Area centre {axis}", "m", description, needs=_area(f"area_{axis}_m"), **COORDINATE)


class PlacementKeys(NetworkKeys):
    """Where the base station, the surfaces and the users stand."""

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

    area_shape: AreaShape = setting(
        "square",
        "Area shape",
        "",
        "The shape of the flat area in which users are placed at random.",
        needs=_area("area_shape"),
    )
    area_center_m: tuple[Coordinate, Coordinate] = setting(
        (60.0, 60.0),
        "Area centre",
        "m",
        "The centre of the area.",
        needs=[*_area("area_center_m"), left_out("area_x_m", "area_y_m")],
    )
    area_x_m: float | None = _area_coordinate("x")
    area_y_m: float | None = _area_coordinate("y")
    area_side_m: float = setting(
        120.0, "Area side", "m", "Side of a `square` area.", needs=_area("area_side_m", "square"), **LENGTH
    )
    area_size_m: tuple[Length, Length] = setting(
        (120.0, 120.0),
        "Area size",
        "m",
        "Lengths of a `rectangle` along x and along y.",
        needs=_area("area_size_m", "rectangle"),
    )
    area_radius_m: float = setting(
        60.0, "Area radius", "m", "Radius of a `disc`.", needs=_area("area_radius_m", "disc"), **LENGTH
    )
    user_height_m: float = setting(
        0.0, "User height", "m", "The height z of the users in the area.", needs=_area("user_height_m"), **COORDINATE
    )

    info_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "info", "Information users' positions", "information user", MAX_INFO_USERS
    )
    info_x_m: float | None = _coordinate("info", "x")
    info_y_m: float | None = _coordinate("info", "y")
    info_z_m: float | None = _coordinate("info", "z")
    energy_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "energy", "Energy users' positions", "energy user", MAX_ENERGY_USERS
    )
    energy_x_m: float | None = _coordinate("energy", "x")
    energy_y_m: float | None = _coordinate("energy", "y")
    energy_z_m: float | None = _coordinate("energy", "z")
    d2d_tx_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "d2d", "D2D transmitters' positions", "D2D transmitter", MAX_PAIRS
    )
    d2d_rx_positions_m: tuple[Position, ...] | None = _fixed_positions(
        "d2d", "D2D receivers' positions", "D2D receiver", MAX_PAIRS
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
        for positions_key, size_key in _COUNT_KEYS.items():
            if (positions := getattr(self, positions_key)) is None:
                continue
            if size_key not in self.model_fields_set:
                self.__dict__[size_key] = len(positions)
            if (count := getattr(self, size_key)) > len(positions):
                raise ValueError(f"{size_key} is {count}: give that many positions in {positions_key}")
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


_sight_at_surface = some_link("irs", lambda law: law.has_array_response)
_scattering_at_surface = some_link("irs", lambda law: law.is_scattered)


def sinc_matters(elements: int, rows: int, spacing_wavelengths: float) -> bool:
    """On one line, elements that are whole half-wavelengths apart lie at the zeros of the sinc."""
    return elements > 1 and (1 < rows < elements or not (2 * spacing_wavelengths).is_integer())


def row_count(elements: int, plane: str | None, rows: int | None) -> int:
    return 1 if plane is None else rows or math.isqrt(elements)


def _can_be_correlated(values: Values) -> bool:
    rows = row_count(values["irs_elements"], values["irs_plane"], values["irs_rows"])
    return sinc_matters(values["irs_elements"], rows, values["irs_spacing_wavelengths"])


SIGHT = "a line of sight that follows from the positions, such as rician_factor_db under [links.bs_to_irs]"
_ANTENNAS = [
    Need("bs_antennas above 1", lambda values: values["bs_antennas"] > 1),
    Need(SIGHT, some_link("bs", lambda law: law.has_array_response)),
]
_SEVERAL_ELEMENTS = [HAS_SURFACE, Need("irs_elements above 1", lambda values: values["irs_elements"] > 1)]
_SIGHT_OR_CORRELATION = Need(
    f'irs_correlation = "sinc", or {SIGHT}',
    lambda values: (
        _sight_at_surface(values) or (values["irs_correlation"] == "sinc" and _scattering_at_surface(values))
    ),
)


class ArrayKeys(PlacementKeys):
    """How the antennas and the elements are arranged."""

    bs_axis: Axis = setting("x", "BS axis", "", "Axis along which the antennas lie.", needs=_ANTENNAS)
    bs_spacing_wavelengths: float = setting(
        0.5, "Antenna spacing", "wavelengths", "Distance between neighbouring antennas.", needs=_ANTENNAS, **SPACING
    )
    irs_axis: Axis = setting(
        "y",
        "Surface axis",
        "",
        "Axis along which the elements lie, if the surface is a line.",
        needs=[*_SEVERAL_ELEMENTS, left_out("irs_plane"), Need(SIGHT, _sight_at_surface)],
    )
    irs_plane: Literal["xy", "xz", "yz"] | None = setting(
        None,
        "Surface plane",
        "",
        "Makes each surface a grid in this plane, with its rows along the first letter. If left out, it is a line.",
        needs=[
            HAS_SURFACE,
            # Even for one element, a plane puts the line of sight from the positions in place of the paper's G.
            Need("irs_elements above 1", lambda values: max(values["irs_elements"], values["bs_antennas"]) > 1),
            _SIGHT_OR_CORRELATION,
        ],
    )
    irs_rows: int | None = setting(
        None,
        "Surface rows",
        "",
        "Rows of a planar surface; `irs_elements` must be a multiple of it. If left out, the surface is a square.",
        needs=[*_SEVERAL_ELEMENTS, _SIGHT_OR_CORRELATION],
        ge=1,
        le=MAX_ELEMENTS,
    )
    irs_spacing_wavelengths: float = setting(
        0.5,
        "Element spacing",
        "wavelengths",
        "Distance between neighbouring elements.",
        needs=[*_SEVERAL_ELEMENTS, _SIGHT_OR_CORRELATION],
        **SPACING,
    )
    irs_correlation: Literal["none", "sinc"] = setting(
        "none",
        "Correlation",
        "",
        "With `sinc`, the fading of two elements has the correlation sinc(2 · distance / wavelength).",
        needs=[
            *_SEVERAL_ELEMENTS,
            Need("a link of the surface whose rician_factor_db is not inf", _scattering_at_surface),
            Need("irs_plane, or an irs_spacing_wavelengths that is no multiple of 0.5", _can_be_correlated),
        ],
        words={"none": "Independent fading", "sinc": "Correlated fading"},
    )

    @model_validator(mode="after")
    def _refuse_contradictory_arrays(self) -> Self:
        elements, side = self.irs_elements, math.isqrt(self.irs_elements)
        if self.irs_plane is None and self.irs_rows is not None:
            raise ValueError('irs_rows describes a planar surface: give irs_plane too, such as "yz"')
        if self.irs_rows is not None and elements % self.irs_rows:
            raise ValueError(
                f"irs_elements is {elements}, which does not fill {self.irs_rows} rows: use a multiple of irs_rows"
            )
        if self.irs_plane is not None and self.irs_rows is None and side**2 != elements:
            raise ValueError(
                f"irs_elements is {elements}, which does not fill a square: "
                f"use {side**2} or {(side + 1) ** 2}, or give irs_rows for a rectangle"
            )
        if self.irs_correlation != "none" and elements > MAX_CORRELATED_ELEMENTS:
            raise ValueError(f"irs_elements is {elements}: irs_correlation allows at most {MAX_CORRELATED_ELEMENTS}")
        return self

    @property
    def irs_row_count(self) -> int:
        return row_count(self.irs_elements, self.irs_plane, self.irs_rows)

    @property
    def has_correlated_fading(self) -> bool:
        return self.irs_correlation == "sinc" and sinc_matters(
            self.irs_elements, self.irs_row_count, self.irs_spacing_wavelengths
        )


_RICIAN_FACTORS = "a number from -300 to 300, inf for the line of sight alone, or -inf for Rayleigh fading"


def _level_or_infinite(level_db: float) -> float:
    if not (math.isinf(level_db) or LEVEL["ge"] <= level_db <= LEVEL["le"]):
        raise ValueError(f"give {_RICIAN_FACTORS}")
    return level_db


RicianFactor = Annotated[
    float,
    Field(allow_inf_nan=True, json_schema_extra={"$comment": _RICIAN_FACTORS}),
    AfterValidator(_level_or_infinite),
]


def _has_ends(link: str) -> list[Need]:
    return [need for node in dict.fromkeys(link.split("_to_")) for need in is_there(node)]


def _is_present(link: str) -> list[Need]:
    absent = f"links.{link}.absent"
    return [*_has_ends(link), Need(f"{absent} = false", lambda values: not values[absent])]


def _has_sight(link: str) -> list[Need]:
    kind, remedy = LinkKind(*link.split("_to_")), f"a line of sight: links.{link}.rician_factor_db above -inf"
    return [*_is_present(link), Need(remedy, lambda values: kind.law(values).rician_factor_db > -math.inf)]


class LinkTable(Settings):
    """The keys of one table `[links.NAME]`. Their needs follow from the link's name."""

    reference_loss_db: float | None = setting(
        None, "Loss at 1 m", "dB", "Loss at 1 m, with any antenna gains taken off.", needs=_is_present, **LEVEL
    )
    exponent: float | None = setting(None, "Exponent", "", "Path-loss exponent.", needs=_is_present, **EXPONENT)
    gain_db: float | None = setting(
        None,
        "Mean gain",
        "dB",
        "Mean gain, in place of the distance law. A loss is negative.",
        needs=_is_present,
        **LEVEL,
    )
    rician_factor_db: RicianFactor | None = setting(
        None,
        "Rician factor",
        "dB",
        "The line of sight's power over the scattered power. `inf` has no fading, and `-inf` is Rayleigh.",
        needs=_is_present,
    )
    wavefront: Literal["plane", "spherical"] = setting(
        "plane",
        "Wavefront",
        "",
        "With `spherical`, the line of sight follows the exact distance between each two antennas or elements.",
        needs=_has_sight,
        words={"plane": "plane wave", "spherical": "spherical wave"},
    )
    absent: bool = setting(False, "Absent", "", "Whether the link is blocked entirely.", needs=_has_ends)


class LinkTables(OpenTables):
    further_table: ClassVar = LinkTable
    further_name: ClassVar = LINK_NAME
    __pydantic_extra__: dict[str, LinkTable] = Field(init=False)

    bs_to_irs: LinkTable = LinkTable()
    bs_to_info: LinkTable = LinkTable()
    bs_to_energy: LinkTable = LinkTable()
    bs_to_d2d: LinkTable = LinkTable()
    irs_to_info: LinkTable = LinkTable()
    irs_to_energy: LinkTable = LinkTable()
    irs_to_d2d: LinkTable = LinkTable()
    d2d_to_irs: LinkTable = LinkTable()
    d2d_to_info: LinkTable = LinkTable()
    d2d_to_energy: LinkTable = LinkTable()
    d2d_to_d2d: LinkTable = LinkTable()

    @model_validator(mode="after")
    def _refuse_two_laws(self) -> Self:
        for name, table in self:
            for key in ("reference_loss_db", "exponent"):
                if table.gain_db is not None and getattr(table, key) is not None:
                    raise ValueError(
                        f"links.{name}.gain_db takes the place of the distance law: remove it, or links.{name}.{key}"
                    )
        return self


_DISTANCE_LAW = Need(
    "a link with a distance law in place of gain_db",
    lambda values: any(law.exponent > 0 for law in laws_in_use(values).values()),
)
_SPHERICAL = Need(
    'a link with a line of sight and wavefront = "spherical"',
    lambda values: any(law.is_spherical for law in laws_in_use(values).values()),
)


def _without(own_keys: str, key: str, link: str = "a link") -> Need:
    return inherited(key, f"{link} that is not absent, and has no {own_keys} of its own under [links]")


def _of_bs_to_irs(key: str, own_key: str) -> list[Need]:
    def is_taken(values: Values) -> bool:
        return key in BS_TO_IRS.law(values).inherited

    def could_be_taken(values: Values) -> bool:
        return is_taken({**values, "bs_irs_path_loss": True})

    return [
        HAS_SURFACE,
        Need(f"no {own_key}, gain_db or absent under [links.bs_to_irs]", could_be_taken),
        Need("bs_irs_path_loss = true", lambda values: is_taken(values) or not could_be_taken(values)),
    ]


class PropagationKeys(ArrayKeys):
    """Path loss and fading: the laws that the links share, and the tables `[links.NAME]` that replace them."""

    distance_floor_m: float = setting(
        1.0,
        "Distance floor",
        "m",
        "A link that is shorter than this has the loss of this distance.",
        needs=[_DISTANCE_LAW],
        ge=1e-3,
        le=1e6,
    )
    reference_loss_db: float = setting(
        30.0,
        "Loss at 1 m",
        "dB",
        "Loss at 1 m of every link except that from BS to surface.",
        needs=[_without("reference_loss_db or gain_db", "reference_loss_db", "a link other than bs_to_irs")],
        **LEVEL,
    )
    rayleigh_exponent: float = setting(
        2.0,
        "Rayleigh exponent",
        "",
        "Path-loss exponent of every link except those to energy users and that from BS to surface.",
        needs=[_without("exponent or gain_db", "rayleigh_exponent", "a link to information users or of D2D pairs")],
        **EXPONENT,
    )
    rician_exponent: float = setting(
        3.0,
        "Rician exponent",
        "",
        "Path-loss exponent of the links to energy users, which are Rician.",
        needs=[HAS_ENERGY_USERS, _without("exponent or gain_db", "rician_exponent", "a link to energy users")],
        **EXPONENT,
    )
    rician_factor_db: float = setting(
        10.0,
        "Rician factor",
        "dB",
        "The Rician factor of the links to energy users only. Give that of any other link under `[links]`.",
        needs=[HAS_ENERGY_USERS, _without("rician_factor_db", "rician_factor_db", "a link to energy users")],
        **LEVEL,
    )
    direct_loss_db: float = setting(
        0.0,
        "Obstruction",
        "dB",
        "Further loss on the direct links from the base station that follow a distance law.",
        needs=[_without("gain_db", "direct_loss_db", "a direct link from the base station")],
        ge=0,
        le=300,
    )
    bs_irs_path_loss: bool = setting(
        False,
        "BS–surface loss",
        "",
        "Whether the link from BS to surface has its path loss and antenna gains.",
        needs=[
            HAS_SURFACE,
            inherited("bs_irs_path_loss", "no reference_loss_db, exponent, gain_db or absent under [links.bs_to_irs]"),
        ],
    )
    bs_irs_reference_loss_db: float = setting(
        35.9,
        "BS–surface loss at 1 m",
        "dB",
        "Loss at 1 m from BS to surface, before the antenna gains.",
        needs=_of_bs_to_irs("bs_irs_reference_loss_db", "reference_loss_db"),
        **LEVEL,
    )
    bs_irs_exponent: float = setting(
        2.2,
        "BS–surface exponent",
        "",
        "Path-loss exponent from BS to surface.",
        needs=_of_bs_to_irs("bs_irs_exponent", "exponent"),
        **EXPONENT,
    )
    bs_gain_dbi: float = setting(
        5.0,
        "BS antenna gain",
        "dBi",
        "Gain of an antenna, on the link from BS to surface only.",
        needs=_of_bs_to_irs("bs_gain_dbi", "reference_loss_db"),
        **_ANTENNA_GAIN,
    )
    irs_gain_dbi: float = setting(
        5.0,
        "Element gain",
        "dBi",
        "Gain of an element, on the link from BS to surface only.",
        needs=_of_bs_to_irs("irs_gain_dbi", "reference_loss_db"),
        **_ANTENNA_GAIN,
    )
    carrier_hz: float | None = setting(
        None,
        "Carrier frequency",
        "Hz",
        "It gives the wavelength of links with a spherical wavefront. It changes no loss.",
        needs=[_SPHERICAL],
        ge=1e3,
        le=1e15,
    )
    links: LinkTables = LinkTables()

    @model_validator(mode="after")
    def _refuse_waves_without_a_length(self) -> Self:
        for name, table in self.links:
            if table.wavefront == "spherical" and self.carrier_hz is None:
                raise ValueError(f"links.{name}.wavefront needs the wavelength: set carrier_hz under [scenario]")
        return self


class FileLinkTable(Settings):
    gain_db: float | None = setting(
        None, "Gain", "dB", "A power gain on the whole link, in place of the `gain_db` of its table.", **GAIN
    )
    file: str | None = setting(
        None, "File", "", "A file or a pattern, in place of the `file` of the link's table.", min_length=1
    )


class FileLinkTables(OpenTables):
    """The keys `channels.NAME.gain_db` and `channels.NAME.file`, by which points differ in a link of `[channels]`."""

    further_table: ClassVar = FileLinkTable
    further_name: ClassVar = FILE_LINK_NAME
    __pydantic_extra__: dict[str, FileLinkTable] = Field(init=False)

    bs_to_irs: FileLinkTable = FileLinkTable()
    bs_to_info: FileLinkTable = FileLinkTable()
    bs_to_energy: FileLinkTable = FileLinkTable()
    bs_to_d2d: FileLinkTable = FileLinkTable()
    irs_to_info: FileLinkTable = FileLinkTable()
    irs_to_energy: FileLinkTable = FileLinkTable()
    irs_to_d2d: FileLinkTable = FileLinkTable()
    d2d_to_irs: FileLinkTable = FileLinkTable()
    d2d_to_info: FileLinkTable = FileLinkTable()
    d2d_to_energy: FileLinkTable = FileLinkTable()
    d2d_to_d2d: FileLinkTable = FileLinkTable()
    bs_via_irs_to_info: FileLinkTable = FileLinkTable()
    bs_via_irs_to_energy: FileLinkTable = FileLinkTable()

    @property
    def given_db(self) -> dict[str, float]:
        """The gains that are set, by link."""
        return {name: link.gain_db for name, link in self if link.gain_db is not None}

    @property
    def given_files(self) -> dict[str, str]:
        """The files that are set, by link."""
        return {name: link.file for name, link in self if link.file is not None}


def file_key(link_name: str) -> str:
    return f"channels.{link_name}.file"


def gain_key(link_name: str) -> str:
    return f"channels.{link_name}.gain_db"
