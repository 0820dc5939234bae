"""Which points hold trials from before a change that `--allow-changes` let through. Every reader says so."""

from collections.abc import Sequence

from irsexp.analysis.keys import table_keys
from irsexp.analysis.selection import settings_text
from irsexp.notes import counted
from irsexp.store.manifest import PointRecord
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.point import Point

MIXED, OLDER = "mixed", "older"
_MEANINGS = {
    MIXED: "mixed trials, from before and after a change that was accepted with --allow-changes",
    OLDER: "only older trials, from before a change that was accepted with --allow-changes",
}
_MOST_NAMED = 3


def code_mark(record: PointRecord) -> str:
    """Say how a point's rows stand to the changes of code or files that the user allowed."""
    return MIXED if record.mixed else OLDER if record.changes else ""


def change_warnings(run: StoredRun, points: Sequence[Point] | None = None) -> list[str]:
    records, names = run.manifest.records(), [key.name for key in table_keys(run)]
    points, warnings = run.points if points is None else list(dict.fromkeys(points)), []
    for mark, meaning in _MEANINGS.items():
        if marked := [point for point in points if code_mark(records[point.point_id]) == mark]:
            which = [settings_text({name: point.parameters[name] for name in names}) for point in marked]
            named = "all of them" if len(marked) == len(run.points) else _first_few(which)
            changes = list(dict.fromkeys(change for point in marked for change in records[point.point_id].changes))
            warnings.append(
                printable(
                    f"{run.folder} has {counted(len(marked), 'point')} ({named}) with {meaning}: "
                    f"{_first_few(changes)}. `launch --rerun` replaces those trials."
                )
            )
    return warnings


def _first_few(texts: Sequence[str]) -> str:
    more = [f"and {len(texts) - _MOST_NAMED:,} more"] if len(texts) > _MOST_NAMED else []
    return "; ".join([*texts[:_MOST_NAMED], *more])
