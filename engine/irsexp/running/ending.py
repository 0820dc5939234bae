"""How a launch ends on the terminal: its result, the warnings that matter and the next command, on one screen."""

import textwrap
from collections.abc import Iterable, Sequence

from irsexp.analysis.failures import failed_trial_warnings
from irsexp.analysis.printing import SCREEN_COLUMNS, screen_lines
from irsexp.irs.advice import solver_lines
from irsexp.irs.results import results_by_objective
from irsexp.notes import note
from irsexp.running import advice
from irsexp.store.parts import list_parts, read_header
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point

_SCREEN_LINES = 23  # and the prompt
_LEAST_TABLE_LINES = 12
_LONGEST_REMARK = 5 * SCREEN_COLUMNS - 20


def print_ending(run: StoredRun, grid_points: Sequence[Point]) -> None:
    summaries = results_by_objective(run)
    failures = [f"warning: {text}" for text in failed_trial_warnings(run)]
    remarks = [*solver_lines(run, summaries), *advice.idle_key_lines(run, summaries), *failures]
    shortened = (textwrap.shorten(remark, _LONGEST_REMARK, placeholder=" ...") for remark in remarks)
    closing = ["", *wrapped(shortened), *advice.next_command_lines(run)]
    preferred = [_points_just_written(run), {point.point_id for point in grid_points}]
    height = max(_SCREEN_LINES - len(closing), _LEAST_TABLE_LINES)
    print(*screen_lines(summaries, advice.summary_commands(run, summaries), height, preferred), sep="\n", flush=True)
    note("\n".join(closing))


def _points_just_written(run: StoredRun) -> set[str]:
    """A part's header names the launch that wrote it, and no other."""
    launch_id = run.manifest.launches[-1].id.encode()
    own = (part for part in list_parts(run.folder) if part.trials and launch_id in (read_header(part.path) or b""))
    return {point_id for part in own for point_id in part.trials}


def wrapped(remarks: Iterable[str]) -> list[str]:
    """A word is never broken, since it may be a path or an id to copy."""
    options = textwrap.TextWrapper(
        SCREEN_COLUMNS, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for remark in remarks for line in options.wrap(remark)]
