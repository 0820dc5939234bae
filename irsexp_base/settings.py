"""How a setting is declared, and what can be wrong with it. Its schema, column and label follow from that."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

OPEN_CHOICE = "CHOOSE"  # marks what `irsexp init --channels` leaves to the user
Values = Mapping[str, Any]  # every key of one point, by its dotted name


class Settings(BaseModel):
    """A table of a grid file. A field that is itself `Settings` is an inner table, whose keys have dotted names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class OpenTables(Settings):
    """A table that takes further inner tables, whose names the user chooses. They are kept in the order of the names.

    A subclass gives their class as `further_table`, and again as the type of Pydantic's `__pydantic_extra__`.
    """

    model_config = ConfigDict(extra="allow")
    further_table: ClassVar[type[Settings]]
    further_name: ClassVar[str]  # a regular expression

    @property
    def further(self) -> dict[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="after")
    def _order_further_tables(self) -> Self:
        for name in self.further:
            if not re.fullmatch(self.further_name, name):
                raise ValueError(f"there is no table {name!r}; a further one needs a name like {self.further_name}")
        object.__setattr__(self, "__pydantic_extra__", dict(sorted(self.further.items())))
        return self

    def __hash__(self) -> int:
        return hash(tuple(self))  # Pydantic's own leaves out the further tables


@dataclass(frozen=True)
class Need:
    """A condition without which a key has no effect."""

    remedy: str  # what would switch the key on, such as `bs_irs_path_loss = true`
    is_met: Callable[[Values], bool]
    unless_given: str | None = None  # also unmet if the user wrote this key, which resolved values cannot show


# A class that serves several inner tables, such as `[links.NAME]`, gives a function of the table's name.
Needs = Sequence[Need] | Callable[[str], Sequence[Need]]


@dataclass(frozen=True)
class Declaration:
    """What `setting` records beyond what Pydantic knows."""

    needs: Needs
    released: Callable[[Values], Any] | None
    words: Mapping[Any, str]


def setting(
    default: Any,
    label: str,
    unit: str,
    description: str,
    *,
    needs: Needs = (),
    released: Callable[[Values], Any] | None = None,
    words: Mapping[Any, str] | None = None,
    **limits: Any,
) -> Any:
    """Declare a key. `label` and `unit` name a plot's axis; `limits` are Pydantic's (`ge`, `le`, ...).

    A point's identity is the hash of what differs from the defaults, so a default never changes, and a new key's
    default keeps the results of before. Where it cannot, `released` gives a point the value that stands
    for those results.
    `words` gives the name of a value in a legend, where it should stand without the label.
    """
    field = Field(default, title=label, description=description, json_schema_extra={"unit": unit}, **limits)
    field.metadata.append(Declaration(needs, released, words or {}))
    return field


def needs_of(field: FieldInfo, key: str = "") -> Sequence[Need]:
    """Return what a key needs to have an effect. A key of an inner table must give its dotted name."""
    needs = next((each.needs for each in field.metadata if isinstance(each, Declaration)), ())
    return needs(key.split(".")[-2]) if callable(needs) else needs


def flat_values(settings: Settings, prefix: str = "") -> dict[str, Any]:
    """Return the value of every key, by its dotted name."""
    values: dict[str, Any] = {}
    for name, value in settings:
        values |= flat_values(value, f"{prefix}{name}.") if isinstance(value, Settings) else {prefix + name: value}
    return values


class Fault(NamedTuple):
    key: tuple[str, ...]  # the path inside `[channels]`, from "channels"; or one scenario or method key
    message: str


class InputFaults(ValueError):
    def __init__(self, *problems: Fault) -> None:
        super().__init__(*problems)
        self.problems = problems

    @property
    def key(self) -> tuple[str, ...]:
        return self.problems[0].key

    def __str__(self) -> str:
        return "\n".join(f"{'.'.join(key)}: {message}" for key, message in self.problems)
