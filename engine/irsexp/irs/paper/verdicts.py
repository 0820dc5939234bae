"""The bundled grids that make up the paper, and the page of verdicts on their runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from irs_core.solvers.registry import SOLVERS
from irsexp.analysis.caveats import change_warnings
from irsexp.analysis.quantity import Choice, choose
from irsexp.analysis.statistics import LEVEL, Interval
from irsexp.analysis.summary import summarize
from irsexp.analysis.tables import interval_text
from irsexp.drawing import draw
from irsexp.errors import InputError
from irsexp.grid.toml_text import bundled_grid
from irsexp.irs.paper.claims import CLAIMS, Check, Claim, PaperStudy, deciding
from irsexp.store.folder import MANIFEST
from irsexp.store.reading import StoredRun, open_run
from irsexp.text import MISSING, Table, duration_text, markdown_lines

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


Findings = Mapping[tuple[Claim, str], list[Check]]  # by claim and solver

_RULE = (
    f"The verdicts are for our reading of the paper's settings, the `paper` preset. Each check is a paired {LEVEL} "
    "interval over the trials that all of its sides solved. A claim holds if every one of its intervals is inside the "
    "claimed range, does not hold if any is outside, and is undecided otherwise. The weakest check is shown."
)
_DIGITS = {"bps/Hz": 2, "%": 1, "iterations": 1}


def find(runs: Runs) -> Findings:
    return {
        (claim, solver): claim.checks(PaperStudy(studies[claim.study]))
        for claim in CLAIMS
        for solver, studies in runs.items()
        if claim.study in studies
    }


def verdict_table(runs: Runs, findings: Findings) -> Table:
    """The verdicts alone, for a terminal."""
    rows = [
        [claim.text, *(deciding(checks).verdict if (checks := findings.get((claim, s))) else "not run" for s in runs)]
        for claim in CLAIMS
    ]
    notes = ["The verdicts are for our reading of the paper's settings.", *_warnings(runs)]
    return Table("The paper's claims", ["claim", *runs], rows, 1 + len(runs), notes)


def verdict_page(runs: Runs, findings: Findings, command: str) -> str:
    verdicts = [[claim.text, *(_verdict_cell(findings.get((claim, solver))) for solver in runs)] for claim in CLAIMS]
    lines = ["# The paper's claims", "", "\n\n".join([_RULE, *_warnings(runs)])]
    for table in (Table("Verdicts", ["Claim", *runs], verdicts), _every_check(findings), _costs(runs)):
        lines += ["", f"## {table.title}", "", *markdown_lines(table)]
    lines += ["", "The time is that of all launches into the study's folder. The last command:", "", f"    {command}"]
    lines += ["", "## Figures", "", *markdown_lines(_figures(runs))]
    return "\n".join(lines) + "\n"


def _warnings(runs: Runs) -> list[str]:
    return [warning for studies in runs.values() for run in studies.values() for warning in change_warnings(run)]


def _verdict_cell(checks: list[Check] | None) -> str:
    if not checks:
        return "not run"
    check = deciding(checks)
    return f"**{check.verdict}**: {_measured(check.interval, check.unit)} ({check.subject})"


def _every_check(findings: Findings) -> Table:
    rows = [
        [
            *(claim.text, solver, check.subject, str(check.trials), _measured(check.interval, check.unit)),
            *(check.verdict, _measured(check.interval_with_outage, check.unit)),
        ]
        for (claim, solver), checks in findings.items()
        for check in checks
    ]
    return Table("Every check", ["Claim", "Solver", "Check", "Trials", "Interval", "Verdict", "With outage"], rows)


def _measured(interval: Interval, unit: str) -> str:
    return MISSING if interval.mean is None else f"{interval_text(interval, _DIGITS[unit])} {unit}"


def _costs(runs: Runs) -> Table:
    rows = []
    for solver, studies in runs.items():
        for study, run in studies.items():
            summary = summarize(run, choose(Choice(), run)).frame
            counts = summary.select(pl.min("trials").alias("fewest"), pl.sum("solved") / pl.sum("trials"))
            fewest, solved_share = counts.row(0)
            rows.append([solver, study, f"{fewest:,}", f"{solved_share:.0%}", duration_text(_seconds(run))])
        rows.append([solver, "all", "", "", duration_text(sum(map(_seconds, studies.values())))])
    return Table("Running time", ["Solver", "Study", "Trials a point", "Solved", "Time"], rows)


def _seconds(run: StoredRun) -> float:
    return sum((launch.ended - launch.started).total_seconds() for launch in run.manifest.launches if launch.ended)


def _figures(runs: Runs) -> Table:
    rows = [
        [study, *(f"![{study}](figures/{run_name(study, s)}.png)" if study in runs[s] else "not run" for s in runs)]
        for study in STUDIES
    ]
    return Table("Figures", ["Study", *runs], rows)
