"""Loads a grid: parse it, apply overrides, load its task, multiply its axes into points, and check each point."""

import itertools
import math
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from irsexp.grid.draft import Draft, read_draft
from irsexp.grid.keys import POINT_TABLES, closest
from irsexp.grid.model import MAX_POINTS, MAX_TOTAL_TRIALS, Grid, Precision, Study
from irsexp.grid.overrides import apply_overrides, as_text, plain
from irsexp.grid.plot import PLOT, PLOT_PREFIX, Plot
from irsexp.grid.problems import Place, Problems
from irsexp.grid.sweeps import rows_of
from irsexp.grid.toml_text import Document, as_windows_text, find_grid, parse, read_text, shadowed_file_warning
from irsexp_base.settings import Fault, InputFaults
from irsexp_base.user_function import UserFunction
from irsexp_tasks.catalog import DEFAULT_TASK, FUNCTION_KEYS, checked_channels, load_task
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.inputs import METRICS_KEY, Inputs, is_function_name
from irsexp_tasks.point import OPTION_PREFIX, Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.shipping import UserCodeError

_TARGETS = ("ci_half_width", "ci_half_width_bps_hz", "ci_relative")


GridSource = str | os.PathLike[str] | Mapping[str, object]


def load_grid(source: GridSource, overrides: Mapping[str, object] | None = None) -> Grid:
    """Read a grid file, a bundled grid or a dictionary, or raise an `InputError` with all of its problems.

    An override fixes a key, swept or not; a list or a range sweeps it; None leaves it alone.
    """
    modules: dict[str, str] = {}  # written for functions that are in no file
    if isinstance(source, Mapping):
        path, text, warnings = Path("grid"), as_text(source, modules), []
    else:
        path = find_grid(source)
        text, warnings = read_text(path), list(filter(None, [shadowed_file_warning(source)]))
    problems = Problems(path, with_lines=not isinstance(source, Mapping))
    document = parse(text, problems)
    if not document.tables and document.complete:
        problems.add(Place("grid"), "the file holds no settings. Add some, or let `irsexp init` write a grid.")
    draft = read_draft(document, problems)
    _check_min_trials(draft, problems)
    apply_overrides(draft, plain(overrides or {}, modules), problems)
    _check_precision(draft, document, problems)
    _plot_of(draft, problems)

    task = _load_task(draft, document, path.parent, modules, problems)
    if task is None or _refuse_foreign_keys(task, draft, problems):
        raise problems.as_error()
    if "channels" in draft.tables and task.inputs.channels is None:
        problems.raise_any()  # the files set the sizes, so further checks would judge another network
    points = _build_points(draft, task, document, problems)
    if not problems:
        _check_options(task, points, draft, problems)
        _check_precision_metric(draft, task, points, problems)
    _check_inputs(task, points, draft, document, problems)
    problems.raise_any()
    study = draft.study
    return Grid(
        name=study.name or as_windows_text(path.stem),
        description=study.description,
        seed=study.seed,
        trials=study.trials,
        trial_timeout_s=study.trial_timeout_s or None,
        precision=_precision(draft, study.trials),
        points=points,
        swept=(SCHEME.name, *draft.swept) if draft.schemes else draft.swept,
        given=(*draft.keys_outside_schemes, *task.fixed_by_inputs),
        scheme_keys=draft.scheme_keys,
        task=task,
        warnings=(*warnings, *_idle_keys(task, points, draft), *task.input_warnings(points)),
        text=as_windows_text(text),
        path=path.absolute(),
    )


def read_plot(text: str, path: Path, overrides: Mapping[str, object]) -> Plot:
    """`path` names the text in an error. Overrides of other keys are passed over."""
    problems = Problems(path)
    draft = read_draft(parse(text, problems), problems, only=PLOT)
    apply_overrides(draft, {name: value for name, value in overrides.items() if _is_of_plot(name)}, problems)
    plot = _plot_of(draft, problems)
    problems.raise_any()
    return plot


def read_precision(text: str, overrides: Mapping[str, object]) -> Precision | None:
    """Return the `[precision]` of a grid that was launched. Whatever else is wrong with it today is passed over."""
    if not any(target in f"{text} {overrides}".lower() for target in _TARGETS):
        return None
    problems = Problems(Path("grid"))
    draft = read_draft(parse(text, problems), problems)
    apply_overrides(draft, overrides, problems)
    return _precision(draft, draft.study.trials) if draft.fixed.keys() & set(_TARGETS) else None


