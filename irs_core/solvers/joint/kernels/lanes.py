"""Four numbers side by side, for the loops along the variables and along the elements.

A compiler may not reorder a sum, so it cannot put one in vector registers by itself. Here the order is written down:
four partial sums on every processor, whatever the width of its registers. Each function's body says what it does, and
runs when compilation is switched off.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 4
Lanes = NDArray[np.float64]


def padded(length: int) -> int:
    return WIDTH * -(-length // WIDTH)


def load(array: NDArray[np.float64], *index: int) -> Lanes:
    """Return the entry at `index` and the next three."""
    return np.array(array[index[:-1]][index[-1] : index[-1] + WIDTH])


def store(lanes: Lanes, array: NDArray[np.float64], *index: int) -> None:
    array[index[:-1]][index[-1] : index[-1] + WIDTH] = lanes


def repeated(value: float) -> Lanes:
    return np.full(WIDTH, value)


def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def total(lanes: Lanes) -> float:
    return float((lanes[0] + lanes[1]) + (lanes[2] + lanes[3]))


class _LanesType(types.Type):
    pass


_LANES, _REGISTER, _LANE = _LanesType("lanes"), ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REGISTER))

type_callable(load)(lambda context: lambda array, i, j=None, k=None, m=None: _LANES)
type_callable(store)(lambda context: lambda lanes, array, i, j=None, k=None, m=None: types.none)
type_callable(repeated)(lambda context: lambda value: _LANES if value == types.float64 else None)
type_callable(root)(lambda context: lambda lanes: _LANES)
type_callable(total)(lambda context: lambda lanes: types.float64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, view, index), _REGISTER.as_pointer())


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = [value for value, kind in zip(arguments, signature.args, strict=True) if isinstance(kind, types.Integer)]
    return builder.load(_pointer(context, builder, signature.args[0], arguments[0], index), align=8)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = [value for value, kind in zip(arguments, signature.args, strict=True) if isinstance(kind, types.Integer)]
    builder.store(arguments[0], _pointer(context, builder, signature.args[1], arguments[1], index), align=8)
    return context.get_dummy_value()


lower_builtin(load, types.Array, types.VarArg(types.Any))(_load)
lower_builtin(store, _LanesType, types.Array, types.VarArg(types.Any))(_store)


@lower_builtin(repeated, types.float64)
def _repeated(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = _REGISTER(ir.Undefined)
    for lane in range(WIDTH):
        lanes = builder.insert_element(lanes, arguments[0], _LANE(lane))
    return lanes


@lower_builtin(root, _LanesType)
def _root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_REGISTER, [_REGISTER])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments)


@lower_builtin(total, _LanesType)
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b, c, d = (builder.extract_element(arguments[0], _LANE(lane)) for lane in range(WIDTH))
    return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(operation)(lambda context: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _LanesType, _LanesType)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)
    )


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
