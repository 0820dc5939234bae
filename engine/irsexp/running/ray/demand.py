"""How many workers a launch asks a Ray cluster for.

Ray gives each a free core on any node. Those that find none wait, and an autoscaler starts nodes for them. Unlike
`request_resources`, such a request leaves other users' requests alone, and ends with the launch even if it is killed.
"""

import math

WORK_PER_NEW_CORE_S = 30.0  # a node takes about this long to start, at best
_MOST_WAITING = 64  # or as many as are running; each waiting worker is work for the head


def wanted_workers(*, limit: int | None, running: int, free_cores: int, trials: int, work_s: float | None) -> int:
    """Take every core that is free, and ask for more only as far as the work left can use them.

    `limit` is --workers. `work_s` is the trial time still to come, or None before any trial has been timed.
    """
    worth_asking = (limit or 1) if work_s is None else math.ceil(work_s / WORK_PER_NEW_CORE_S)
    at_hand = running + free_cores
    wanted = max(1, at_hand, min(worth_asking, at_hand + max(_MOST_WAITING, running)))
    return min(wanted, limit or trials, trials)