def read_combinations(text: str, path: Path, overrides: Mapping[str, object]) -> list[dict[str, Any]]:
    """Return the values that a grid gives each of its points. Unlike `load_grid`, this imports no code of a user's."""
    problems = Problems(path)
    draft = read_draft(parse(text, problems), problems)
    apply_overrides(draft, overrides, problems)
    _within_limits(draft, 1, problems)
    problems.raise_any()
    return list(_combinations(draft))


class Unsolved(NamedTuple):
    """A grid that was read without the user's functions, other than a generator of channels."""

    task: Task
    combinations: list[dict[str, Any]]  # the values that it gives each point
    study: Study
    study_in_file: Study  # without the overrides


def load_unsolved(source: str, overrides: Mapping[str, object]) -> Unsolved:
    """Read a grid whose solver need not be there yet, such as a model that is still to be trained."""
    path = find_grid(source)
    problems = Problems(path)
    document = parse(read_text(path), problems)
    draft = read_draft(document, problems)
    study_in_file = draft.study
    apply_overrides(draft, overrides, problems)
    _within_limits(draft, 1, problems)
    problems.raise_any()
    given = {name: draft.values_of(name) for name in draft.point_keys}
    built_in = {name: values[0] for name, values in given.items() if not any(map(is_function_name, values))}
    task = _load_task(replace(draft, fixed=built_in, axes=[], schemes={}), document, path.parent, {}, problems)
    if task is None or problems:
        raise problems.as_error()
    return Unsolved(task, list(_combinations(draft)), draft.study, study_in_file)


def is_same_study(text: str, other_text: str, path: Path) -> bool:
    """Say whether two grids differ only in `[plot]`. A text that does not parse raises `InputError`."""
    problems = Problems(path)
    tables = [parse(each, problems).tables for each in (text, other_text)]
    problems.raise_any()
    first, second = ({name: value for name, value in each.items() if not _is_of_plot(name)} for each in tables)
    return first == second


def _is_of_plot(name: str) -> bool:
    return name.lower().partition(".")[0] == PLOT


def _build_points(draft: Draft, task: Task, document: Document, problems: Problems) -> tuple[Point, ...]:
    """Return the sound points."""
    if not _within_limits(draft, draft.study.trials, problems):
        return ()
    points: dict[str, Point] = {}
    faults: dict[str, str] = {}  # one example of each kind, however many points share it
    for values in _combinations(draft):
        try:
            point = task.point(task.completed(values))
            fault = task.refusal(point) or _repetition(points.setdefault(point.point_id, point), point)
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Value error, ") + "."
        except InputFaults as error:
            _record(error.problems, draft, document, problems)
            break
        if fault:
            faults.setdefault(re.sub(r"[\d,]+", "", fault), fault)
    for fault in faults.values():
        words = re.findall(r"\w+(?:\.\w+)*", fault)
        given = [word for word in words if word in draft.places]
        if all(map(draft.values_of, given)):  # or a default stands in for a value that was refused already
            problems.add(draft.place(given[0]) if given else Place(words[0]), fault)
    return tuple(points.values())


def _repetition(first: Point, point: Point) -> str | None:
    labels = first.parameters.get(SCHEME.name), point.parameters.get(SCHEME.name)
    if labels[0] == labels[1]:
        return None
    return f'schemes "{labels[0]}" and "{labels[1]}" have the same settings. Change a key in one, or remove one.'


def _combinations(draft: Draft) -> Iterator[dict[str, Any]]:
    """The schemes are the first axis."""
    fixed = draft.fixed_in(*POINT_TABLES)
    schemes = [{**values, SCHEME.name: label} for label, values in draft.schemes.items()] or [{}]
    for scheme in schemes:
        for rows in itertools.product(*map(rows_of, draft.axes)):
            yield {**fixed, **scheme, **dict(zip(draft.swept, itertools.chain(*rows), strict=True))}


def _within_limits(draft: Draft, trials: int, problems: Problems) -> bool:
    lengths = {next(iter(axis)): len(rows_of(axis)) for axis in draft.axes}
    lengths |= {"schemes": len(draft.schemes)} if draft.schemes else {}
    count = math.prod(lengths.values())
    if count > MAX_POINTS:
        problems.add(
            draft.place(max(lengths, key=lengths.__getitem__)),
            f"the sweep has {' × '.join(map(str, lengths.values()))} = {count:,} points, and the limit is "
            f"{MAX_POINTS:,}. Sweep fewer values, or split the grid into several files.",
        )
    elif count * trials > MAX_TOTAL_TRIALS:
        problems.add(
            draft.place("trials"),
            f"{count:,} points × {trials:,} trials is above the limit of {MAX_TOTAL_TRIALS:,}. Ask for fewer trials.",
        )
    return count <= MAX_POINTS


