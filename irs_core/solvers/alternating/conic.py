"""The sub-problems' cones, and a CVXPY problem that is compiled once and then solved without going through CVXPY.

A DPP problem's cone data are a sparse linear map of its parameters. Applying that map and calling Clarabel takes a
fraction of the time of `Problem.solve`, and no state passes from one solve to the next.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from numpy.typing import NDArray
from scipy import sparse

from irs_core.solvers.alternating.iterate import Indices
from irs_core.units import Reals

# A named tuple of coefficients holds CVXPY parameters while a problem is stated, and arrays when it is solved.
Coefficient = Any
Statement = tuple[cp.Problem, Sequence[cp.Variable]]

_ANSWERED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


def squares_at_most(entries: cp.Expression, first: cp.Expression, second: cp.Expression | float) -> cp.Constraint:
    """State ‖entries‖² ≤ first · second."""
    return cp.SOC(first + second, cp.hstack([2 * entries, first - second]))


def grouped_squares_at_most(entries: cp.Expression, groups: Indices, limits: cp.Expression) -> list[cp.Constraint]:
    """State ‖entries[groups == g]‖² ≤ limits[g] for every g."""
    members = (np.flatnonzero(groups == group) for group in range(limits.size))
    return [
        squares_at_most(entries[rows], limits[group], 1) if len(rows) else limits[group] >= 0
        for group, rows in enumerate(members)
    ]


def lines_at_least(lines: cp.Expression, asked: cp.Expression) -> cp.Constraint:
    """State that each user's lines, which follow one another, are all at least what is asked of that user."""
    constraint: cp.Constraint = lines >= asked[np.repeat(np.arange(asked.size), lines.size // asked.size)]
    return constraint


def reciprocal_at_most(denominator: cp.Expression, limit: cp.Expression) -> cp.Constraint:
    """State 1 / denominator ≤ limit and denominator > 0, entry by entry."""
    return cp.SOC(limit + denominator, cp.vstack([np.full(limit.shape, 2.0), limit - denominator]))


class ConicError(Exception):
    """A convex sub-problem gave no usable answer."""


class _Columns(NamedTuple):
    """A CSC matrix as Clarabel reads it. It copies lists several times faster than SciPy's arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


class Program:
    """Minimise cᵀx subject to b − Ax in a product of cones, with c, A and b affine in the parameters."""

    def __init__(self, problem: cp.Problem, unknowns: Sequence[cp.Variable], parameters: Sequence[cp.Parameter]):
        # `get_problem_data` would also put the rows in order, using memory of variables × parameters: gigabytes at
        # 300 elements. So only the step before it is run, which takes affine inequalities and second-order cones.
        stuffing = ConeMatrixStuffing(canon_backend=cp.COO_CANON_BACKEND)
        if not stuffing.accepts(problem):
            raise ValueError("the problem must be a DPP minimisation whose objective and cone entries are affine")
        compiled, _ = stuffing.apply(problem)
        height, width = self._shape = compiled.constr_size, compiled.x.size
        self._cones = dims_to_solver_cones(compiled.cone_dims)
        self._unknowns = [(compiled.var_id_to_col.get(each.id, 0), each.size, each.shape) for each in unknowns]

        # The tensor has a column for each parameter entry, and a row for each entry of [−A b] in column-major order.
        tensor, arrange = sparse.coo_array(compiled.A), _arrangement(compiled, parameters)
        column, row = np.divmod(tensor.row.astype(np.int64), height)
        entries, entry = np.unique(column * height + _cone_order(compiled.constraints)[row], return_inverse=True)
        to_entries = sparse.csr_array((tensor.data, (entry, tensor.col)), (len(entries), tensor.shape[1])) @ arrange
        in_matrix = entries < height * width
        self._to_matrix, self._to_offset = -to_entries[in_matrix], to_entries[~in_matrix]
        self._to_cost = sparse.csr_array(compiled.q)[:width] @ arrange
        self._offset_rows = entries[~in_matrix] % height
        self._indices = (entries[in_matrix] % height).tolist()
        self._indptr = np.searchsorted(entries, height * np.arange(width + 1)).tolist()

    def solve(self, values: Sequence[Reals], careful: bool = False) -> list[Reals]:
        """Return the unknowns. Unless `careful`, accuracy is traded for speed, so check the answer."""
        stacked = np.concatenate([*values, 1.0], axis=None)
        if not np.isfinite(stacked).all():
            raise ConicError("a coefficient is not finite")
        height, width = self._shape
        offset = np.zeros(height)
        offset[self._offset_rows] = self._to_offset @ stacked
        answer = clarabel.DefaultSolver(
            _Columns((width, width), [0] * (width + 1), [], []),
            (self._to_cost @ stacked).tolist(),
            _Columns(self._shape, self._indptr, self._indices, (self._to_matrix @ stacked).tolist()),
            offset.tolist(),
            self._cones,
            _settings(careful),
        ).solve()
        if answer.status not in _ANSWERED:
            raise ConicError(f"Clarabel ended with {answer.status}")
        x = np.array(answer.x)
        return [x[start : start + size].reshape(shape, order="F") for start, size, shape in self._unknowns]


def _cone_order(constraints: Sequence[cp.Constraint]) -> NDArray[np.intp]:
    """Return where each row goes. CVXPY lists the heads of a batch of cones first; Clarabel takes cone after cone."""
    places, start = [], 0
    for constraint in constraints:
        rows = start + np.arange(constraint.size)
        if isinstance(constraint, cp.SOC):
            by_cone = rows.reshape(constraint.num_cones(), -1)
            rows = np.concatenate([by_cone[:, 0], by_cone[:, 1:]], axis=None)
        places.append(rows)
        start += constraint.size
    return np.concatenate(places)


def _arrangement(compiled: Any, parameters: Sequence[cp.Parameter]) -> sparse.csr_array:
    """Return the matrix that takes our values (row-major, then a 1) to CVXPY's parameter vector."""
    ours, theirs, start = [], [], 0
    for parameter in parameters:
        if parameter.id in compiled.param_id_to_col:
            ours.append(start + np.arange(parameter.size).reshape(parameter.shape).ravel(order="F"))
            theirs.append(compiled.param_id_to_col[parameter.id] + np.arange(parameter.size))
        start += parameter.size
    rows, columns = np.concatenate([*theirs, [compiled.total_param_size]]), np.concatenate([*ours, [start]])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


@lru_cache(maxsize=2)
def _settings(careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    if not careful:
        settings.equilibrate_enable = False  # the sub-problems come scaled, and more scaling costs iterations
        settings.iterative_refinement_max_iter = 1
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        settings.tol_feas = 1e-7
    return settings


def solve_compiled(
    state: Callable[[Any, Any], Statement], key: Hashable, coefficients: tuple[Reals, ...], careful: bool
) -> list[Reals]:
    """Solve the problem `state(key, parameters)`, where `parameters` is a named tuple like `coefficients`."""
    shapes = tuple(array.shape for array in coefficients)
    return _compile(state, key, type(coefficients), shapes).solve(coefficients, careful)


@lru_cache(maxsize=32)
def _compile(state: Callable[[Any, Any], Statement], key: Hashable, kind: Any, shapes: tuple[Any, ...]) -> Program:
    parameters = kind(*(cp.Parameter(shape) for shape in shapes))
    return Program(*state(key, parameters), parameters)
