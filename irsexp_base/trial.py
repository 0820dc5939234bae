"""What every kind of trial has: the range of its seed and its number, and the ways in which it can end."""

from enum import StrEnum

MAX_SEED = 2**63 - 1


class Status(StrEnum):
    """How a trial ended. Each value equals its text in the column `status`, such as "ok" or "infeasible"."""

    OK = "ok"
    INFEASIBLE = "infeasible"  # proved by a bound
    NO_FEASIBLE_POINT = "no_feasible_point"  # searched for and not found
    ERROR = "error"
    TIMEOUT = "timeout"
