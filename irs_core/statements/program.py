"""A statement's arithmetic as a flat list of steps, with its numbers kept apart.

JAX would compile each number that a function uses into the code: budgets, options, and whatever NumPy made of them.
A sweep would then compile at each point, or use an old number. Here all such numbers are an argument, `constants`,
and compiled code is looked up by `structure`, which holds everything else.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive

from irs_core.units import Reals

# It marks where a statement declares a variable. Each use becomes a further input of the program.
VARIABLE = Primitive("irsexp_variable")
VARIABLE.def_abstract_eval(lambda _, *, aval: aval)

UNPORTABLE = "unportable"  # in a structure that calls Python code of the user's, and so holds for this process only
_TEXTS: WeakKeyDictionary[Jaxpr, str] = WeakKeyDictionary()


class Step(NamedTuple):
    """One operation. Its inputs and outputs are numbered slots."""

    primitive: Primitive
    params: Mapping[str, Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    origin: Any = None  # JAX's record of the calls that led to it


def apply(step: Step, arguments: Sequence[Any]) -> Any:
    return step.primitive.bind(*arguments, **step.primitive.get_bind_params(step.params))


@dataclass(frozen=True, eq=False)
class Program:
    steps: tuple[Step, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    numbers: Mapping[int, Any]  # the real and complex constants, by slot
    indices: Mapping[int, Any]  # the other constants, which are part of the structure
    sources: Mapping[int, int]  # for each slot, a bit for each input that it depends on
    structure: str

    @property
    def constants(self) -> Reals:
        """All of `numbers` as one real vector, with the real part of each complex array before its imaginary part."""
        parts = ((each.real, each.imag) if each.dtype.kind == "c" else (each,) for each in self.numbers.values())
        return np.concatenate([np.zeros(1), *(part.ravel() for pair in parts for part in pair)])

    def unpack(self, constants: Any) -> dict[int, Any]:
        """Return the slots that `run` starts from, for the `constants` of any program with this structure."""
        slots, end = dict(self.indices), 1
        for slot, like in self.numbers.items():
            value, end = constants[end : end + like.size], end + like.size
            if like.dtype.kind == "c":
                value, end = lax.complex(value, constants[end : end + like.size]), end + like.size
            slots[slot] = value.reshape(like.shape).astype(like.dtype)
        return slots

    def run(
        self, known: Mapping[int, Any], inputs: Sequence[Any], apply: Callable[[Step, Sequence[Any]], Any] = apply
    ) -> list[Any]:
        slots = {**known, **dict(zip(self.inputs, inputs, strict=True))}
        for step in self.steps:
            results = apply(step, [slots[slot] for slot in step.inputs])
            slots.update(zip(step.outputs, results if step.primitive.multiple_results else [results], strict=True))
        return [slots[slot] for slot in self.outputs]


class Recorder:
    """Copies a traced function step by step, with the functions that it calls under `jit` written out."""

    def __init__(self, traced: ClosedJaxpr) -> None:
        self.steps: list[Step] = []
        self.constants: dict[int, Any] = {}
        self.makers: dict[int, Step] = {}
        self.sources: dict[int, int] = {}
        self.avals: list[Any] = []
        self.inputs: list[int] = []
        self.outputs = self._copy(traced, [self._input(each.aval) for each in traced.jaxpr.invars])

    def program(self, outputs: Sequence[int]) -> Program:
        """Return the steps that these slots need."""
        needed, steps = set(outputs), list[Step]()
        for step in reversed(self.steps):
            if not needed.isdisjoint(step.outputs):
                needed.update(step.inputs)
                steps.append(step)
        constants = {slot: value for slot, value in self.constants.items() if slot in needed}
        numbers = {slot: value for slot, value in constants.items() if value.dtype.kind in "fc"}
        indices = {slot: value for slot, value in constants.items() if slot not in numbers}
        lines = [
            *(f"{slot} {self.avals[slot].dtype.char} {self.avals[slot].shape}" for slot in (*self.inputs, *numbers)),
            *(f"{slot} {_text(value)}" for slot, value in indices.items()),
            *(f"{step.outputs} {step.primitive.name} {step.inputs} {_text(step.params)}" for step in steps),
            str(outputs),
        ]
        steps.reverse()
        return Program(
            tuple(steps), tuple(self.inputs), tuple(outputs), numbers, indices, self.sources, "\n".join(lines)
        )

    def is_zero(self, slot: int) -> bool:
        return slot in self.constants and not self.constants[slot].shape and not self.constants[slot]

    def _copy(self, closed: ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        jaxpr = closed.jaxpr
        slots: dict[Any, int] = dict(zip(jaxpr.invars, arguments, strict=True))
        for name, value in zip(jaxpr.constvars, closed.consts, strict=True):
            slots[name] = self._constant(value, name.aval)

        def slot_of(atom: Any) -> int:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else slots[atom]

        for equation in jaxpr.eqns:
            inputs, avals = [slot_of(atom) for atom in equation.invars], [each.aval for each in equation.outvars]
            outputs = self._add(equation.primitive, equation.params, inputs, avals, equation.source_info.traceback)
            slots.update(zip(equation.outvars, outputs, strict=True))
        return [slot_of(atom) for atom in jaxpr.outvars]

    def _add(
        self, primitive: Primitive, params: Mapping[str, Any], inputs: list[int], avals: list[Any], origin: Any = None
    ) -> list[int]:
        name = primitive.name
        if primitive is VARIABLE:
            return [self._input(avals[0])]
        if name == "jit":
            return self._copy(params["jaxpr"], inputs)
        if name == "cond" and (platforms := params.get("branches_platforms")):  # as in jnp.diag
            branch = next(index for index, names in enumerate(platforms) if names is None or "cpu" in names)
            return self._copy(params["branches"][branch], inputs[1:])
        if name == "custom_jvp_call" and function_of(params["call_jaxpr"]).startswith("relu "):
            return self._copy(params["call_jaxpr"], inputs)
        if name == "convert_element_type" and inputs[0] in self.constants and avals[0].dtype.kind in "fc":
            value = self.constants[inputs[0]]
            return [self._constant(value if avals[0].dtype.kind == "c" else value.real, avals[0])]
        is_square = name == "square" or (name == "integer_pow" and params["y"] == 2)
        if is_square and (root := self.makers.get(inputs[0])) and root.primitive in (lax.abs_p, lax.sqrt_p):
            return self._square_of(root, avals)
        outputs, sources = [self._slot(aval) for aval in avals], 0
        for slot in inputs:
            sources |= self.sources[slot]
        self.steps.append(step := Step(primitive, params, tuple(inputs), tuple(outputs), origin))
        for slot in outputs:
            self.makers[slot], self.sources[slot] = step, sources
        return outputs

    def _square_of(self, root: Step, avals: list[Any]) -> list[int]:
        """Write |z|² and ‖z‖² without their root, which is slow and has no slope at 0."""
        inner = list(root.inputs)
        if root.primitive is lax.sqrt_p:
            return inner
        is_complex = self.avals[inner[0]].dtype.kind == "c"
        parts = [self._add(part, {}, inner, avals) for part in (lax.real_p, lax.imag_p)] if is_complex else [inner]
        squares = [self._add(lax.square_p, {}, part, avals)[0] for part in parts]
        return self._add(lax.add_p, {}, squares, avals) if is_complex else squares

    def _slot(self, aval: Any) -> int:
        self.avals.append(aval)
        self.sources[len(self.avals) - 1] = 0
        return len(self.avals) - 1

    def _input(self, aval: Any) -> int:
        self.sources[slot := self._slot(aval)] = 1 << len(self.inputs)
        self.inputs.append(slot)
        return slot

    def _constant(self, value: Any, aval: Any) -> int:
        self.constants[slot := self._slot(aval)] = np.array(value, aval.dtype)
        return slot


def function_of(closed: ClosedJaxpr) -> str:
    """Return "name at file:line" of a function of JAX's own, and nothing for a user's."""
    source = str(closed.jaxpr.debug_info.func_src_info)
    return source if "/jax/_src/" in source.replace("\\", "/") else ""


def _text(value: Any) -> str:
    """Describe a step's parameter whole, with every number that an inner loop or branch holds."""
    if isinstance(value, Mapping):
        if "call_jaxpr" in value and not function_of(value["call_jaxpr"]):  # its derivative is the user's own code
            return f"{UNPORTABLE} {_text(value['call_jaxpr'])}"
        return " ".join([_text(item) for item in value.values()])
    if isinstance(value, tuple | list):
        return f"({','.join([_text(item) for item in value])})"
    if isinstance(value, ClosedJaxpr):
        return _text(value.jaxpr) + _text([np.asarray(each) for each in value.consts])
    if isinstance(value, Jaxpr):
        if value not in _TEXTS:
            _TEXTS[value] = _jaxpr_text(value)
        return _TEXTS[value]
    if isinstance(value, np.ndarray):
        return f"{value.dtype.char}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    return "function" if hasattr(value, "call_wrapped") else repr(value)


def _jaxpr_text(jaxpr: Jaxpr) -> str:
    numbers: dict[Any, int] = {}

    def names(atoms: Sequence[Any]) -> list[str]:
        return [
            _text(np.array(atom.val, cast(Any, atom.aval).dtype))
            if isinstance(atom, Literal)
            else f"{numbers.setdefault(atom, len(numbers))} {atom.aval}"
            for atom in atoms
        ]

    head = names([*jaxpr.constvars, *jaxpr.invars])
    body = [(each.primitive.name, names(each.invars), names(each.outvars), _text(each.params)) for each in jaxpr.eqns]
    text = str((head, body, names(jaxpr.outvars)))
    return (UNPORTABLE if UNPORTABLE in text else "") + hashlib.sha256(text.encode()).hexdigest()
