"""What a run brought from outside its grid. Nothing here reads those files or imports that code."""

from irsexp.store.reading import StoredRun
from irsexp_tasks.attachment_record import Record


def channel_source(run: StoredRun) -> dict[str, str]:
    """Return the fingerprints of the run's channel files or generator; the built-in model has none."""
    record = Record.model_validate(run.manifest.attachments)
    module = (record.channels or {}).get("generator", "").partition(":")[0]
    code = {module: record.sources[module].fingerprint()} if module in record.sources else {}
    return record.channel_fingerprints | code


def attachment_fingerprints(run: StoredRun) -> dict[str, str]:
    """Return the fingerprint of each channel file and of each file of users' code."""
    return Record.model_validate(run.manifest.attachments).fingerprints()
