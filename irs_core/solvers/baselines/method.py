"""The names that a user's copy of `wmmse.py` or `sdr.py` imports, if it was made from an earlier release."""

from irs_core.solvers.method import Method

SdrMethod = WmmseMethod = Method
