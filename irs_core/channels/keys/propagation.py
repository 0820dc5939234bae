"""The keys for path loss and fading. A link follows them unless `[links.NAME]` gives it a law of its own."""

from typing import Any

from irs_core.channels.keys.arrays import ArrayKeys
from irs_core.channels.keys.limits import EXPONENT, LEVEL
from irs_core.channels.keys.links import LinkTables
from irs_core.channels.keys.needs import inherited
from irs_core.channels.laws import BS_TO_IRS, laws_in_use
from irs_core.model.keys import HAS_ENERGY_USERS, HAS_SURFACE
from irs_core.settings import Need, Values, setting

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
