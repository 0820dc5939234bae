"""The keys for path loss and fading: those of the scenario, and the tables `[links.NAME]` that replace them."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from irs_core.channels.keys.arrays import ArrayKeys
from irs_core.channels.keys.network import EXPONENT, LEVEL, NODES, inherited
from irs_core.channels.laws import BS_TO_IRS, laws_in_use
from irs_core.model.keys import HAS_ENERGY_USERS, HAS_SURFACE
from irsexp_base.settings import Need, Settings, Values, setting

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
    return [need for node in dict.fromkeys(link.split("_to_")) for need in NODES[node]]


def _is_present(link: str) -> list[Need]:
    absent = f"links.{link}.absent"
    return [*_has_ends(link), Need(f"{absent} = false", lambda values: not values[absent])]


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
    absent: bool = setting(False, "Absent", "", "Whether the link is blocked entirely.", needs=_has_ends)


class LinkTables(Settings):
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


_ANTENNA_GAIN: dict[str, Any] = {"ge": -100, "le": 100}
_DISTANCE_LAW = Need(
    "a link with a distance law in place of gain_db",
    lambda values: any(law.exponent > 0 for law in laws_in_use(values).values()),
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
    links: LinkTables = setting(LinkTables(), "Links", "", "A law for each link.")
