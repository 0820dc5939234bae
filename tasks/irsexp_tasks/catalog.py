"""The tasks that a grid can name. This is the one place that leads to radio, and only when a grid asks for it."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from irsexp_base.settings import Settings
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import Inputs, Json
from irsexp_tasks.own import OwnTask, arguments_of
from irsexp_tasks.point import OPTION_PREFIX, Point
from irsexp_tasks.task import Task

DEFAULT_TASK = "irs"
TABLES = ("scenario", "method")  # of a grid file; the default task has them all
# The inner tables that may also stand by themselves, with the table that they are in.
INNER_TABLES = {"links": "scenario", "receivers": "scenario"}
FUNCTION_KEYS = ("task", "solver", "objective")  # their values may name a user's function
NETWORK_ARGUMENTS = ("scenario", "problem", "estimate")  # a user's task that names none of them has no `[scenario]`


def load_task(name: str, inputs: Inputs, save_designs: bool = False, keys: Iterable[str] = ()) -> Task:
    """`name` is the default task, or a user's function whose code is among the inputs. The grid sets `keys`."""
    if name == DEFAULT_TASK:
        from irsexp_tasks.irs.task import IrsTask

        return IrsTask(name, inputs, save_designs)
    options = [key.removeprefix(OPTION_PREFIX) for key in keys if key.startswith(OPTION_PREFIX)]
    if arguments_of(name, inputs, options).isdisjoint(NETWORK_ARGUMENTS):
        return OwnTask(name, inputs)
    from irsexp_tasks.irs.network import OwnNetworkTask

    return OwnNetworkTask(name, inputs)


@cache
def default_task() -> Task:
    """Return the default task without inputs. It has every key that any task reads."""
    return load_task(DEFAULT_TASK, Inputs())


def checked_channels(table: Json, keys: Iterable[str]) -> Json:
    """Return a grid's `[channels]` in its one spelling, or raise `InputFaults`. `keys` are the grid's other keys."""
    from irs_core.channels.files.table import parse_table

    groups = dict.fromkeys(key.split(".")[1] for key in keys if key.startswith("receivers."))
    return parse_table(table, groups).model_dump(mode="json", exclude_defaults=True)


def channels_table() -> type[Settings]:
    from irs_core.channels.files.table import ChannelsTable

    return ChannelsTable


def portable_channels(inputs: Inputs, points: Mapping[Point, Code]) -> tuple[Json, dict[str, Path]]:
    """Return a `[channels]` for a bundle, and the files by their place in it. `points` have their stored code."""
    from irsexp_tasks.irs import portable_channels

    return portable_channels.portable_channels(inputs, points)
