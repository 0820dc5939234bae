"""How a launch ends on the terminal: its result, the warnings that matter and the next command, on one screen."""

import textwrap
from collections.abc import Iterable

from irsexp.analysis.failures import failed_trial_warnings
from irsexp.analysis.printing import SCREEN_COLUMNS, screen_lines
from irsexp.irs.advice import solver_lines
from irsexp.irs.results import results_by_objective
from irsexp.notes import note
from irsexp.running import advice
from irsexp.store.reading import StoredRun

_SCREEN_LINES = 23  # and the prompt
_LEAST_TABLE_LINES = 12
_LONGEST_REMARK = 5 * SCREEN_COLUMNS - 20


def print_ending(run: StoredRun) -> None:
    summaries = results_by_objective(run)
    failures = [f"warning: {text}" for text in failed_trial_warnings(run)]
    remarks = [*solver_lines(run, summaries), *advice.idle_key_lines(run, summaries), *failures]
    shortened = (textwrap.shorten(remark, _LONGEST_REMARK, placeholder=" ...") for remark in remarks)
    closing = ["", *wrapped(shortened), *advice.next_command_lines(run)]
    tables = [table for results in summaries for table in results.tables]
    height = max(_SCREEN_LINES - len(closing), _LEAST_TABLE_LINES)
    print(*screen_lines(tables, advice.summary_commands(run, summaries), height), sep="\n", flush=True)
    note("\n".join(closing))


def wrapped(remarks: Iterable[str]) -> list[str]:
    """A word is never broken, since it may be a path or an id to copy."""
    options = textwrap.TextWrapper(
        SCREEN_COLUMNS, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for remark in remarks for line in options.wrap(remark)]
