"""A bundle: a folder with all that a stranger needs to make a run again. Making one runs none of the user's code."""

import posixpath
import re
import shutil
import tempfile
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
import tomli_w

from irsexp.analysis.failures import failed_trial_warnings
from irsexp.analysis.outdated import is_made_by_the_first
from irsexp.analysis.writing import csv_text
from irsexp.drawing import default_figures
from irsexp.errors import InputError, RunError
from irsexp.figures.request import PlotRequest
from irsexp.grid.as_run import launches_with_a_grid, with_overrides
from irsexp.grid.loading import is_same_study
from irsexp.grid.model import Study
from irsexp.grid.toml_text import read_text
from irsexp.notes import counted
from irsexp.results import frame_by_objective, results_by_objective
from irsexp.store.manifest import Launch
from irsexp.store.own_files import files_of_the_study, put
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.catalog import portable_channels
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import Inputs, Json

GRID, README = "grid.toml", "README.md"
_NOT_LIBRARIES = ("irsexp", "python", "platform")
_PIN = re.compile(r"[A-Za-z0-9][\w.-]*==\d[\w.!+-]*", re.ASCII)
_README = """# {name}

This folder makes a study again: {trials} at {points}, with seed {seed}.
It ran with irsexp {irsexp} and Python {python}, on {platform}.

Install that irsexp from its repository, into a new virtual environment. Then give these commands in this folder.
A launch runs the Python files that are here, so read them first.

```sh
pip install -r {requirements}
{launches}
irsexp summary runs/again
irsexp plot runs/again
```

Compare the results with `summary.csv`, and `runs/again/figures` with `figures`, where a CSV file holds the numbers
of each figure. Another kind of processor may change the last digits.
"""

Content = bytes | Path


@dataclass
class Bundle:
    files: dict[str, Content] = field(default_factory=dict)  # by their place; a stranger's run may give any
    grids: list[str] = field(default_factory=list)  # in the order in which they are launched
    warnings: list[str] = field(default_factory=list)

    def add(self, place: str, content: Content) -> str:
        """Add a file of irsexp's own, under another name if the user has one of this name. Return the name."""
        while place.casefold() in map(str.casefold, self.files):
            place = posixpath.join(posixpath.dirname(place), f"irsexp-{posixpath.basename(place)}")
        self.files[place] = content
        return place


def write_bundle(run: StoredRun, out: Path) -> Bundle:
    """Write the folder `out`, which must be new or empty. It appears whole or not at all."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"--out {out} exists, and is left as it is. Name a new folder.")
    if not run.extents():
        raise InputError(f"{run.folder} holds no trial yet. Launch its grid first.")
    bundle = Bundle()
    _add_own_files(bundle, run)
    _add_grids(bundle, run, _add_channel_files(bundle, run))
    _add_results(bundle, run)
    requirements = bundle.add("requirements.txt", _requirements(run).encode())
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".irsexp-", dir=out.parent) as scratch:
            (draft := Path(scratch, "bundle")).mkdir()
            for number, place in enumerate([each for each in bundle.files if not put(bundle.files[each], each, draft)]):
                _put_aside(bundle, place, f"outside/{number + 1}", draft)
            readme = _readme(bundle, run, requirements).encode()
            put(readme, bundle.add(README, readme), draft)
            if out.exists():
                for each in list(draft.iterdir()):  # it may be the working directory, so it stays
                    shutil.move(each, out)
            else:
                draft.rename(out)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}. Fix that, then give the same command again.") from None
    return bundle


def _put_aside(bundle: Bundle, place: str, folder: str, draft: Path) -> None:
    name = re.sub(r"[^\w.-]", "_", place.rpartition("/")[2]).strip(".") or "file"
    content = bundle.files.pop(place)
    put(content, aside := bundle.add(f"{folder}/{name}", content), draft)
    bundle.warnings.append(f"The study reads {place}, outside its folder. Copy {aside} there before a launch.")


def _add_own_files(bundle: Bundle, run: StoredRun) -> None:
    undeclared = {name for name, file in run.manifest.seen_files.items() if not file.is_declared}
    for place, content in files_of_the_study(run.folder, run.manifest).items():
        if place in undeclared and (content is None or place.startswith("../")):
            # Nobody has said that such a file may be handed on.
            bundle.warnings.append(
                f"The trials read {place}, which is not in this bundle. IRSEXP_FILES did not list it."
            )
        elif content is None:
            raise InputError(
                printable(f"{run.folder} has no copy of {place}, and that file is changed or gone. Put it back.")
            )
        else:
            bundle.files[place] = content


def _add_channel_files(bundle: Bundle, run: StoredRun) -> Json | None:
    """Return the grid's new `[channels]`, if it needs one."""
    record, records = run.inputs, run.manifest.records()
    if record.channels is None or record.generator:
        return None
    inputs = Inputs(
        tuple(record.grid_folders(run.folder)),
        channels=record.channels,
        channel_fingerprints=record.channel_fingerprints,
    )
    codes = {point: run.manifest.codes.get(records[point.point_id].code, Code()) for point in run.points}
    try:
        table, files = portable_channels(inputs, codes)
    except ValueError as error:
        raise InputError(
            f"the channel files of {run.folder} are not as it read them: {error}. Put them back."
        ) from None
    bundle.files |= files
    return None if table == record.channels else table


