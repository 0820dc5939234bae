"""Whether two sets of trials may be one run."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from irsexp.errors import InputError
from irsexp.store.manifest import Manifest, PointRecord
from irsexp_tasks.fingerprints import Code

AGREEMENT = 1e-9  # relative; two machines may round one trial's result differently
_NAME_OF_TWO_RELEASES = "0.1.0"  # so this number does not tell a user what to install
_UNKNOWN_CODE = "the record of the code that computed the stored trials was lost"


def require_same_study(stored: Manifest, seed: int, task: str, folder: Path, source: str) -> None:
    if seed != stored.seed:
        raise InputError(
            f"{folder} holds trials of seed {stored.seed}, but {source} has seed {seed}, and a run has one seed. "
            f"Only trials launched with seed = {stored.seed} can join it; keep others in a folder of their own (--out)."
        )
    if task != stored.task:
        raise InputError(
            f"{folder} holds trials of the task {stored.task}, but {source} has the task {task}, and a run has one "
            "task. Keep them in a folder of their own (--out)."
        )


def changes_by_point(stored: Manifest, point_ids: Iterable[str], now: Mapping[str, Code]) -> dict[str, list[str]]:
    """Say how the code of these stored points differs from the code of the points in `now`.

    A point that is not in `now` still shares figures with those that are. So it is compared in all that it shares.
    """
    records, distinct = stored.records(), {id(code): code for code in now.values()}.values()
    known: dict[tuple[str, int], list[str]] = {}
    found = {}
    for point_id in point_ids:
        old, new = stored.codes.get(records[point_id].code), now.get(point_id)
        if (case := (records[point_id].code, id(new))) not in known:
            if old is None:
                known[case] = [_UNKNOWN_CODE]
            elif new is None:
                known[case] = listed(old.changes(each, same_point=False) for each in distinct)
            else:
                known[case] = old.changes(new)
        if known[case]:
            found[point_id] = known[case]
    return found


def listed(groups: Iterable[Sequence[str]]) -> list[str]:
    return list(dict.fromkeys(change for group in groups for change in group))


def accept(
    stored: Manifest, record: PointRecord, now: Iterable[Code], changes: Sequence[str], whole: bool = False
) -> None:
    """Let a point that keeps its rows go on under other code. `changes` are those that may alter its results.

    `now` is the code of other points, of which it takes what it shares; or with `whole`, its own.
    """
    code = stored.codes.get(record.code, Code()).model_copy(deep=True)
    for new in now:
        if whole or not code.irsexp.keys() & new.irsexp.keys():
            code.irsexp = dict(new.irsexp)
        for group in ("irsexp", "libraries", "user_files", "user_libraries"):
            entries = getattr(code, group)
            entries |= {name: value for name, value in getattr(new, group).items() if name in entries}
        code.channels = new.channels
        code.metrics = code.metrics and (new.metrics or code.metrics)
    record.changes = listed([record.changes, changes])
    if changes and not record.unrepeatable:
        record.unrepeatable = None  # the new code is still to be tried
    assign_code(stored, [record], code)


def assign_code(stored: Manifest, records: Iterable[PointRecord], code: Code) -> None:
    code_id = code.id
    stored.codes[code_id] = code
    for record in records:
        record.code = code_id


def refusal(stored: Manifest, changes: Sequence[str], folder: Path, source: str, first_choice: str = "") -> InputError:
    release = stored.versions.get("irsexp")
    installation = (
        "the installation of irsexp that made it" if release == _NAME_OF_TWO_RELEASES else f"irsexp {release}"
    )
    choices = [
        *filter(None, [first_choice]),
        "use another folder for the new trials (--out)",
        f"go back to the files, code and versions of that run ({installation}; its manifest.json lists the rest)",
        "mix them on purpose with --allow-changes, which keeps the old rows and marks their points",
    ]
    return InputError(
        "\n  - ".join([f"{source} may give results that differ from those in {folder}, because:", *changes])
        + "\nNothing was changed. You can:\n  - "
        + ";\n  - ".join(choices)
        + "."
    )
