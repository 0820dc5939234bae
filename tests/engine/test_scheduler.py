"""The scheduler against imaginary workers."""

import random
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from irsexp.grid import Precision
from irsexp.running.options import Shard
from irsexp.running.scheduler import (
    ERRORS_AT_START,
    ERRORS_IN_A_ROW,
    Done,
    Loss,
    Lost,
    PointWork,
    Scheduler,
    StoppingRule,
)
from irsexp.store.manifest import Manifest
from irsexp.store.parts import Stored
from irsexp_tasks.catalog import default_task
from irsexp_tasks.worker.batch import BATCH_TIME_S, Job, as_arrow

TASK = default_task()
JOB = Job(TASK, 0, 60.0)
MANIFEST = Manifest(name="", seed=0, task=TASK.name, metrics=list(TASK.metrics))
POINTS = [TASK.point({"bs_power_dbm": power, "solver": "joint"}) for power in (1, 2, 3)]


def rate_of(point, trial):
    return np.random.default_rng(trial).normal(10, point.parameters["bs_power_dbm"])


def solved(point, trial):
    return {"status": "ok", "min_rate_bps_hz": rate_of(point, trial), "seconds": 0.003}


def raised(point, trial):
    return {"status": "error", "message": "ValueError: no", "seconds": 0.003}


def scheduler_of(trials, precision=None, points=POINTS):
    rule = precision and StoppingRule(precision, MANIFEST, "min_rate_bps_hz")
    return Scheduler(JOB, [PointWork(point, range(trials), Stored(), rule) for point in points])


def simulate(scheduler, workers=1, row_of=solved, loss_of=lambda batch: None, seed=0):
    """Finish batches in random order, some of them only in part. Return the rows, and the batches as handed out."""
    rng, running, rows, batches = random.Random(seed), [], [], []
    while scheduler.remaining:
        while len(running) < workers and (batch := scheduler.next_batch(workers)):
            running.append(batch)
            batches.append(batch)
        batch = running.pop(rng.randrange(len(running)))
        count = rng.choice([len(batch.trials), rng.randint(1, len(batch.trials))])
        outcome = Done(batch, as_arrow(TASK, batch, [row_of(batch.point, trial) for trial in batch.trials[:count]]))
        if loss := loss_of(batch):
            outcome = Lost(batch, loss, 1.0)
        scheduler.settle(outcome, lambda new: rows.extend(new.select(["point_id", "trial", "status"]).to_pylist()))
    assert not running and scheduler.next_batch(workers) is None
    return rows, batches


def trials_of(rows, point):
    return sorted(row["trial"] for row in rows if row["point_id"] == point.point_id)


@pytest.mark.parametrize("seed", range(8))
def test_exactly_the_missing_trials_of_a_shard_run_whatever_is_lost(seed):
    rng = np.random.default_rng(seed)
    wanted = Shard(int(rng.integers(1, 3)), int(rng.integers(2, 4))).share(200)
    present = [rng.random(rng.integers(0, 260)) < 0.5 for _ in POINTS]
    works = [PointWork(point, wanted, Stored(mask)) for point, mask in zip(POINTS, present, strict=True)]
    losses = [None] * 4 + list(Loss)
    rows, _ = simulate(Scheduler(JOB, works), 1 + seed, loss_of=lambda _: losses[rng.integers(len(losses))], seed=seed)
    for point, mask in zip(POINTS, present, strict=True):
        assert trials_of(rows, point) == sorted(set(wanted) - set(np.flatnonzero(mask)))


@pytest.mark.parametrize("numbers", [range(5), range(1, 6)])
def test_shards_counted_from_0_or_from_1_divide_the_trials(numbers):
    assert sorted(trial for i in numbers for trial in Shard.parse(f"{i}/5").share(23)) == list(range(23))


@pytest.mark.parametrize(("trial_s", "largest"), [(0.003, 266), (0.1, 8), (10.0, 1)])
def test_batches_are_sized_by_measured_time(trial_s, largest):
    trials = 8 * largest
    _, batches = simulate(scheduler_of(trials), row_of=lambda *_: {"status": "ok", "seconds": trial_s})
    assert max(len(batch.trials) for batch in batches) == pytest.approx(largest, abs=1)
    assert largest == 1 or largest * trial_s <= BATCH_TIME_S


