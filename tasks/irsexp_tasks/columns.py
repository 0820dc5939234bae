"""What a row holds: who it is, its point's keys, how its trial ended, and its task's metrics."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, field_validator

from irsexp_base.trial import Status

Row = dict[str, Any]
Reals = NDArray[np.float64]

OK, ERROR, TIMEOUT = Status.OK.value, Status.ERROR.value, Status.TIMEOUT.value
STATUSES = tuple(status.value for status in Status)
FAILED_STATUSES = (ERROR, TIMEOUT)  # the trial did not end, so it says nothing about its point

_SCALAR_TYPES = {
    "float": pa.float64(),
    "float32": pa.float32(),
    "integer": pa.int64(),
    "boolean": pa.bool_(),
    "text": pa.string(),
}
_TYPE_NAMES = {bool: "boolean", int: "integer", float: "float", str: "text"}
LIST_OF = "list of "


def arrow_type(name: str) -> pa.DataType:
    return pa.list_(arrow_type(name.removeprefix(LIST_OF))) if name.startswith(LIST_OF) else _SCALAR_TYPES[name]


def type_of_values(values: Iterable[Any]) -> str | None:
    """Return the one column type that holds all these values, if there is one."""
    values = list(values)
    if values and all(isinstance(value, tuple) for value in values):
        inner = type_of_values(item for value in values for item in value)
        return inner and LIST_OF + inner
    types = {_TYPE_NAMES.get(type(value)) for value in values}
    return "float" if types in (set(), {"float", "integer"}) else types.pop() if len(types) == 1 else None


def as_tuples(value: Any) -> Any:
    """Return a key's value in the form that points hold, which can be hashed."""
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value


class Column(BaseModel):
    """A run's manifest keeps its columns, so that reading the run needs no task."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    name: str
    type: str  # `float`, `integer`, `boolean` or `text`, after any number of `list of `
    label: str = ""  # for an axis; empty for a user's own column, whose name serves
    unit: str = ""

    @property
    def arrow_type(self) -> pa.DataType:
        return arrow_type(self.type)

    @property
    def is_numeric(self) -> bool:
        return self.type in ("float", "integer")


class Key(Column):
    """A setting of a point."""

    table: str  # of the grid file: `scenario`, `method`, `options` or `schemes`
    default: Any = None
    words: tuple[tuple[Any, str], ...] = ()  # values, each with the name that it has in a legend

    _hashable_default = field_validator("default")(as_tuples)


class Metric(Column):
    """A result of a trial."""

    description: str = ""
    more_is_better: bool | None = None  # None where neither is, or where nobody said
    unsolved_value: float | None = None  # what an unsolved trial counts as; None if nothing can stand for it
    own: bool = False  # whether a user's function added it
    measured: bool = False  # whether that was the grid's `metrics`, which sees the true channel, and not a solver

    @property
    def kind(self) -> Literal["number", "share", "list", "text"]:
        """The mean of a boolean is a share."""
        if self.is_numeric:
            return "number"
        return "share" if self.type == "boolean" else "text" if self.type == "text" else "list"


SCHEME = Key(name="scheme", type="text", label="Scheme", table="schemes")  # a label, and no part of a point's identity

IDENTITY = (
    Metric(name="trial_id", type="text", description="`point_id`, a hyphen and `trial`. `replay` takes it."),
    Metric(name="point_id", type="text", description="A hash of the point's settings."),
    Metric(name="trial", type="integer", description="0, 1, …; a trial number has the same draw at every point."),
    Metric(name="seed", type="integer", description="The grid's seed."),
)
STATUS = Metric(
    name="status", type="text", description="`ok`, `infeasible`, `no_feasible_point`, `error` or `timeout`."
)
MESSAGE = Metric(name="message", type="text", description="Why a trial is not `ok`, or why its solver stopped early.")
SECONDS = Metric(
    name="seconds",
    type="float",
    label="Time of a trial",
    unit="s",
    description="The time that the whole trial took.",
    more_is_better=False,
)
SOLVER_SECONDS = Metric(
    name="solver_seconds",
    type="float",
    label="Solver's time",
    unit="s",
    description="The solver's own processor time, without drawing the channels, compiling and judging the design.",
    more_is_better=False,
)
TIMES = (SECONDS.name, SOLVER_SECONDS.name)  # they differ each time that a trial runs
DRAW_DIGEST = "channel_digest"  # a task that draws channels says by this metric which ones it drew
OBJECTIVE_VALUE = "objective_value"  # this metric holds what its point optimises, whatever that is
DRAW_CHECKSUM = "channel_checksum"  # two draws whose digests differ, but not these, differ only by rounding
CHECKSUM_TOLERANCE = 1e-5
SAVED_DESIGN = "design_p"  # this metric has a value in each row that holds its design
OUTCOME = (STATUS, MESSAGE, SECONDS)  # every task's rows have these


def schema_of(columns: Iterable[Column]) -> pa.Schema:
    return pa.schema([(column.name, column.arrow_type) for column in columns])
