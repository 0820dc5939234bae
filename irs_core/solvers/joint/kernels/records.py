"""Records that Python and kernels share, and that a kernel passes on as one pointer.

Numba passes a named tuple member by member. With dozens of arrays in it, each call would copy hundreds of words, which
takes longer than the arithmetic and most of the time to compile. So a record is one block of 8-byte words: first a
header with each number and with each array's offset and shape, then the arrays. The offsets are relative, so a copy of
the block is a whole new record.
"""

import ctypes
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_args

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

Indices = Annotated[NDArray[np.int64], np.int64, 1]
IndexMatrix = Annotated[NDArray[np.int64], np.int64, 2]
Vector = Annotated[NDArray[np.float64], np.float64, 1]
Matrix = Annotated[NDArray[np.float64], np.float64, 2]
Array3 = Annotated[NDArray[np.float64], np.float64, 3]
Array4 = Annotated[NDArray[np.float64], np.float64, 4]
ComplexVector = Annotated[NDArray[np.complex128], np.complex128, 1]
ComplexMatrix = Annotated[NDArray[np.complex128], np.complex128, 2]

_WORD = ir.IntType(64)
_ALIGNMENT = 2  # words: one complex number


@dataclass_transform(kw_only_default=True)
class Record:
    """Declare fields as in a dataclass: `int`, `float`, an array type of this module, or another record.

    A number can be assigned to. An array is changed in place.
    """

    _slots: ClassVar[dict[str, int]]  # where each field starts in the header
    _header_words: ClassVar[int]
    _numba_type_: ClassVar["_RecordType"]

    def __init_subclass__(cls) -> None:
        cls._slots, cls._header_words, cls._numba_type_ = {}, 0, _RecordType(cls)
        for name, kind in cls.__annotations__.items():
            cls._slots[name] = cls._header_words
            setattr(cls, name, _accessor(cls, name, kind))
            cls._header_words += 1 + (get_args(kind)[2] if get_args(kind) else 0)

    def __init__(self, **fields: Any) -> None:
        if fields.keys() != self._slots.keys():
            raise TypeError(f"{type(self).__name__} lacks or does not have {fields.keys() ^ self._slots.keys()}")
        header = np.zeros(self._header_words, np.int64)
        blocks, length = [header], len(header)
        for name, kind in type(self).__annotations__.items():
            slot, value = self._slots[name], fields[name]
            if kind in (int, float):
                header.view(kind)[slot] = value
                continue
            if get_args(kind):
                _, dtype, dimensions = get_args(kind)
                array = np.ascontiguousarray(value, dtype)
                header[slot + 1 : slot + 1 + dimensions] = array.shape
                block = array.reshape(-1).view(np.int64)
            else:
                block = value._words
            padding = np.zeros(-length % _ALIGNMENT, np.int64)
            header[slot] = length + len(padding)
            blocks += [padding, block]
            length += len(padding) + len(block)
        self._adopt(np.concatenate(blocks))

    def copy(self) -> Self:
        """Copy the outermost record, with all that it holds."""
        return type(self).__new__(type(self))._adopt(self._words.copy())

    def _adopt(self, words: NDArray[np.int64]) -> Self:
        self._words = words
        self._ints = words.data
        self._floats = words.data.cast("B").cast("d")
        return self

    @cached_property
    def _address(self) -> int:
        return ctypes.addressof(ctypes.c_char.from_buffer(self._ints))


def _accessor(owner: type[Record], name: str, kind: Any) -> Any:
    slot = owner._slots[name]
    if kind is int:
        return property(lambda self: self._ints[slot], lambda self, value: self._ints.__setitem__(slot, value))
    if kind is float:
        return property(lambda self: self._floats[slot], lambda self, value: self._floats.__setitem__(slot, value))
    if get_args(kind):
        _, dtype, dimensions = get_args(kind)
        shape = slice(slot + 1, slot + 1 + dimensions)
        return _View(
            name, lambda self: np.ndarray(self._ints[shape].tolist(), dtype, self._words, 8 * self._ints[slot])
        )
    return _View(name, lambda self: kind.__new__(kind)._adopt(self._words[self._ints[slot] :]))


class _View:
    """An attribute that is made at its first use. Unlike `cached_property`, it takes no lock."""

    def __init__(self, name: str, make: Any) -> None:
        self.name, self.make = name, make

    def __get__(self, record: Record, owner: type) -> Any:
        record.__dict__[self.name] = view = self.make(record)
        return view


class _RecordType(types.Type):
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(record.__name__)

    def type_of(self, name: str) -> Any:
        kind = self.record.__annotations__[name]
        if get_args(kind):
            return types.Array(from_dtype(np.dtype(get_args(kind)[1])), get_args(kind)[2], "C")
        return {int: types.int64, float: types.float64}.get(kind) or kind._numba_type_


register_model(_RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, kind: _RecordType, name: str) -> Any:  # type: ignore[override]
        return kind.type_of(name) if name in kind.record._slots else None


@unbox(_RecordType)
def _unbox(kind: _RecordType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_RecordType)
def _get(context: Any, builder: Any, kind: _RecordType, words: Any, name: str) -> Any:
    field, slot = kind.type_of(name), kind.record._slots[name]
    if isinstance(field, types.Number):
        return builder.load(_number(context, builder, kind, words, name))

    def layout(index: int) -> Any:
        word = builder.load(builder.gep(words, [_WORD(slot + index)]))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops need not read it again
        return word

    start = builder.gep(words, [layout(0)])
    if isinstance(field, _RecordType):
        return start
    array, shape = context.make_array(field)(context, builder), [layout(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(field.dtype.bitwidth // 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(start, array.data.type)
    shape, itemsize = cgutils.pack_array(builder, shape), strides[-1]
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(_RecordType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, arguments[1], given, kind.type_of(name))
    builder.store(value, _number(context, builder, kind, arguments[0], name))


def _number(context: Any, builder: Any, kind: _RecordType, words: Any, name: str) -> Any:
    word = builder.gep(words, [_WORD(kind.record._slots[name])])
    return builder.bitcast(word, context.get_value_type(kind.type_of(name)).as_pointer())
