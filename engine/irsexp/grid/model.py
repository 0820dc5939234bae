"""A loaded grid, its limits, and the keys of a grid file that describe the study and not a point."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from irsexp_base.settings import Settings, setting
from irsexp_base.trial import MAX_SEED
from irsexp_base.user_function import FUNCTION_NAME
from irsexp_tasks.catalog import DEFAULT_TASK
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

MAX_FILE_BYTES = 2**20
MAX_POINTS = 20_000
MAX_TRIALS = 100_000_000
MAX_TOTAL_TRIALS = 1_000_000_000


_RESERVED_FOLDER = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|mlflow)(\..*)?", re.IGNORECASE)


class Study(Settings):
    """The keys above the first table."""

    name: str = setting(
        "", "Name", "", "The name of the run and of its default folder. Default: the name of the file.", max_length=200
    )
    description: str = setting("", "Description", "", "What the study is about.", max_length=2000)
    task: str = setting(
        DEFAULT_TASK,
        "Task",
        "",
        "What one trial does. `irs` draws a network and solves it, and `module:function` is a function of your own.",
        pattern=f"^({DEFAULT_TASK}|{FUNCTION_NAME})$",
    )
    metrics: str | None = setting(
        None,
        "Your own measure",
        "",
        "A function of yours, as `module:function`, that measures each solved trial's design on the true channel.",
        pattern=f"^({FUNCTION_NAME})$",
    )
    seed: int = setting(0, "Seed", "", "The number from which all random numbers follow.", ge=0, le=MAX_SEED)
    trials: int = setting(
        100,
        "Trials",
        "",
        "The number of trials at each point. With `[precision]`, a point may end with fewer.",
        ge=1,
        le=MAX_TRIALS,
    )
    trial_timeout_s: float = setting(
        3600.0,
        "Time limit",
        "s",
        "A trial that takes longer than this ends as `timeout`. 0 means no limit.",
        ge=0,
        le=1e6,
    )
    save_designs: bool = setting(False, "Keep designs", "", "Whether each trial's beams, powers and phases are stored.")


class Precision(Settings):
    """Ends a point before `trials` once its mean is known well enough."""

    metric: str = setting("", "Metric", "", "The column whose mean must be precise. Default: the run's objective.")
    ci_half_width: float | None = setting(
        None,
        "Precision",
        "",
        "A point ends when the 95 % confidence interval of its mean is within ± this value.",
        gt=0,
    )
    ci_relative: float | None = setting(
        None, "Relative precision", "", "The same limit as a fraction of the mean, so that 0.1 is ± 10 %.", gt=0, le=1
    )
    ci_half_width_bps_hz: float | None = setting(
        None, "Precision", "bps/Hz", "The same as `ci_half_width`, but only for a metric in bps/Hz.", gt=0, le=1000
    )
    below: float | None = setting(
        None, "Threshold", "", "Measures the share of trials whose metric is below this value, in place of the mean."
    )
    db: bool = setting(False, "In dB", "", "Whether `ci_half_width` is in dB.")
    median: bool = setting(False, "Median", "", "Measures the median, in place of the mean.")
    min_trials: int = setting(
        30, "Least trials", "", "No point ends before this many of its trials have given a value.", ge=2, le=MAX_TRIALS
    )

    @property
    def half_width(self) -> float:
        return self.ci_half_width or self.ci_half_width_bps_hz or 0.0


class Range(Settings):
    """An axis of evenly spaced numbers."""

    start: float = setting(..., "Start", "", "The first value.")
    stop: float = setting(..., "Stop", "", "The last value, which is included if a step lands on it.")
    step: float = setting(1.0, "Step", "", "The distance between values. Give this or `count`.")
    count: int = setting(2, "Count", "", "The number of values, with both ends.", ge=2, le=MAX_POINTS)
    log: bool = setting(
        False, "Logarithmic", "", "With `count`, it gives the values equal ratios in place of equal distances."
    )


@dataclass(frozen=True)
class Grid:
    name: str
    description: str
    seed: int
    trials: int
    trial_timeout_s: float | None
    precision: Precision | None
    points: tuple[Point, ...]  # the last axis varies fastest
    swept: tuple[str, ...]  # the keys of the axes, in the file's order
    given: tuple[str, ...]  # the keys that it or its channel files set, outside its schemes
    scheme_keys: tuple[str, ...]
    task: Task
    warnings: tuple[str, ...]  # of what is allowed, but may not be what the user means
    text: str  # the file as typed, without overrides
    path: Path

    @property
    def default_out(self) -> Path:
        """A folder directly under `runs`. A name that had to be changed gains a hash, so that it stays distinct."""
        plain = self.name.replace(" ", "-")
        safe = re.sub(r"[^\w.-]+", "-", plain)[:60].strip(".-")
        if safe != plain or _RESERVED_FOLDER.fullmatch(safe):
            digest = hashlib.blake2b(self.name.encode(errors="replace"), digest_size=3).hexdigest()
            safe = f"{safe.replace('.', '-') or 'run'}-{digest}"
        return Path("runs", safe)
