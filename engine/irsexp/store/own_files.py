"""The user's files that a run's trials read: whether they have changed, and the run's own copies of them.

A copy is named by its fingerprint. So no name from a manifest, which may be a stranger's, is a path in the run.
"""

import posixpath
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from irsexp.notes import warn
from irsexp.store.compatibility import listed
from irsexp.store.folder import FILES, write_whole
from irsexp.store.manifest import Manifest, SeenFile
from irsexp_tasks.inputs import InputRecord
from irsexp_tasks.user_code.sources import content_fingerprint, source_fingerprint

_LARGEST_COPY_BYTES = 256 * 2**20


def fingerprint_of(path: Path, is_python: bool = False) -> str:
    """Return "" if there is no such file here. In Python code, comments and layout do not count."""
    try:
        if not path.is_file():
            return ""
        with suppress(SyntaxError, ValueError):
            return source_fingerprint(path.read_bytes()) if is_python else content_fingerprint(path)
        return content_fingerprint(path)
    except (OSError, ValueError):
        return ""


def present_fingerprint(file: SeenFile, grid_folder: Path) -> str:
    """Look where the file would be if it had moved with the grid, and then where it was."""
    places = (grid_folder / file.from_grid, Path(file.path))
    return next(filter(None, (fingerprint_of(place, file.is_python) for place in places)), "")


def changed_files(manifest: Manifest, grid_folder: Path) -> dict[str, str]:
    """Return the new fingerprint of each seen file that has one. A file that is gone makes a trial fail by itself."""
    now = {name: present_fingerprint(file, grid_folder) for name, file in manifest.seen_files.items()}
    return {name: value for name, value in now.items() if value not in ("", manifest.seen_files[name].fingerprint)}


def add_seen_file(manifest: Manifest, name: str, file: SeenFile) -> None:
    if known := manifest.seen_files.get(name):
        file.mixed |= known.mixed or known.fingerprint != file.fingerprint
        file.kinds = list(dict.fromkeys([*known.kinds, *file.kinds]))
    manifest.seen_files[name] = file


def adopt_findings(manifest: Manifest, other: Manifest) -> None:
    """Take over what another run's launches have seen of the user's code, at the points that both have."""
    for name, file in other.seen_files.items():
        add_seen_file(manifest, name, file)
    records = manifest.records()
    for theirs in other.points:
        if theirs.unrepeatable is not None and (ours := records.get(theirs.point_id)):
            ours.unrepeatable = listed([ours.unrepeatable or [], theirs.unrepeatable])


def keep_copies(folder: Path, manifest: Manifest, other_runs: Sequence[Path] = ()) -> None:
    """Give the run a copy of each declared file and helper, and of no other. `other_runs` may have such copies."""
    if (folder / FILES).is_symlink():  # it may lead anywhere
        return
    wanted = dict(_originals(manifest))
    for old in (folder / FILES).glob("*"):
        if _is_fingerprint(old.name) and old.name not in wanted:
            old.unlink()
    for fingerprint, (original, is_python) in wanted.items():
        if not _is_fingerprint(fingerprint) or (folder / FILES / fingerprint).exists():
            continue
        path = next(filter(Path.is_file, (run / FILES / fingerprint for run in other_runs)), original)
        if path.is_file() and path.stat().st_size > _LARGEST_COPY_BYTES:
            warn(f"{path} is larger than {_LARGEST_COPY_BYTES >> 20} MiB, so the run keeps no copy of it.")
        elif fingerprint_of(path, is_python) == fingerprint:
            write_whole(folder, folder / FILES / fingerprint, path.read_bytes())


def files_of_the_study(folder: Path, manifest: Manifest) -> dict[str, bytes | Path | None]:
    """Return the user's code and data as the run read them, by their place beside the grid. None is lost.

    A place may lead out of the grid's folder, so only `put` may write it.
    """
    record = InputRecord.model_validate(manifest.attachments)
    grid_folders, files = record.grid_folders(folder), dict[str, bytes | Path | None]()

    def unchanged(fingerprint: str, places: Sequence[Path], is_python: bool = False) -> Path | None:
        copies = [folder / FILES / fingerprint] if _is_fingerprint(fingerprint) else []
        return next((path for path in (*copies, *places) if fingerprint_of(path, is_python) == fingerprint != ""), None)

    for name, file in manifest.seen_files.items():
        places = [*(each / file.from_grid for each in grid_folders), Path(file.path)]
        files[name] = unchanged(file.fingerprint, places, file.is_python)
    for module, source in record.sources.items():
        files[source.file_name(module)] = source.encoded()
        for name, fingerprint in source.data_files.items():
            place = posixpath.normpath(posixpath.join(source.file_name(module), "..", name))
            files[place] = unchanged(
                fingerprint, [Path(source.path).parent / name, *(each / place for each in grid_folders)]
            )
    return files


def put(content: bytes | Path, place: str, root: Path, base: str = "") -> bool:
    """Write a file at `place` from the folder `base` in `root`. Return False if that lies outside `root`."""
    joined = posixpath.normpath(posixpath.join(base, place))
    parts = joined.split("/")
    if not all(part.strip(". ") and not re.search(r"[\\:\x00]", part) for part in parts):
        return False
    target = root.joinpath(*parts)
    target.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, Path):
        shutil.copyfile(content, target)
    else:
        target.write_bytes(content)
    with target.open("rb") as file:
        if file.read(4).startswith((b"#!", b"\x7fELF")):  # a program that the user's code starts
            target.chmod(0o755)
    return True


def _originals(manifest: Manifest) -> Iterator[tuple[str, tuple[Path, bool]]]:
    for source in InputRecord.model_validate(manifest.attachments).sources.values():
        for name, fingerprint in source.data_files.items():
            yield fingerprint, (Path(source.path).parent / name, False)
    for file in manifest.seen_files.values():
        if file.is_declared:
            yield file.fingerprint, (Path(file.path), file.is_python)


def _is_fingerprint(name: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{16}", name))
