"""Whether a point meets `[precision]`. A launch asks this to end the point, and a reader to warn that it does not."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from irsexp.analysis.quantity import OUTCOMES, Choice, Quantity, choose
from irsexp.analysis.statistics import Moments
from irsexp.analysis.summary import summarize
from irsexp.errors import InputError
from irsexp.grid import Precision
from irsexp.grid.as_run import launches_with_a_grid
from irsexp.grid.loading import read_precision
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point


def is_precise(target: Precision, quantity: Quantity, sample: Moments) -> bool:
    """Say whether the sample has an interval that can be trusted, and that is as narrow as the target asks."""
    # Zeros alone do not tell how large the rare value is. Zeros and ones do.
    has_both = quantity.metric.own and not quantity.median and sample.is_zero_or_one and 0 < sample.total < sample.count
    quantity = replace(quantity, db=False, is_zero_or_one=quantity.is_zero_or_one or has_both)
    if sample.count < target.min_trials or quantity.is_carried_by_few(sample):
        return False
    mean, low, high = quantity.interval(sample)
    if mean is None or low is None or high is None:
        return False
    if target.ci_relative is not None:
        return (high - low) / 2 <= target.ci_relative * abs(mean)
    if target.db:
        return low > 0 and 10 * math.log10(high / low) / 2 <= target.half_width
    return (high - low) / 2 <= target.half_width


def precise_points(run: StoredRun, points: Sequence[Point]) -> dict[str, bool]:
    """Say for each point whether its trials meet the last grid's `[precision]`. It is empty if that has none."""
    launch = next(launches_with_a_grid(run.manifest.launches), None)
    if launch is None or (target := read_precision(launch.grid_text, launch.overrides)) is None:
        return {}
    records, by_metric = run.manifest.records(), defaultdict(list)
    for point in points:
        if metric := run.manifest.metric(target.metric or records[point.point_id].objective):
            by_metric[metric.name].append(point)
    precise = dict.fromkeys((point.point_id for point in points), False)
    for name, group in by_metric.items():
        with suppress(InputError):  # the launch has reported a metric that cannot be measured in this way
            quantity = choose(Choice(name, target.below, median=target.median), run)
            for point, tally in zip(group, summarize(run, quantity, group).tallies, strict=True):
                has_infinity = tally.outcomes[OUTCOMES.index("infinite")] and not target.median
                precise[point.point_id] = not has_infinity and is_precise(target, quantity, tally.moments["value"])
    return precise
