"""The kernels that Python calls. Importing this module loads them from the cache, or compiles them."""

from numba import types

from irs_core.solvers.joint.kernels.ascent import Ascent, ascend
from irs_core.solvers.joint.kernels.compiling import compile_once
from irs_core.solvers.joint.kernels.turns import score_turns

__all__ = ["ascend", "score_turns"]

compile_once(
    {
        ascend: (Ascent._numba_type_, types.int64, types.float64),
        score_turns: (Ascent._numba_type_, types.float64, types.float64[:, ::1]),
    }
)
