"""The conditions without which a key of the scenario has no effect."""

from collections.abc import Callable

from irs_core.channels.laws import Law, Node, laws_in_use
from irs_core.model.keys import HAS_ENERGY_USERS, HAS_SURFACE
from irs_core.settings import Need, Values

HAS_PAIRS = Need("d2d_pairs above 0", lambda values: values["d2d_pairs"] > 0)
HAS_PHASES = Need('phases other than "none"', lambda values: values.get("phases") != "none")
NODES: dict[Node, list[Need]] = {
    "bs": [],
    "info": [],
    "irs": [HAS_SURFACE],
    "energy": [HAS_ENERGY_USERS],
    "d2d": [HAS_PAIRS],
}


def equal_to(key: str, word: str) -> Need:
    return Need(f'{key} = "{word}"', lambda values: values[key] == word)


def left_out(*keys: str) -> Need:
    """The optional keys are not all given; together they would take the place of the key that has this need."""
    return Need(f"{' or '.join(keys)} left out", lambda values: any(values[key] is None for key in keys))


def inherited(key: str, remedy: str) -> Need:
    """Some link takes this key of `[scenario]`, having none of its own in its place."""
    return Need(remedy, lambda values: any(key in law.inherited for law in laws_in_use(values).values()))


def some_link(node: Node, holds: Callable[[Law], bool]) -> Callable[[Values], bool]:
    return lambda values: any(
        holds(law) for link, law in laws_in_use(values).items() if node in (link.source, link.target)
    )


def position_matters(values: Values, node: Node) -> bool:
    """A position acts through a link's length, or through its direction as an array of several ports sees it."""
    ports = {"bs": values["bs_antennas"], "irs": values["irs_elements"]}
    return any(
        law.exponent > 0 or (law.has_array_response and max(ports.get(link.source, 1), ports.get(link.target, 1)) > 1)
        for link, law in laws_in_use(values).items()
        if node in (link.source, link.target)
    )


PLACED_LINK = "a link that depends on positions (a distance law in place of gain_db, or a line of sight)"


def placed(node: Node) -> list[Need]:
    return [*NODES[node], Need(PLACED_LINK, lambda values: position_matters(values, node))]
