"""How large a grid may be. Each limit is checked before anything of that size is built."""

from irsexp_tasks.point import Point

MAX_FILE_BYTES = 2**20
MAX_POINTS = 20_000
MAX_TRIALS = 100_000_000
MAX_TOTAL_TRIALS = 1_000_000_000
MAX_CHANNEL_ENTRIES = 4_000_000


def excess_size(point: Point) -> str | None:
    """Say why one trial of this point could exhaust a worker's memory, if it could."""
    scenario = point.scenario
    receivers = scenario.info_users + scenario.energy_users + scenario.d2d_pairs
    entries = (receivers + scenario.bs_antennas + scenario.d2d_pairs) * scenario.total_elements
    if entries > MAX_CHANNEL_ENTRIES:
        return (
            f"irs_elements × (bs_antennas + info_users + energy_users + 2 × d2d_pairs) is {entries:,} over all "
            f"surfaces, and the limit is {MAX_CHANNEL_ENTRIES:,}. Lower one of these sizes."
        )
    return None
