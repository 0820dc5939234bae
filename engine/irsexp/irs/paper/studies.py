"""The bundled grids that make up the paper, and their runs in one folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from irs_core.solvers.registry import SOLVERS
from irsexp.errors import InputError
from irsexp.grid.files import bundled_grid
from irsexp.irs.drawing import draw
from irsexp.store.files import MANIFEST
from irsexp.store.reading import StoredRun, open_run

STUDIES = ("convergence", "power", "threshold", "pairs", "elements", "antennas", "hotspot")
DEFAULT_TRIALS = {"alternating": 100, "joint": 1000}

Runs = dict[str, dict[str, StoredRun]]  # by solver, then by study


class Planned(NamedTuple):
    name: str  # also of the run's folder
    grid: Path | str
    overrides: dict[str, object]


def plan(solvers: Sequence[str], studies: Sequence[str], trials: int | None) -> list[Planned]:
    """Return the launches to make. No `studies` means all."""
    if unknown := [study for study in studies if study not in STUDIES]:
        raise InputError(f"--study: there is no {unknown[0]!r}. Choose from {', '.join(STUDIES)}.")
    return [
        Planned(
            name := run_name(study, solver),
            bundled_grid(study) or study,  # by its path, so that a user's file of that name cannot stand in
            {"name": name, "solver": solver, "trials": trials or DEFAULT_TRIALS[solver]},
        )
        for solver in solvers
        for study in studies or STUDIES
    ]


def run_name(study: str, solver: str) -> str:
    return f"{study}-{solver}"


def stored_runs(folder: Path) -> Runs:
    """Find every study in the folder, also those that an earlier command ran."""
    runs: Runs = {}
    for solver in SOLVERS:
        for study in STUDIES:
            if (folder / run_name(study, solver) / MANIFEST).exists():
                runs.setdefault(solver, {})[study] = open_run(folder / run_name(study, solver))
    return runs


def write_figures(runs: Runs, folder: Path) -> None:
    for solver, studies in runs.items():
        for study, run in studies.items():
            drawing = draw(run, "convergence" if study == "convergence" else "rate")
            drawing.save_pdf_and_png(folder, run_name(study, solver))
