"""The keys for the shape of the base station's array and of each surface."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from irs_core.channels.keys.network import MAX_CORRELATED_ELEMENTS, MAX_ELEMENTS, left_out, some_link
from irs_core.channels.keys.placement import PlacementKeys
from irs_core.model.keys import HAS_SURFACE
from irsexp_base.settings import Need, Values, setting

Axis = Literal["x", "y", "z"]
_SPACING: dict[str, Any] = {"gt": 0, "le": 100}

_sight_at_surface = some_link("irs", lambda law: law.has_array_response)
_scattering_at_surface = some_link("irs", lambda law: law.is_scattered)


def sinc_matters(elements: int, rows: int, spacing_wavelengths: float) -> bool:
    """On one line, elements that are whole half-wavelengths apart lie at the zeros of the sinc."""
    return elements > 1 and (1 < rows < elements or not (2 * spacing_wavelengths).is_integer())


def row_count(elements: int, plane: str | None, rows: int | None) -> int:
    return 1 if plane is None else rows or math.isqrt(elements)


def _can_be_correlated(values: Values) -> bool:
    rows = row_count(values["irs_elements"], values["irs_plane"], values["irs_rows"])
    return sinc_matters(values["irs_elements"], rows, values["irs_spacing_wavelengths"])


_SIGHT = "a line of sight that follows from the positions, such as rician_factor_db under [links.bs_to_irs]"
_ANTENNAS = [
    Need("bs_antennas above 1", lambda values: values["bs_antennas"] > 1),
    Need(_SIGHT, some_link("bs", lambda law: law.has_array_response)),
]
_ELEMENTS = [HAS_SURFACE, Need("irs_elements above 1", lambda values: values["irs_elements"] > 1)]
_SIGHT_OR_CORRELATION = Need(
    f'irs_correlation = "sinc", or {_SIGHT}',
    lambda values: (
        _sight_at_surface(values) or (values["irs_correlation"] == "sinc" and _scattering_at_surface(values))
    ),
)


class ArrayKeys(PlacementKeys):
    bs_axis: Axis = setting("x", "BS axis", "", "Axis along which the antennas lie.", needs=_ANTENNAS)
    bs_spacing_wavelengths: float = setting(
        0.5, "Antenna spacing", "wavelengths", "Distance between neighbouring antennas.", needs=_ANTENNAS, **_SPACING
    )
    irs_axis: Axis = setting(
        "y",
        "Surface axis",
        "",
        "Axis along which the elements lie, if the surface is a line.",
        needs=[*_ELEMENTS, left_out("irs_plane"), Need(_SIGHT, _sight_at_surface)],
    )
    irs_plane: Literal["xy", "xz", "yz"] | None = setting(
        None,
        "Surface plane",
        "",
        "Makes each surface a grid in this plane, with its rows along the first letter. If left out, it is a line.",
        needs=[
            HAS_SURFACE,
            # Even for one element, a plane puts the line of sight from the positions in place of the paper's G.
            Need("irs_elements above 1", lambda values: max(values["irs_elements"], values["bs_antennas"]) > 1),
            _SIGHT_OR_CORRELATION,
        ],
    )
    irs_rows: int | None = setting(
        None,
        "Surface rows",
        "",
        "Rows of a planar surface; `irs_elements` must be a multiple of it. If left out, the surface is a square.",
        needs=[*_ELEMENTS, _SIGHT_OR_CORRELATION],
        ge=1,
        le=MAX_ELEMENTS,
    )
    irs_spacing_wavelengths: float = setting(
        0.5,
        "Element spacing",
        "wavelengths",
        "Distance between neighbouring elements.",
        needs=[*_ELEMENTS, _SIGHT_OR_CORRELATION],
        **_SPACING,
    )
    irs_correlation: Literal["none", "sinc"] = setting(
        "none",
        "Correlation",
        "",
        "With `sinc`, the fading of two elements has the correlation sinc(2 · distance / wavelength).",
        needs=[
            *_ELEMENTS,
            Need("a link of the surface whose rician_factor_db is not inf", _scattering_at_surface),
            Need("irs_plane, or an irs_spacing_wavelengths that is no multiple of 0.5", _can_be_correlated),
        ],
        words={"none": "Independent fading", "sinc": "Correlated fading"},
    )

    @model_validator(mode="after")
    def _refuse_contradictory_arrays(self) -> Self:
        elements, side = self.irs_elements, math.isqrt(self.irs_elements)
        if self.irs_plane is None and self.irs_rows is not None:
            raise ValueError('irs_rows describes a planar surface: give irs_plane too, such as "yz"')
        if self.irs_rows is not None and elements % self.irs_rows:
            raise ValueError(
                f"irs_elements is {elements}, which does not fill {self.irs_rows} rows: use a multiple of irs_rows"
            )
        if self.irs_plane is not None and self.irs_rows is None and side**2 != elements:
            raise ValueError(
                f"irs_elements is {elements}, which does not fill a square: "
                f"use {side**2} or {(side + 1) ** 2}, or give irs_rows for a rectangle"
            )
        if self.irs_correlation != "none" and elements > MAX_CORRELATED_ELEMENTS:
            raise ValueError(f"irs_elements is {elements}: irs_correlation allows at most {MAX_CORRELATED_ELEMENTS}")
        return self

    @property
    def irs_row_count(self) -> int:
        return row_count(self.irs_elements, self.irs_plane, self.irs_rows)

    @property
    def has_correlated_fading(self) -> bool:
        return self.irs_correlation == "sinc" and sinc_matters(
            self.irs_elements, self.irs_row_count, self.irs_spacing_wavelengths
        )
