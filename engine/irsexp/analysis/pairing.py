"""Which point is compared with which."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from irsexp.analysis.keys import distinct_values, names_a_method, values_of
from irsexp.analysis.selection import Settings, matching, resolve, settings_text
from irsexp.errors import InputError
from irsexp.store.reading import StoredRun
from irsexp.text import value_text
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import Point


class Pair(NamedTuple):
    point: Point
    baseline: Point


@dataclass(frozen=True)
class Pairing:
    run: StoredRun
    other: StoredRun | None  # the run of the baseline points, if it is another
    pairs: list[Pair]
    baseline: dict[str, Any]  # the settings that every baseline point has and that set it apart
    unpaired: int  # points left out for want of a partner


def pair_points(run: StoredRun, baseline: Settings, other: StoredRun | None = None) -> Pairing:
    """Give each point of `run` the baseline point that agrees with it in every other swept key.

    The baseline points are those of `other`, or else of `run` itself, that have the `baseline` settings.
    """
    source = other or run
    chosen = resolve(baseline, source.points, "--baseline", source.keys)
    if other is None and not chosen:
        raise InputError(f"Say what to compare with: --baseline KEY=VALUE{_example(run)}, or a second run.")
    candidates = matching(source.points, chosen)
    own_baseline = set() if other else set(candidates)
    points = [point for point in run.points if point not in own_baseline]
    if not points:
        raise InputError(f"--baseline: every point has {settings_text(chosen)}. Choose a swept key{_example(run)}.")

    apart = chosen | _set_apart(points, candidates)
    names = [name for name in dict.fromkeys([*run.swept, *source.swept]) if name not in apart]
    partners = {values_of(point, names): point for point in candidates}
    pairs = [Pair(point, partners[values]) for point in points if (values := values_of(point, names)) in partners]
    if not pairs:
        raise InputError(
            f"No point has the same values as a baseline point for {', '.join(names)}. "
            "Choose the baseline's value of one of these keys with --baseline KEY=VALUE."
        )
    if apart.get(SCHEME.name):  # the label stands for the keys that schemes set
        apart = {name: value for name, value in apart.items() if name in chosen or name in (SCHEME.name, *source.swept)}
    return Pairing(run, other, pairs, apart, len(points) - len(pairs))


def _example(run: StoredRun) -> str:
    if not run.swept:
        return ""
    name = ([name for name in run.swept if names_a_method(run.keys[name])] or run.swept)[-1]
    return f" (such as {shlex.quote(f'{name}={value_text(run.points[-1].parameters[name])}')})"


def _set_apart(points: Sequence[Point], candidates: Sequence[Point]) -> dict[str, Any]:
    """Find the keys whose one baseline value no other point has, as on a zipped axis. They cannot be matched."""
    values = {key: distinct_values(candidates, key) for key in {**candidates[0].parameters, **points[0].parameters}}
    return {key: found[0] for key, found in values.items() if len(found) == 1 and not matching(points, {key: found[0]})}
