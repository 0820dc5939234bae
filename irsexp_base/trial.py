"""What every kind of trial has: the range of its seed and its number, its tolerance, and the ways it can end."""

from enum import StrEnum

MAX_SEED = 2**63 - 1
TOLERANCE = 1e-6  # a value that misses a limit by no more than this share of it still meets it


class Status(StrEnum):
    """How a trial ended. Each value equals its text in the column `status`, such as "ok" or "infeasible"."""

    OK = "ok"
    INFEASIBLE = "infeasible"  # proved by a bound
    NO_FEASIBLE_POINT = "no_feasible_point"  # searched for and not found
    ERROR = "error"
    TIMEOUT = "timeout"
