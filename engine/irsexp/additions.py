"""The files of the project that `irsexp init --add` writes for a user who has no checkout."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from irsexp.errors import InputError
from irsexp_tasks.user_code.sources import package_folder

_PACKAGE = Path(__file__).parent
_IN_WHEEL = (_PACKAGE / "bundled").is_dir()
# A wheel holds the files inside the package; a checkout holds them at its top.
_TOP = _PACKAGE / "bundled" if _IN_WHEEL else _PACKAGE.parents[1]
_PACKAGES = ("engine/irsexp", "tasks/irsexp_tasks", "irs_core", "irsexp_base")  # as they lie in a checkout
_SOURCE = "irsexp-source"
_MOUNT = re.compile(r"^(\s+~/irsexp-cluster/source/\S+: )(\S+)$", re.MULTILINE)

Files = dict[Path, bytes]  # by their place in the user's folder


def add(names: Iterable[str], folder: Path) -> list[Path]:
    """Write what is missing, and return the files and folders at the top. A refusal writes nothing."""
    files: Files = {}
    for name in names:
        if name not in _ADDITIONS:
            raise InputError(f"--add {name}: choose one of: {', '.join(_ADDITIONS)}.")
        files |= _ADDITIONS[name]()
    for path, content in files.items():
        if (folder / path).exists() and (folder / path).read_bytes() != content:
            raise InputError(f"{folder / path} exists, and is left as it is. Nothing was written. Name another folder.")
    for path, content in files.items():
        if not (target := folder / path).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
            if target.suffix == ".sh":
                target.chmod(target.stat().st_mode | 0o100)
    return list(dict.fromkeys(folder / path.parts[0] for path in files))


def _slurm_script() -> Files:
    return _copy_of(_TOP / "scripts" / "slurm.sh", Path("slurm.sh"))


def _examples() -> Files:
    return _copy_of(_TOP / "examples", Path("examples"))


def _statements() -> Files:
    """Each goes beside the user's grid, which can then name it as `noma:noma`."""
    files = sorted((package_folder("irs_core") / "statements" / "bundled").glob("[!_]*.py"))
    return {Path(file.name): file.read_bytes() for file in files}


def _ray_cluster() -> Files:
    """The cluster's file installs irsexp on each node from its source, so this installation's source goes with it."""
    text = (_TOP / "ray_cluster.yaml").read_text(encoding="utf-8")
    files = {Path("ray_cluster.yaml"): _MOUNT.sub(rf"\1{_SOURCE}/\2", text).encode()}
    installed = {place.partition("/")[0]: (package_folder(Path(place).name), place) for place in _PACKAGES}
    installed["experiments"] = ((_PACKAGE if _IN_WHEEL else _TOP) / "experiments", "experiments")
    for _, mounted in _MOUNT.findall(text):
        source, place = installed.get(mounted, (_TOP / mounted, mounted))
        files |= _copy_of(source, Path(_SOURCE, place))
    return files


def _copy_of(source: Path, place: Path) -> Files:
    return {place / file.relative_to(source): file.read_bytes() for file in _files_in(source)}


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for child in sorted(path.iterdir()):
        is_made = child.name in ("__pycache__", "runs") or child.name.startswith(".")
        if not is_made and child not in (_PACKAGE / "bundled", _PACKAGE / "experiments"):
            yield from _files_in(child)


_ADDITIONS = {"slurm": _slurm_script, "ray": _ray_cluster, "examples": _examples, "statements": _statements}
