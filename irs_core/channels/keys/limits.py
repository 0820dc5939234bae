"""The ranges and types that several keys share."""

from typing import Annotated, Any

from pydantic import Field

MAX_ELEMENTS = 65_536
MAX_CORRELATED_ELEMENTS = 4_096  # the factor of the correlation matrix then takes 128 MiB
MAX_SURFACES = 64
MAX_INFO_USERS = 128
MAX_ENERGY_USERS = 64
MAX_PAIRS = 128

LEVEL: dict[str, Any] = {"ge": -300, "le": 300}
LENGTH: dict[str, Any] = {"ge": 0, "le": 1e6}
COORDINATE: dict[str, Any] = {"ge": -1e6, "le": 1e6}
EXPONENT: dict[str, Any] = {"ge": 0, "le": 10}

Coordinate = Annotated[float, Field(**COORDINATE)]
Length = Annotated[float, Field(**LENGTH)]
Position = tuple[Coordinate, Coordinate, Coordinate]
