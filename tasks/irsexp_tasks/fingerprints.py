"""Fingerprints of the code, libraries and files that a result depends on, by named component."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from pathlib import Path

from pydantic import BaseModel

from irsexp_tasks.user_code.sources import digest, installed_spec, is_installed, package_folder

_BASE, _CORE, _TASKS = map(package_folder, ("irsexp_base", "irs_core", "irsexp_tasks"))
MODEL, CHANNELS, IRS_TRIAL = "model", "channels", "trial"
CORRECTED = "corrected"  # in place of a hash: the component is a result that an earlier release had wrong
_SINCE_FORMAT_3 = ("metrics", "user_libraries")  # where they are empty, a code keeps its id
_MISSING = "missing"
_libraries_by_module = cache(packages_distributions)
_PLACES = {MODEL: _CORE, CHANNELS: _CORE / "channels", IRS_TRIAL: _TASKS / "irs", "workers": _TASKS, "base": _BASE}


CHANNEL_DATA = "the channel data of"  # among `user_files`, it begins the name of a file that only some points read


class Code(BaseModel):
    """What a point's rows depend on, beside its keys and the seed."""

    irsexp: dict[str, str] = {}  # by component
    libraries: dict[str, str] = {}
    user_files: dict[str, str] = {}
    user_libraries: dict[str, str] = {}  # those that the user's files import
    channels: dict[str, str] = {}  # by link, or the generator's name; empty for the built-in model
    metrics: str = ""  # the function that the grid's `metrics` names

    @property
    def id(self) -> str:
        groups = ((group, sorted(held.items()) if isinstance(held, dict) else held) for group, held in self)
        return digest(f"{group} {held}" for group, held in groups if held or group not in _SINCE_FORMAT_3)

    def irsexp_changes(self, now: "Code", same_point: bool = True) -> list[str]:
        """Name irsexp's components that differ. At one point, a component that one side lacks differs too."""
        shared = self.irsexp.keys() & now.irsexp.keys()
        names = self.irsexp.keys() | now.irsexp.keys() if same_point or not shared else shared
        if not shared and names:
            return ["the rows come from another release of irsexp"]
        changed = (name for name in sorted(names) if self._differs(now, name))
        return [
            f"irsexp has corrected {name}" if name in now.corrections else f"irsexp's code of the {name} changed"
            for name in changed
        ]

    @property
    def is_the_users(self) -> bool:
        """Whether the trials call a function of the user's."""
        return any(not name.startswith(CHANNEL_DATA) for name in self.user_files)

    @property
    def corrections(self) -> frozenset[str]:
        return frozenset(name for name, value in self.irsexp.items() if value == CORRECTED)

    def outside_changes(self, now: "Code", same_point: bool = True) -> list[str]:
        """Name the libraries, the user's files and the channel data that differ."""
        files = _differing(self.user_files, now.user_files)
        metrics = []
        if self.metrics != now.metrics and (same_point or (self.metrics and now.metrics)):
            metrics = [f"`metrics` was {self.metrics or 'not given'}, and is now {now.metrics or 'not given'}"]
        if same_point and not files and not metrics:  # or the edited file tells the story
            files = sorted(self.user_files.keys() ^ now.user_files.keys())
        return [
            *differences(self.user_libraries | self.libraries, now.user_libraries | now.libraries),
            *(f"{CHANNEL_DATA} {name} changed" for name in _differing(self.channels, now.channels)),
            *_other_source(self.channels, now.channels),
            *(f"{name} changed" if name.startswith(CHANNEL_DATA) else f"the code in {name} changed" for name in files),
            *metrics,
        ]

    def changes(self, now: "Code", same_point: bool = True) -> list[str]:
        return self.outside_changes(now, same_point) + self.irsexp_changes(now, same_point)

    def _differs(self, now: "Code", component: str) -> bool:
        return self.irsexp.get(component) != now.irsexp.get(component)


@cache
def component_fingerprints(*modules: tuple[str, str]) -> dict[str, str]:
    """Hash irsexp's code by component. Each of `modules` is a further one: its name, and its module in `irs_core`.

    A folder takes the files that no component inside it does, so that no file escapes by moving.
    """
    places = _PLACES | {name: _CORE.parent.joinpath(*module.split(".")) for name, module in modules}
    files: dict[Path, list[Path]] = {place: [] for place in places.values()}
    for file in _texts():
        files[next(place for place in (file.with_suffix(""), *file.parents) if place in files)].append(file)
    return {name: _fingerprint(files[place]) for name, place in places.items()}


@cache
def own_trial_fingerprint() -> dict[str, str]:
    return {"own trial": _fingerprint([_TASKS / "own.py", _TASKS / "results.py"])}


def library_versions(names: Iterable[str]) -> dict[str, str]:
    return {name: _version_of(name) for name in ("numpy", *names)}


def versions_of_modules(names: Iterable[str]) -> dict[str, str]:
    """Return the version of each library that installs one of these modules."""
    return {library: _version_of(library) for name in names for library in _libraries_of(name)}


@cache
def _libraries_of(module: str) -> list[str]:
    if _version_of(module) != _MISSING:
        return [module]
    spec = installed_spec(module)  # the search below reads every library's list of files
    is_a_library = spec and spec.origin and is_installed(Path(spec.origin))
    return list(_libraries_by_module().get(module, ())) if is_a_library else []


def worker_code(libraries: Iterable[str]) -> dict[str, str]:
    """Return what a worker must share with its driver: the numerics, and all that passes between the two."""
    code = {f"irsexp's code of the {name}": value for name, value in component_fingerprints().items()}
    return code | library_versions([*libraries, "pyarrow", "pydantic"])


def differences(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Name each entry of `worker_code`, or each library, that both sides have and that differs."""
    return [
        f"{name} differs" if " " in name else f"{name} is {now[name]}, not {before[name]}"
        for name in _differing(before, now)
    ]


def _differing(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return [name for name in before if now.get(name, before[name]) != before[name]]


def _other_source(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    if before.keys() == now.keys():
        return []
    were, are = (
        ", ".join(name for name in one if name not in other) or ("nothing else" if one else "the built-in model")
        for one, other in ((before, now), (now, before))
    )
    return [f"the channels came from {were}, and now come from {are}"]


@cache  # a process goes on running the code that it first imported, whatever happens to the files
def _texts() -> dict[Path, str]:
    files = sorted(file for root in (_BASE, _CORE, _TASKS) for file in root.rglob("*.py") if file.stem.isidentifier())
    return {file: file.read_text(encoding="utf-8") for file in files}


def _fingerprint(files: Iterable[Path]) -> str:
    return digest(text for file in files for text in (file.parent.name, file.name, _texts()[file]))


@cache
def _version_of(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return _MISSING
