"""Reading a trial's stored design."""

from irs_core.model.problem import Design
from irsexp.errors import InputError
from irsexp.notes import command_line
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import OK
from irsexp_tasks.irs.metrics import design_in
from irsexp_tasks.irs.task import IRS


def stored_design(run: StoredRun, trial_id: str) -> Design:
    if run.task != IRS:
        raise InputError(f"the task {run.task} has no designs. What it returns is in `run.trials()`.")
    row = run.row(trial_id)
    if row["status"] != OK:
        raise InputError(f"the trial {trial_id} has no design, since it ended as {row['status']}: {row['message']}")
    if (design := design_in(row)) is None:
        raise InputError(
            f"the trial {trial_id} ran without save_designs = true, so its design was not stored. To compute it again: "
            f"{command_line('replay', run.folder, trial_id, '--save', 'trial.npz')}"
        )
    return design
