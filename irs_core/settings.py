"""How a setting is declared. The grid schema, Parquet column, MLflow param, axis label and reference follow from it."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """A table of a grid file. Defaults are part of every stored point's identity, so they never change."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def setting(default: Any, label: str, unit: str, description: str, **limits: Any) -> Any:
    """Declare a key. `label` and `unit` name a plot's axis; `limits` are Pydantic's (`ge`, `le`, ...)."""
    return Field(default, title=label, description=description, json_schema_extra={"unit": unit}, **limits)