def _add_grids(bundle: Bundle, run: StoredRun, channels: Json | None) -> None:
    launches, records, extents = list(launches_with_a_grid(run.manifest.launches)), run.manifest.points, run.extents()
    if not launches:
        raise InputError(f"{run.folder} does not hold the text of its grid. Launch the grid into it again.")
    last, origins = launches[0], {record.since for record in records}
    has_drops = (run.folder / "dropped").exists()
    if last.points >= len(records) and (not has_drops or is_made_by_the_first(run, launches)):
        launches = [last]
    elif origins <= {launch.id for launch in launches}:
        launches = [launch for launch in launches if launch is last or launch.id in origins]
    texts = []
    for launch in launches:
        own = [each for each in records if len(launches) == 1 or each.since == launch.id]
        texts.append(_grid_text(bundle, run, launch, channels, [extents.get(each.point_id, 0) for each in own]))
    for number, text in enumerate(dict.fromkeys(texts)):
        bundle.grids.insert(0, bundle.add(f"grid-{number + 1}.toml" if number else GRID, text.encode()))
    if len(bundle.grids) > 1:
        bundle.warnings.append("The run has points of several grids, so each of them must be launched.")
    if last.points > len(records) or (len(launches) > 1 and has_drops):
        bundle.warnings.append("The grid also makes points that were dropped from the run.")


def _grid_text(bundle: Bundle, run: StoredRun, launch: Launch, channels: Json | None, extents: list[int]) -> str:
    """`extents` are the numbers of trials at the launch's points, which an earlier launch may have raised."""
    text, overrides, file = launch.grid_text, dict(launch.overrides), run.grid_file
    if file and file.is_file() and is_same_study(now := read_text(file), text, file):
        text = now  # with the `[plot]` that the figures have
    written = _tables(with_overrides(text, overrides))
    shared, given = run.manifest.shared_parameters, (*run.manifest.given, *run.manifest.scheme_keys)
    overrides |= {name: shared[name] for name in run.manifest.kept_defaults if name in shared and name not in given}
    if "precision" not in written and max(extents, default=0) > written.get("trials", Study().trials):
        overrides["trials"] = max(extents)
        if min(extents) < max(extents):
            bundle.warnings.append("The run's points have unequal numbers of trials. The grid gives each the most.")
    style = written.get("plot", {}).get("style") or PlotRequest.of(run).merged.style
    if (
        isinstance(style, str)
        and style.endswith(".mplstyle")
        and (path := (file or Path(GRID)).parent / style).is_file()
    ):
        bundle.files[path.name] = path
        overrides |= {} if path.name == style else {"plot.style": path.name}
    name = "" if written.get("name") else tomli_w.dumps({"name": run.name})  # it came from the name of the file
    if name and "name" in written:
        name, overrides["name"] = "", run.name
    return name + with_overrides(text, overrides, channels)


def _tables(text: str) -> dict[str, Any]:
    try:
        return {name.lower(): value for name, value in tomllib.loads(text).items()}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the run's grid cannot be read: {error}. Launch the grid into the run again.") from None


def _add_results(bundle: Bundle, run: StoredRun) -> None:
    bundle.add("summary.csv", csv_text(frame_by_objective(run)).encode())
    bundle.warnings += [warning for results in results_by_objective(run) for warning in results.warnings]
    bundle.warnings += failed_trial_warnings(run)
    if any(record.trials < record.trials_of_all_shards for record in run.manifest.points):
        bundle.warnings.append(
            "The results are of only one shard, and the grid makes all trials. `irsexp merge` joins the shards."
        )
    figures: dict[str, Path] = {}
    if not (run.folder / "figures").is_symlink():
        figures = {
            path.name: path for path in (run.folder / "figures").glob("*") if path.is_file() and not path.is_symlink()
        }
    try:
        drawn = default_figures(run)
    except InputError as error:
        drawn = {}
        bundle.warnings.append(f"`irsexp plot` draws no figure of this run without options: {error}")
    for name, content in drawn.items():
        bundle.add(f"figures/{name}", content)
    # The options that drew the user's own figures are not known, and they may be older than the last trials.
    for name, path in sorted(figures.items()):
        numbers = figures.get(stem := f"{name.rpartition('.')[0]}.csv")
        if not (numbers and numbers.read_bytes() == drawn.get(stem)):
            bundle.add(f"figures/earlier/{name}", path)


def _requirements(run: StoredRun) -> str:
    versions = dict(next(launches_with_a_grid(run.manifest.launches)).versions)
    for code in run.manifest.codes.values():
        versions |= code.libraries | code.user_libraries
    pins = (f"{name}=={version}" for name, version in sorted(versions.items()) if name not in _NOT_LIBRARIES)
    return "".join(f"{pin}\n" for pin in pins if _PIN.fullmatch(pin))


def _readme(bundle: Bundle, run: StoredRun, requirements: str) -> str:
    def shown(text: object) -> str:
        plain = printable(str(text).replace(str(run.folder), "the run"))
        return re.sub(r"([\\<>\[\]&])", r"\\\1", plain)

    versions = next(launches_with_a_grid(run.manifest.launches)).versions
    text = _README.format(
        name=shown(run.name),
        trials=counted(run.scan().select(pl.len()).collect().item(), "trial"),
        points=counted(len(run.points), "point"),
        seed=run.seed,
        requirements=requirements,
        launches="\n".join(f"irsexp launch {grid} --out runs/again --tracking-uri none" for grid in bundle.grids),
        **{name: shown(versions.get(name)) for name in _NOT_LIBRARIES},
    )
    if any(place.startswith("figures/earlier/") for place in bundle.files):
        text += "The figures in `figures/earlier` were drawn before, with other options or trials.\n"
    remarks = "".join(f"- {shown(warning)}\n" for warning in dict.fromkeys(bundle.warnings))
    return text + (remarks and f"\n## Remarks\n\n{remarks}")
