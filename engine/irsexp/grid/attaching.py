"""Loads the channel files and the code that a grid names, and puts their faults at their lines."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from irsexp.grid.draft import Draft
from irsexp.grid.problems import Place, Problems
from irsexp.grid.syntax import Document
from irsexp_tasks.attachments import AttachmentError, Attachments, Fault, load_attachments
from irsexp_tasks.catalog import DEFAULT_TASK, FUNCTION_KEYS, load_task
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

_DOUBTED_POINTS = 500


def attach(
    draft: Draft, document: Document, folder: Path, modules: Mapping[str, str], problems: Problems
) -> Task | None:
    """Return the grid's task with what the grid brings for it. If that has faults, the default task has none of it."""
    # Without a statement that could not be parsed, the table would seem to lack a link.
    table = draft.tables["channels"][1] if "channels" in draft.tables and document.complete else None
    name, named = draft.study.task, {key: draft.values_of(key) for key in FUNCTION_KEYS}
    try:
        task = load_task(name, load_attachments(_lower_keys(table), named, folder, modules), draft.study.save_designs)
    except AttachmentError as error:
        _record(error.problems, draft, document, problems)
        return load_task(name, Attachments()) if name == DEFAULT_TASK else None
    if draft.study.save_designs and name != DEFAULT_TASK:
        problems.add(draft.place("save_designs"), f"the task {name} has no designs. Return what you want to keep.")
    if table is not None and not task.tables:
        remedy = "Give the function an argument `problem`, or remove the table."
        problems.add(document.place(draft.tables["channels"][0]), f"the task {name} reads no channels. {remedy}")
        return None
    for key in draft.swept:
        if task.attachments.ignores(key):
            problems.add(draft.place(key), "this key has no effect on channels from files. Remove it from the sweep.")
    for key in draft.point_keys:
        if key.startswith("channels.") and "channels" not in draft.tables:
            remedy = f"Add that table, or set links.{key.removeprefix('channels.')} for the built-in model."
            problems.add(draft.place(key), f"this key acts on the links of [channels]. {remedy}")
    return task


def channel_doubts(task: Task, points: Sequence[Point]) -> list[str]:
    """Give one example of each doubt. A generator may be slow, so it is tried only at both ends of the grid."""
    if not task.attachments.own_channels:
        return []
    step = max(len(points) // _DOUBTED_POINTS, 1) if task.attachments.files else len(points)
    doubts: dict[str, str] = {}
    for point in {each.point_id: each for each in (*points[::step], points[-1])}.values():
        for doubt in task.attachments.doubts(task.settings("scenario", point.parameters), point.options):
            doubts.setdefault(re.sub(r"[-+\d.]+", "", doubt), doubt)
    return list(doubts.values())


def check_channels(task: Task, points: Sequence[Point], draft: Draft, document: Document, problems: Problems) -> None:
    """Check that the channels can serve every network in the grid."""
    faults: dict[tuple[tuple[str, ...], str], Fault] = {}  # one example of each kind
    was_refused = "trials" in draft.places and "trials" not in draft.fixed
    for scenario, point in {task.settings("scenario", point.parameters): point for point in points}.items():
        try:
            task.attachments.check(scenario, 1 if was_refused else draft.study.trials, point.options)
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
            table_name, table = draft.tables[first]
            inner[:1] = [next((typed for typed in table if typed.lower() == name), name) for name in inner[:1]]
            place = Place(".".join(inner) or first, document.place(table_name, *inner).statement)
        else:
            place = draft.place(first)
        problems.add(place, message.rstrip(".") + ".")
