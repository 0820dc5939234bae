"""What the engine asks of a kind of trial. It knows tasks, and nothing of what they compute."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

from irsexp_base.settings import Fault, Settings, Values, flat_values
from irsexp_base.user_function import UserFunction
from irsexp_tasks.columns import IDENTITY, OUTCOME, SCHEME, Metric, Row
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import Inputs
from irsexp_tasks.keys import DeclaredKey, further_keys, key_of, keys_of, nested
from irsexp_tasks.point import OPTION_PREFIX, Point, point_id_of

TrialFunction = Callable[[int], Row]  # from a trial's number to its status and metrics


class Task(ABC):
    """A kind of trial: its keys, its metrics and how to run it. It is pickled and sent to each worker."""

    tables: ClassVar[Mapping[str, type[Settings]]] = {}  # the tables of a grid file whose keys it reads
    synonyms: ClassVar[Mapping[str, str]] = {}  # what papers and other tools call some of its keys
    metrics: tuple[Metric, ...] = OUTCOME  # those known before a trial runs; a user's function may add more
    save_designs = False

    def __init__(self, name: str, inputs: Inputs) -> None:
        self.name, self.inputs = name, inputs
        self.fixed_by_inputs: Mapping[str, object] = {}  # such as the sizes that channel files have
        self.unused_keys: Collection[str] = ()  # those that its inputs leave without effect
        self.measured_names: set[str] = set()  # the results that the grid's `metrics` has given in this process

    @abstractmethod
    def trial_function(self, point: Point, seed: int) -> TrialFunction: ...

    @abstractmethod
    def functions(self, point: Point) -> dict[str, UserFunction]:
        """Load the user's functions that the point's trials call. They are given by the key that names each."""

    @abstractmethod
    def code(self, point: Point) -> Code:
        """Return the fingerprints of all that the point's rows depend on, beside its keys and the seed."""

    def kind(self, point: Point) -> str:
        """Name the points whose trials take a similar time."""
        return self.name

    def objective(self, point: Point) -> str:
        """Name the metric that tables and figures show unless they are told otherwise; "" is the first result."""
        return ""

    def stated_objective(self, point: Point) -> Metric | None:
        """Describe that metric, if its label, unit and direction are the point's own."""
        return None

    def refusal(self, point: Point) -> str | None:
        """Say why no trial can run at this point, and how to mend that."""
        return None

    def unmet_needs(self, name: str, point: Point, given: Collection[str]) -> list[str]:
        """Say what would give a key an effect at this point; nothing, if it has one."""
        return self.keys_with([name])[name].unmet_needs(self.defaults | dict(point.parameters), given)

    def corrections(self, point: Point) -> list[str]:
        """Name the results that an earlier release had wrong at this point, which may be a stored one."""
        return []

    def advice_on_unknown(self, name: str) -> str | None:
        """Say what to write in place of a key that does not exist, where a similar name would mislead."""
        return None

    def describe_inputs(self) -> list[str]:
        return [f"code: {source.path}" for source in self.inputs.code.sources.values() if source.text]

    def input_faults(self, points: Sequence[Point], trials: int) -> list[Fault]:
        """Say why the inputs cannot serve that many trials of these points."""
        return []

    def input_warnings(self, points: Sequence[Point]) -> list[str]:
        """Say what is hard to believe about the inputs."""
        return []

    def needs_compiling(self, points: Iterable[Point]) -> bool:
        """Say whether `warm_up` will take long, this once."""
        return False

    def shared_work_limit_s(self, points: Iterable[Point]) -> float:
        """Say how long one of these points' trials may spend on work for many, beyond its own time limit."""
        return 0.0

    def load_built_in_code(self, point: Point) -> None:  # noqa: B027 - a task may have none
        """Do the part of `warm_up` that runs no code of the user's, and so is safe before a fork."""

    def warm_up(self, point: Point) -> None:
        """Import and compile now, so that it counts in no trial's time."""
        self.load_built_in_code(point)
        self.functions(point)

    @property  # not cached, since a declaration holds functions that cannot be pickled
    def keys(self) -> dict[str, DeclaredKey]:
        return {name: key for table, model in self.tables.items() for name, key in keys_of(table, model).items()}

    def further_keys(self, path: str) -> dict[str, DeclaredKey]:
        """Return the keys of a table whose name the user chooses, such as `receivers.eve`."""
        found = (further_keys(table, model, path) for table, model in self.tables.items())
        return next(filter(None, found), {})

    def keys_with(self, names: Iterable[str]) -> dict[str, DeclaredKey]:
        """Return `keys`, and those of the further tables that any of these names is in."""
        keys = self.keys
        for path in dict.fromkeys(name.rpartition(".")[0] for name in names if name not in keys):
            keys |= self.further_keys(path)
        return keys

    def completed(self, given: Values) -> Values:
        """Add what the inputs fix to the values that a grid gives for one point."""
        return {**self.fixed_by_inputs, **given}

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return {name: key.field.default for name, key in self.keys.items()}

    @cached_property
    def reserved_names(self) -> frozenset[str]:
        """The columns that a user's result may not take."""
        return frozenset([*self.keys, *(column.name for column in (*IDENTITY, SCHEME, *self.metrics))])

    def settings(self, table: str, values: Values) -> Any:
        """Return one table's settings. A value that is not allowed raises Pydantic's `ValidationError`."""
        model = self.tables[table]
        given = {name: value for name, value in values.items() if value is not None and key_of(table, model, name)}
        return model.model_validate(nested(given))

    def point(self, values: Values) -> Point:
        """Resolve the keys that are left out. An optional key without a value is not among the parameters."""
        resolved: dict[str, Any] = {}
        for table in self.tables:
            resolved |= flat_values(self.settings(table, values))
        keys = self.keys_with([*resolved, *values])
        if unknown := [name for name in values if name not in keys and not _is_undeclared(name)]:
            raise ValueError(f"{self.name} has no key {unknown[0]}")
        changed = {name: value for name, value in resolved.items() if value != keys[name].value_when_absent(resolved)}
        others = {name: value for name, value in values.items() if name not in keys and value is not None}
        changed |= {name: value for name, value in others.items() if name != SCHEME.name}
        given = {name: value for name, value in resolved.items() if value is not None}
        return Point(point_id_of(changed), given | others)


def _is_undeclared(name: str) -> bool:
    return name == SCHEME.name or name.startswith(OPTION_PREFIX)
