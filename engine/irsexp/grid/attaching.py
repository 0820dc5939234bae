"""Loads the channel files and the code that a grid names, and puts their faults at their lines."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from irsexp.grid.draft import Draft
from irsexp.grid.problems import Place, Problems
from irsexp.grid.syntax import Document
from irsexp_tasks.attachments import AttachmentError, Attachments, Fault, load_attachments
from irsexp_tasks.point import Point


def attach(draft: Draft, document: Document, folder: Path, problems: Problems) -> Attachments:
    """Return what the grid brings with it; nothing, if that has faults."""
    # Without a statement that could not be parsed, the table would seem to lack a link.
    table = draft.tables["channels"][1] if "channels" in draft.tables and document.complete else None
    try:
        attachments = load_attachments(_lower_keys(table), draft.values_of("solver"), folder)
    except AttachmentError as error:
        _record(error.problems, draft, document, problems)
        return Attachments()
    for name in draft.swept:
        if name in attachments.unused_keys:
            problems.add(draft.place(name), "this key has no effect on channels from files. Remove it from the sweep.")
    return attachments


def check_channels(
    attachments: Attachments, points: Sequence[Point], draft: Draft, document: Document, problems: Problems
) -> None:
    """Check that the channels can serve every network in the grid."""
    faults: dict[tuple[tuple[str, ...], str], Fault] = {}  # one example of each kind
    for scenario in dict.fromkeys(point.scenario for point in points):
        try:
            attachments.check(scenario, draft.study.trials)
        except AttachmentError as error:
            for fault in error.problems:
                faults.setdefault((fault.key, re.sub(r"\d+", "", fault.message)), fault)
    _record(faults.values(), draft, document, problems)


def _lower_keys(table: dict[str, object] | None) -> dict[str, object] | None:
    """Keys may have any letter case. Where two differ only in that, they stay as typed, and one is refused."""
    if table is None or len({name.lower() for name in table}) < len(table):
        return table
    return {name.lower(): _lower_keys(value) if isinstance(value, dict) else value for name, value in table.items()}


def _record(faults: Iterable[Fault], draft: Draft, document: Document, problems: Problems) -> None:
    for (first, *inner), message in faults:
        if first == "channels":
            place = Place(".".join(inner) or first, document.place(draft.tables[first][0], *inner).statement)
        else:
            place = draft.place(first)
        problems.add(place, message.rstrip(".") + ".")