def test_points_advance_together():
    rows, _ = simulate(scheduler_of(2000), workers=2)
    halfway = Counter(row["point_id"] for row in rows[:3000])
    assert len(halfway) == 3 and min(halfway.values()) > 650


@pytest.mark.parametrize(("loss", "status"), [(Loss.WORKER_DIED, "error"), (Loss.OVERRAN, "timeout")])
def test_only_the_trial_that_ends_its_worker_is_blamed(loss, status):
    rows, _ = simulate(scheduler_of(100), 3, loss_of=lambda batch: loss if 40 in batch.trials else None)
    assert len(rows) == 300
    assert [(row["trial"], row["status"]) for row in rows if row["status"] != "ok"] == [(40, status)] * 3


@pytest.mark.parametrize("losses", [[Loss.WORKER_DIED], [Loss.NODE_DIED] * 5])
def test_one_dead_worker_or_any_number_of_dead_nodes_blame_no_trial(losses):
    pending = iter(losses)
    rows, _ = simulate(scheduler_of(1, points=POINTS[:1]), loss_of=lambda _: next(pending, None))
    assert [row["status"] for row in rows] == ["ok"]


@pytest.mark.parametrize("workers", [1, 2, 50])
def test_a_point_that_raises_from_the_start_stops_at_the_same_trial_for_any_workers(workers):
    scheduler = scheduler_of(500)
    rows, _ = simulate(
        scheduler, workers, lambda point, trial: (raised if point is POINTS[0] else solved)(point, trial)
    )
    assert trials_of(rows, POINTS[0]) == list(range(ERRORS_AT_START))
    assert len(trials_of(rows, POINTS[1])) == 500
    assert [work.failure for work in scheduler.works] == ["ValueError: no", "", ""]


def test_a_point_that_starts_raising_later_stops_too():
    scheduler = scheduler_of(5000, points=POINTS[:1])
    rows, _ = simulate(scheduler, row_of=lambda point, trial: (raised if trial > 20 else solved)(point, trial))
    assert ERRORS_IN_A_ROW < len(rows) < 500 and scheduler.works[0].failure


def test_scattered_errors_stop_nothing():
    scheduler = scheduler_of(600, points=POINTS[:1])
    rows, _ = simulate(scheduler, 4, lambda point, trial: (raised if trial % 3 else solved)(point, trial))
    assert len(rows) == 600 and not scheduler.works[0].failure


@pytest.mark.parametrize("workers", [1, 3, 40])
def test_precision_ends_each_point_at_the_first_narrow_checkpoint(workers):
    def first_narrow(point):
        for count in (20, 25, 32, 40, 50, 63, 79, 99, 124, 155, 194, 243):
            rates = [rate_of(point, trial) for trial in range(count)]
            if stats.sem(rates) * stats.t.ppf(0.975, count - 1) <= 0.3:
                return count
        return 300

    rng = random.Random(workers)
    scheduler = scheduler_of(300, Precision(ci_half_width_bps_hz=0.3, min_trials=20))
    rows, _ = simulate(scheduler, workers, loss_of=lambda b: Loss.NODE_DIED if rng.random() < 0.1 else None)
    expected = [first_narrow(point) for point in POINTS]
    assert 20 < expected[0] < expected[1] < expected[2] == 300
    assert [trials_of(rows, point) for point in POINTS] == [list(range(count)) for count in expected]


def test_the_least_trials_are_those_that_the_interval_rests_on():
    def seldom_solved(point, trial):
        found = {"status": "ok", "min_rate_bps_hz": 1 + 1e-9 * trial} if trial % 20 == 0 else {"status": "infeasible"}
        return found | {"seconds": 0.003}

    rows, _ = simulate(scheduler_of(5000, Precision(ci_half_width=1, min_trials=30), POINTS[:1]), 2, seldom_solved)
    assert 30 <= sum(row["status"] == "ok" for row in rows) <= 38
