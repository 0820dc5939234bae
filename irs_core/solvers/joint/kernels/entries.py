"""The kernels that Python calls. Importing this module loads them from the cache, or compiles them."""

from numba import types

from irs_core.solvers.joint.kernels.ascent import Ascent, ascend
from irs_core.solvers.joint.kernels.compiling import compile_once
from irs_core.solvers.joint.kernels.links import set_links
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.reach import is_out_of_reach
from irs_core.solvers.joint.kernels.turns import climb, score_turns

__all__ = ["ascend", "climb", "is_out_of_reach", "score_turns", "set_links"]

_LINK = types.Array(types.complex128, 2, "C", readonly=True)

compile_once(
    {
        ascend: (Ascent._numba_type_, types.int64, types.float64, types.float64),
        set_links: (Network._numba_type_, _LINK, _LINK, _LINK, types.float64, types.float64),
        is_out_of_reach: (Network._numba_type_, _LINK, *[types.float64] * 4),
        score_turns: (Ascent._numba_type_, types.float64, types.float64[:, ::1]),
        climb: (Ascent._numba_type_, types.float64, types.int64, types.float64[:, ::1], types.float64[::1]),
    }
)