def _load_task(
    draft: Draft, document: Document, folder: Path, modules: Mapping[str, str], problems: Problems
) -> Task | None:
    """Return the grid's task with what the grid brings for it. If that has faults, the default task has none of it."""
    # Without a statement that could not be parsed, the table would seem to lack a link.
    table = draft.tables["channels"][1] if "channels" in draft.tables and document.complete else None
    name, named = draft.study.task, {key: draft.values_of(key) for key in (*FUNCTION_KEYS, METRICS_KEY)}
    try:
        channels = None if table is None else checked_channels(_lower_keys(table), draft.places)
        task = load_task(
            name, Inputs.load(channels, named, folder, modules), draft.study.save_designs, draft.point_keys
        )
    except InputFaults as error:
        _record(error.problems, draft, document, problems)
        return load_task(name, Inputs()) if name == DEFAULT_TASK else None
    for key in ("save_designs", METRICS_KEY):
        if draft.fixed.get(key) and name != DEFAULT_TASK:
            problems.add(draft.place(key), f"the task {name} has no designs. Return what you want to keep.")
    if table is not None and not task.tables:
        remedy = "Give the function an argument `problem`, or remove the table."
        problems.add(document.place(draft.tables["channels"][0]), f"the task {name} reads no channels. {remedy}")
        return None
    for key in draft.swept:
        if key in task.unused_keys:
            problems.add(draft.place(key), "this key has no effect on channels from files. Remove it from the sweep.")
    for key in draft.point_keys:
        if key.startswith("channels.") and "channels" not in draft.tables:
            own = f", or set links.{key.removeprefix('channels.')} for the built-in model"
            remedy = f"Add that table{own if key.endswith('gain_db') else ''}."
            problems.add(draft.place(key), f"this key acts on the links of [channels]. {remedy}")
    return task


def _check_inputs(task: Task, points: Sequence[Point], draft: Draft, document: Document, problems: Problems) -> None:
    was_refused = "trials" in draft.places and "trials" not in draft.fixed
    examples: dict[tuple[tuple[str, ...], str], Fault] = {}  # one of each kind
    for fault in task.input_faults(points, 1 if was_refused else draft.study.trials):
        examples.setdefault((fault.key, re.sub(r"\d+", "", fault.message)), fault)
    _record(examples.values(), draft, document, problems)


def _lower_keys(table: dict[str, object]) -> dict[str, object]:
    """Keys may have any letter case. Where two differ only in that, they stay as typed, and one is refused."""
    if len({name.lower() for name in table}) < len(table):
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


def _refuse_foreign_keys(task: Task, draft: Draft, problems: Problems) -> bool:
    """Return whether there were any."""
    keys = task.keys_with(draft.point_keys)
    foreign = [name for name in draft.point_keys if name not in keys and not name.startswith(OPTION_PREFIX)]
    for name in foreign:
        remedy = "A task solves for itself." if task.tables else "To use it, give the function an argument `problem`."
        problems.add(
            draft.place(name),
            f"the task {task.name} does not read this key. {remedy} For a setting of your own, write options.{name}.",
        )
    return bool(foreign)


def _check_options(task: Task, points: Sequence[Point], draft: Draft, problems: Problems) -> None:
    """Each function must get the options that it needs, and each option must reach a function."""
    taken: set[str] = set()
    wanted: set[str] = set()
    before = len(problems)
    alike: dict[tuple[object, ...], list[Point]] = {}  # their functions are the same, and get the same options
    for point in points:
        alike.setdefault((*filter(is_function_name, point.parameters.values()), *point.options), []).append(point)
    for group in alike.values():
        try:
            functions = task.functions(group[0]).values()
        except (ImportError, TypeError, ValueError, UserCodeError) as error:
            problems.add(draft.place(draft.key_naming(str(error))), f"{str(error).rstrip('.')}.")
            continue
        taken |= {name for function in functions for name, _ in function.options}
        wanted |= {name for function in functions for name in function.own_parameters}
        for function in functions:
            _refuse_look_alikes(function, task, group, draft, problems)
    if len(problems) > before or not points:
        return
    for name in draft.point_keys:
        if name.startswith(OPTION_PREFIX) and (option := name.removeprefix(OPTION_PREFIX)) not in taken:
            meant = closest(option, wanted - taken)
            remedy = f"Did you mean {meant}?" if meant else f"Give your function an argument {option}, or remove it."
            problems.add(draft.place(name), f"no task, solver or generator of yours takes this option. {remedy}")


