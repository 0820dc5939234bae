"""The tasks that a grid can name."""

from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import Row
from irsexp_tasks.irs.metrics import design_in
from irsexp_tasks.irs.task import IRS, TABLES, irs_task
from irsexp_tasks.own import OwnTask
from irsexp_tasks.task import Task

__all__ = ["DEFAULT_TASK", "FUNCTION_KEYS", "TABLES", "load_task", "saves_designs"]

DEFAULT_TASK = IRS
FUNCTION_KEYS = ("task", "solver")  # their values may name a user's function


def load_task(name: str, attachments: Attachments, save_designs: bool = False) -> Task:
    """`name` is the default task, or a user's function whose code is among the attachments."""
    return irs_task(attachments, save_designs) if name == IRS else OwnTask.load(name, attachments)


def saves_designs(row: Row) -> bool:
    """Say whether a stored trial ran under `save_designs`."""
    return design_in(row) is not None
