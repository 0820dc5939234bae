"""A limit on a product of sizes that are each allowed alone, so that one draw cannot exhaust a worker's memory."""

from irs_core.channels.scenario import Scenario

CHANNEL_ENTRIES = "irs_elements × irs_surfaces × (bs_antennas + info_users + energy_users + 2 × d2d_pairs)"
MAX_CHANNEL_ENTRIES = 4_000_000


def excess_size(sizes: Scenario) -> str | None:
    entries = sizes.total_elements * (sizes.bs_antennas + sizes.info_users + sizes.energy_users + 2 * sizes.d2d_pairs)
    if entries <= MAX_CHANNEL_ENTRIES:
        return None
    return (
        f"{CHANNEL_ENTRIES}: this is {entries:,}, and the limit is {MAX_CHANNEL_ENTRIES:,}. Lower one of these sizes."
    )
