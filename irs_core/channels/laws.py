"""The links, and the law of each: its own keys where it has them, and the scenario's for the rest."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from irs_core.model.receivers import BUILT_IN_GROUPS
from irsexp_base.settings import Values

Node = str  # "bs", "irs", or the name of a group of receivers; as a source, "d2d" is the D2D transmitters

NOUNS: dict[Node, str] = {
    "bs": "BS",
    "irs": "surface",
    "info": "information user",
    "energy": "energy user",
    "d2d": "D2D",
}
SOURCES: tuple[Node, ...] = ("bs", "irs", "d2d")
_COUNT_KEYS = {"bs": "bs_antennas", "info": "info_users", "energy": "energy_users", "d2d": "d2d_pairs"}


@dataclass(frozen=True)
class Law:
    """The mean gain at d metres is 10^(−(loss_db + obstruction_db) / 10) · d^−exponent."""

    loss_db: float  # infinite for an absent link
    exponent: float
    obstruction_db: float
    rician_factor_db: float  # −inf for Rayleigh fading, inf for the line of sight alone
    random_angles: bool  # the line of sight is the paper's matrix G, and does not follow from the positions
    inherited: frozenset[str]  # the keys of `[scenario]` that the law took
    is_spherical: bool = False  # the line of sight follows the distance from each port to each other one

    @property
    def is_absent(self) -> bool:
        return self.loss_db == math.inf

    @property
    def is_scattered(self) -> bool:
        return self.rician_factor_db < math.inf and not self.is_absent

    @property
    def has_array_response(self) -> bool:
        return self.rician_factor_db > -math.inf and not self.random_angles


_ABSENT = Law(math.inf, 0.0, 0.0, -math.inf, random_angles=False, inherited=frozenset())


@dataclass(frozen=True)
class LinkKind:
    source: Node
    target: Node

    @property
    def name(self) -> str:
        return f"{self.source}_to_{self.target}"

    def own(self, values: Values, key: str) -> Any:
        return values.get(f"links.{self.name}.{key}")

    def exists(self, values: Values) -> bool:
        return node_count(values, self.source) > 0 and node_count(values, self.target) > 0

    def law(self, values: Values) -> Law:
        if self.own(values, "absent"):
            return _ABSENT
        inherited: set[str] = set()

        def shared(key: str) -> Any:
            inherited.add(key)
            return values[key]

        loss_db, exponent = self.own(values, "reference_loss_db"), self.own(values, "exponent")
        factor_db, gain_db = self.own(values, "rician_factor_db"), self.own(values, "gain_db")
        obstruction_db, random_angles, is_spherical = 0.0, False, self.own(values, "wavefront") == "spherical"
        if gain_db is not None:
            loss_db, exponent = -gain_db, 0.0
        elif self != BS_TO_IRS:
            if loss_db is None:
                loss_db = shared("reference_loss_db")
            if exponent is None:
                exponent = shared("rician_exponent" if self.target == "energy" else "rayleigh_exponent")
            if self.source == "bs":
                obstruction_db = shared("direct_loss_db")
        elif loss_db is None and exponent is None and not shared("bs_irs_path_loss"):
            loss_db, exponent = 0.0, 0.0
        else:
            if loss_db is None:
                loss_db = shared("bs_irs_reference_loss_db") - shared("bs_gain_dbi") - shared("irs_gain_dbi")
            if exponent is None:
                exponent = shared("bs_irs_exponent")

        if factor_db is None and self == BS_TO_IRS:
            # The paper's G is defined for a line of elements only.
            factor_db, random_angles = math.inf, values["irs_plane"] is None and not is_spherical
        elif factor_db is None:
            factor_db = shared("rician_factor_db") if self.target == "energy" else -math.inf
        is_spherical &= factor_db > -math.inf
        return Law(loss_db, exponent, obstruction_db, factor_db, random_angles, frozenset(inherited), is_spherical)


BS_TO_IRS = LinkKind("bs", "irs")


def link_kinds(groups: Iterable[Node] = BUILT_IN_GROUPS) -> list[LinkKind]:
    """Return the links of a network with these groups of receivers."""
    targets = ("irs", *groups)
    return [LinkKind(source, target) for source in SOURCES for target in targets if (source, target) != ("irs",) * 2]


def group_names(values: Values) -> list[Node]:
    """Return the groups of receivers, in the order of their rows."""
    counted = (key for key, value in values.items() if key.endswith(".count") and value is not None)
    return [*BUILT_IN_GROUPS, *sorted(key.split(".")[1] for key in counted if key.startswith("receivers."))]


def count_key(node: Node) -> str:
    return _COUNT_KEYS.get(node, f"receivers.{node}.count")


def antennas_key(group: Node) -> str:
    return "user_antennas" if group == "info" else f"receivers.{group}.antennas"


def node_count(values: Values, node: Node) -> int:
    """Count the antennas, elements, users or pairs. A method whose `phases` is "none" sees no elements."""
    if node == "irs":
        return 0 if values.get("phases") == "none" else int(values["irs_elements"] * values["irs_surfaces"])
    return int(values[count_key(node)])


def antenna_count(values: Values, group: Node) -> int:
    """Count the antennas of one receiver of a group."""
    return int(values.get(antennas_key(group), 1))


def laws_in_use(values: Values) -> dict[LinkKind, Law]:
    """Return the law of each link that has nodes at both ends and is not absent."""
    laws = {link: link.law(values) for link in link_kinds(group_names(values)) if link.exists(values)}
    return {link: law for link, law in laws.items() if not law.is_absent}
