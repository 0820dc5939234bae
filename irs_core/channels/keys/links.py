"""The tables `[links.NAME]`, in which one link gets a law of its own."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from irs_core.channels.keys.limits import EXPONENT, LEVEL
from irs_core.channels.keys.needs import NODES
from irs_core.channels.laws import LINK_KINDS, LinkKind
from irs_core.settings import Need, Settings, setting

_RICIAN_FACTORS = "a number from -300 to 300, inf for the line of sight alone, or -inf for Rayleigh fading"


def _level_or_infinite(level_db: float) -> float:
    if not (math.isinf(level_db) or LEVEL["ge"] <= level_db <= LEVEL["le"]):
        raise ValueError(f"give {_RICIAN_FACTORS}")
    return level_db


RicianFactor = Annotated[
    float,
    Field(allow_inf_nan=True, json_schema_extra={"$comment": _RICIAN_FACTORS}),
    AfterValidator(_level_or_infinite),
]


class LinkTable(Settings):
    """The keys of one link. Each link has a subclass, which adds its own needs."""

    reference_loss_db: float | None = None
    exponent: float | None = None
    gain_db: float | None = None
    rician_factor_db: RicianFactor | None = None
    absent: bool = False


class _LinkTables(Settings):
    @model_validator(mode="after")
    def _refuse_two_laws(self) -> Self:
        for name, table in self:
            for key in ("reference_loss_db", "exponent"):
                if table.gain_db is not None and getattr(table, key) is not None:
                    raise ValueError(
                        f"links.{name}.gain_db takes the place of the distance law: remove it, or links.{name}.{key}"
                    )
        return self


def _declarations(link: LinkKind) -> dict[str, Any]:
    ends = [need for node in dict.fromkeys((link.source, link.target)) for need in NODES[node]]
    present = [*ends, Need(f"links.{link.name}.absent = false", lambda values: not link.own(values, "absent"))]

    def optional(label: str, unit: str, description: str, **limits: Any) -> Any:
        return setting(None, label, unit, description, needs=present, **limits)

    return {
        "reference_loss_db": optional("Loss at 1 m", "dB", "Loss at 1 m, with any antenna gains taken off.", **LEVEL),
        "exponent": optional("Exponent", "", "Path-loss exponent.", **EXPONENT),
        "gain_db": optional("Mean gain", "dB", "Mean gain, in place of the distance law. A loss is negative.", **LEVEL),
        "rician_factor_db": optional(
            "Rician factor",
            "dB",
            "The line of sight's power over the scattered power. `inf` has no fading, and `-inf` is Rayleigh.",
        ),
        "absent": setting(False, "Absent", "", "Whether the link is blocked entirely.", needs=ends),
    }


def _model(name: str, base: type[Settings], fields: dict[str, Any]) -> Any:
    """Make a class that pickle can find by its name, since a scenario travels to the workers."""
    globals()[name] = create_model(name, __base__=base, __module__=__name__, **fields)
    return globals()[name]


def _table(link: LinkKind) -> tuple[Any, Any]:
    fields = {key: (LinkTable.model_fields[key].annotation, field) for key, field in _declarations(link).items()}
    table = _model(link.name.title().replace("_", ""), LinkTable, fields)
    return table, setting(table(), link.name, "", f"The law of the link {link.name}.")


LinkTables = _model("LinkTables", _LinkTables, {link.name: _table(link) for link in LINK_KINDS})
