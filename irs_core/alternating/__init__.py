"""The paper's Algorithms 1 (N-OTA) and 2 (OTA). docs/alternating-solver.md has the derivation."""

from irs_core.alternating.algorithm import refit, solve_alternating

__all__ = ["refit", "solve_alternating"]