def _refuse_look_alikes(
    function: UserFunction, task: Task, points: Sequence[Point], draft: Draft, problems: Problems
) -> None:
    """Refuse an argument that has the name of a key that the grid sets, but keeps another value."""
    for name, default in function.own_defaults().items():
        if name not in draft.point_keys or name not in task.keys:
            continue
        values = {point.parameters.get(name) for point in points}
        if not isinstance(default, Hashable) or values != {default}:
            table = task.keys[name].table
            problems.add(
                draft.place(name),
                f"your function {getattr(function.function, '__name__', '')} has an argument of this name, which "
                f"would keep its default whatever this key is. Rename it, and give it a value under [options]. Or "
                f"let a task or a solver take `{table}` as an argument, and read {table}.{name}.",
            )


def _idle_keys(task: Task, points: Sequence[Point], draft: Draft) -> list[str]:
    """Name each key that the grid gives and that has an effect at none of the points where it does."""
    unused = [name for name in draft.point_keys if name in task.unused_keys]
    lines = [f"these keys have no effect on channels from files: {', '.join(unused)}."] if unused else []
    outside = draft.keys_outside_schemes
    given = {label: [*outside, *values] for label, values in draft.schemes.items()}
    groups = [("", outside, points)]
    for label, values in draft.schemes.items():
        own = [point for point in points if point.parameters[SCHEME.name] == label]
        groups.append((f' in the scheme "{label}"', list(values), own))
    for where, names, reached in groups:
        for name in (name for name in names if name in task.keys_with([name]) and name not in unused):
            unmet = (
                task.unmet_needs(name, each, given.get(each.parameters.get(SCHEME.name, ""), outside))
                for each in reached
            )
            if (first := next(unmet, None)) and all(unmet):
                lines.append(f"{name} has no effect{where}. It would have one with {' and '.join(first)}.")
    return lines


def _plot_of(draft: Draft, problems: Problems) -> Plot:
    plot = Plot(**{name.removeprefix(PLOT_PREFIX): value for name, value in draft.fixed_in(PLOT).items()})
    if fault := plot.contradiction():
        problems.add(draft.place(PLOT_PREFIX + fault[0]), fault[1])
    return plot


def _check_precision(draft: Draft, document: Document, problems: Problems) -> None:
    targets = [name for name in _TARGETS if name in draft.places]
    if len(targets) > 1:
        problems.add(draft.place(targets[1]), f"{targets[0]} is a target too. Keep only one of the two.")
    elif not targets and ("precision" in draft.tables or draft.fixed_in("precision")):
        place = document.place(draft.tables["precision"][0]) if "precision" in draft.tables else Place("precision")
        problems.add(
            place,
            "this table does not say how precise the mean must be. Add ci_half_width or ci_relative, "
            "or remove the table.",
        )
    elif draft.fixed.get("db") and targets != ["ci_half_width"]:
        problems.add(draft.place("db"), "this key works only with ci_half_width. Use ci_half_width, or remove db.")
    if draft.fixed.get("median") and "below" in draft.fixed:
        problems.add(draft.place("median"), "below measures a share, which has no median. Keep only one of the two.")


def _check_precision_metric(draft: Draft, task: Task, points: Sequence[Point], problems: Problems) -> None:
    """A result of a user's function is checked later, when the first trials have run."""
    metrics = {metric.name: metric for metric in task.metrics if metric.kind in ("number", "share")}
    for name in {draft.fixed.get("metric") or task.objective(point) for point in points}:
        if (
            name
            and name not in metrics
            and not (task.inputs.metrics or any(map(is_function_name, map(task.kind, points))))
        ):
            problems.add(draft.place("metric"), f"there is no such metric. Choose one of: {', '.join(metrics)}.")
        in_bps_hz = name in metrics and metrics[name].unit == "bps/Hz" and "below" not in draft.fixed
        if "ci_half_width_bps_hz" in draft.fixed and not in_bps_hz:
            problems.add(draft.place("ci_half_width_bps_hz"), "the metric is not in bps/Hz. Write ci_half_width.")


def _check_min_trials(draft: Draft, problems: Problems) -> None:
    trials = draft.study.trials
    if draft.fixed.get("min_trials", 0) > trials and ("trials" in draft.fixed or "trials" not in draft.places):
        problems.add(draft.place("min_trials"), f"it is above trials, which is {trials}. Lower it, or raise trials.")


def _precision(draft: Draft, trials: int) -> Precision | None:
    if not draft.fixed_in("precision"):
        return None
    precision = Precision(**draft.fixed_in("precision"))
    # `--trials 5` asks for a quick try, whatever the minimum.
    return precision.model_copy(update={"min_trials": min(precision.min_trials, trials)})
