"""Whether two sets of trials may be one run."""

from pathlib import Path

from irsexp.errors import InputError
from irsexp.store.manifest import Manifest
from irsexp_tasks import attachment_record
from irsexp_tasks.fingerprints import changes


def absorb(stored: Manifest, new: Manifest, folder: Path, source: str, allow_changes: bool) -> list[str]:
    """Take the numerics of `new`, which comes from `source`, into `stored`. Return the changes that were allowed."""
    if new.seed != stored.seed:
        raise InputError(
            f"{folder} holds trials of seed {stored.seed}, but {source} has seed {new.seed}, and a run has one seed. "
            f"Only trials launched with seed = {stored.seed} can join it; keep others in a folder of their own (--out)."
        )
    found = changes(stored.fingerprints, new.fingerprints)
    found += attachment_record.differences(stored.attachments, new.attachments)
    if found and not allow_changes:
        listed = "".join(f"\n  - {change}" for change in found)
        raise InputError(
            f"{source} would not compute what {folder} holds:{listed}\n"
            "Nothing was changed. You can:\n"
            "  - keep the two apart, in another folder (--out);\n"
            f"  - go back to the files, code and versions of that run (irsexp {stored.versions.get('irsexp')}; "
            "its manifest.json lists the rest);\n"
            "  - mix them on purpose with --allow-changes, which keeps the old rows and is recorded."
        )
    stored.fingerprints |= new.fingerprints
    stored.attachments = attachment_record.combine(stored.attachments, new.attachments)
    return found
