"""A trial's beams, powers and phases as columns, under `save_designs`. Parquet has no complex numbers."""

import numpy as np

from irs_core.model.problem import Design
from irsexp_tasks.columns import Metric, Row

_COMPLEX = {"w": "information beams in √W", "v": "energy beams in √W", "theta": "surface's coefficients"}
_PARTS = {"real": "real", "imag": "imaginary"}

DESIGN_METRICS = (
    *(
        Metric(
            name=f"design_{name}_{part}", type="list of list of float", description=f"The {word} part of the {what}."
        )
        for name, what in _COMPLEX.items()
        for part, word in _PARTS.items()
    ),
    Metric(name="design_p", type="list of float", description="The D2D powers in W."),
)


def design_columns(design: Design) -> Row:
    matrices = {name: np.atleast_2d(getattr(design, name)) for name in _COMPLEX}
    columns = {
        f"design_{name}_{part}": getattr(each, part).tolist() for name, each in matrices.items() for part in _PARTS
    }
    return columns | {"design_p": design.p.tolist()}


def design_in(row: Row) -> Design | None:
    if row.get("design_p") is None:
        return None
    w, v, theta = (
        np.array(row[f"design_{name}_real"]) + 1j * np.array(row[f"design_{name}_imag"]) for name in _COMPLEX
    )
    # Only a STAR surface has two rows of coefficients.
    return Design(w, v, np.array(row["design_p"]), np.array(row["time_split"]), theta[0] if len(theta) == 1 else theta)
