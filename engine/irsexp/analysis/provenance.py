"""What a run brought from outside its grid. Nothing here reads those files or imports that code."""

from __future__ import annotations

from typing import TYPE_CHECKING

from irsexp_tasks.attachment_record import Record

if TYPE_CHECKING:
    from irsexp.run import Run


def channel_source(run: Run) -> dict[str, str]:
    """Return the fingerprints of the run's channel files or generator; the built-in model has none."""
    return {name: digest for record in _records(run) for name, digest in record.channel_fingerprints.items()}


def attachment_fingerprints(run: Run) -> dict[str, str]:
    """Return the fingerprint of each channel file and of each file of users' code."""
    return {name: digest for record in _records(run) for name, digest in record.fingerprints().items()}


def _records(run: Run) -> list[Record]:
    return [Record.model_validate(record) for record in run.manifest.attachments.values()]
