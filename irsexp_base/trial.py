"""What every kind of trial has: the range of its seed and its number, its tolerance, and the ways it can end."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum

MAX_SEED = 2**63 - 1
TOLERANCE = 1e-6  # a value that misses a limit by no more than this share of it still meets it

_shared_work: list[float] = [0.0]  # the seconds of what has ended, and then the start of what goes on


@contextmanager
def shared_work() -> Iterator[None]:
    """Mark work that one trial does for many, such as compiling. It counts neither in its time nor for its limit."""
    _shared_work.append(time.perf_counter())
    try:
        yield
    finally:
        _shared_work[:] = [shared_work_s()]


def shared_work_s() -> float:
    ended_s, *started = _shared_work
    return ended_s + (time.perf_counter() - started[0] if started else 0.0)


class Status(StrEnum):
    """How a trial ended. Each value equals its text in the column `status`, such as "ok" or "infeasible"."""

    OK = "ok"
    INFEASIBLE = "infeasible"  # proved by a bound
    NO_FEASIBLE_POINT = "no_feasible_point"  # searched for and not found
    ERROR = "error"
    TIMEOUT = "timeout"
