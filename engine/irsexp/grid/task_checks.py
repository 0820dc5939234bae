"""Checks a grid against its task: that each key and option reaches something, and has an effect there."""

from collections.abc import Sequence

from irsexp.grid.draft import Draft
from irsexp.grid.keys import closest
from irsexp.grid.problems import Problems
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import OPTION_PREFIX, Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.shipping import UserCodeError


def refuse_foreign_keys(task: Task, draft: Draft, problems: Problems) -> bool:
    """Return whether there were any."""
    foreign = [name for name in draft.point_keys if name not in task.keys and not name.startswith(OPTION_PREFIX)]
    for name in foreign:
        remedy = "A task solves for itself." if task.tables else "To use it, give the function an argument `problem`."
        problems.add(
            draft.place(name),
            f"the task {task.name} does not read this key. {remedy} For a setting of your own, write options.{name}.",
        )
    return bool(foreign)


def check_options(task: Task, points: Sequence[Point], draft: Draft, problems: Problems) -> None:
    """Each function must get the options that it needs, and each option must reach a function."""
    taken: set[str] = set()
    wanted: set[str] = set()
    before = len(problems)
    for point in {(task.kind(point), *point.options): point for point in points}.values():
        try:
            functions = task.functions(point).values()
        except (ImportError, TypeError, ValueError, UserCodeError) as error:
            problems.add(draft.place(draft.key_naming(str(error))), f"{str(error).rstrip('.')}.")
            continue
        taken |= {name for function in functions for name, _ in function.options}
        wanted |= {name for function in functions for name in function.own_parameters}
    if len(problems) > before or not points:
        return
    for name in draft.point_keys:
        if name.startswith(OPTION_PREFIX) and (option := name.removeprefix(OPTION_PREFIX)) not in taken:
            meant = closest(option, wanted - taken)
            remedy = f"Did you mean {meant}?" if meant else f"Give your function an argument {option}, or remove it."
            problems.add(draft.place(name), f"no task, solver or generator of yours takes this option. {remedy}")


def idle_keys(task: Task, points: Sequence[Point], draft: Draft) -> list[str]:
    """Name each key that the grid gives and that has an effect at none of the points where it does."""
    unused = [name for name in draft.point_keys if task.attachments.ignores(name)]
    lines = [f"these keys have no effect on channels from files: {', '.join(unused)}."] if unused else []
    groups = [("", draft.keys_outside_schemes, points)]
    for label, values in draft.schemes.items():
        own = [point for point in points if point.parameters[SCHEME.name] == label]
        groups.append((f' in the scheme "{label}"', list(values), own))
    for where, names, reached in groups:
        for name in (name for name in names if name in task.keys and name not in unused):
            unmet = (task.unmet_needs(name, point, draft.point_keys) for point in reached)
            if (first := next(unmet, None)) and all(unmet):
                lines.append(f"{name} has no effect{where}. It would have one with {' and '.join(first)}.")
    return lines
