"""How large a grid may be. Each limit is checked before anything of that size is built."""

from collections.abc import Callable
from dataclasses import dataclass

from irsexp_tasks.point import Point

MAX_FILE_BYTES = 2**20
MAX_POINTS = 20_000
MAX_TRIALS = 100_000_000
MAX_TOTAL_TRIALS = 1_000_000_000


@dataclass(frozen=True)
class SizeRule:
    """Limits a product of sizes that are each allowed alone, so that one trial cannot exhaust a worker's memory."""

    description: str
    size: Callable[[Point], int]
    limit: int
    remedy: str


def _channel_entries(point: Point) -> int:
    sizes = point.scenario
    return sizes.total_elements * (sizes.bs_antennas + sizes.info_users + sizes.energy_users + 2 * sizes.d2d_pairs)


def _conic_terms(point: Point) -> int:
    """A sub-problem has a coefficient for each link, each stream that disturbs it, and each antenna or element."""
    sizes = point.scenario
    links = sizes.info_users + sizes.d2d_pairs
    unknowns = sizes.bs_antennas + sizes.total_elements * (point.method.phases == "optimized")
    return links * (links + sizes.energy_users) * unknowns if point.method.solver == "alternating" else 0


SIZE_RULES = (
    SizeRule(
        "irs_elements × irs_surfaces × (bs_antennas + info_users + energy_users + 2 × d2d_pairs)",
        _channel_entries,
        4_000_000,
        "Lower one of these sizes.",
    ),
    SizeRule(
        "(irs_elements × irs_surfaces + bs_antennas) × (info_users + d2d_pairs) × "
        "(info_users + energy_users + d2d_pairs), under the alternating solver",
        _conic_terms,
        4_000_000,
        'Lower one of these sizes, or use solver = "joint".',
    ),
)


def excess_size(point: Point) -> str | None:
    for rule in SIZE_RULES:
        if (size := rule.size(point)) > rule.limit:
            return f"{rule.description}: this is {size:,}, and the limit is {rule.limit:,}. {rule.remedy}"
    return None
