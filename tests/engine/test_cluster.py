"""Launches with --address, on real Ray nodes that do not share the driver's working directory."""

import shlex
import subprocess
import sys
from contextlib import contextmanager

import pytest

from irsexp import InputError, RunError
from irsexp.running.ray.pool import wanted_workers
from support.ray_cluster import RayCluster, free_port
from support.study import assert_same_rows, copy_with_other_numerics, stored

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="starts Ray nodes")

HOLDS_A_CORE = """
import sys, ray
from ray.util.placement_group import placement_group

ray.init(sys.argv[1])
placement_group([{"CPU": 1}]).wait(240)
print("holding", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def cluster(monkeypatch):
    with RayCluster() as cluster:
        for name, value in cluster.env.items():
            monkeypatch.setenv(name, value)
        yield cluster


@contextmanager
def another_job(cluster):
    command = [sys.executable, "-c", HOLDS_A_CORE, cluster.address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        assert "holding\n" in job.stdout
        yield job


def test_a_launch_waits_for_a_free_core_and_nodes_may_join_differ_and_die(study, cluster, monkeypatch):
    monkeypatch.chdir(study.folder)  # Ray puts the working directory first on a worker's path
    altered = copy_with_other_numerics(study.folder / "altered")
    study.write_grid(trials=1500)
    study.order(sleep_s=0.2)

    with another_job(cluster) as rival, study.running("--address", cluster.address, "--workers", 1) as process:

        def wait_for_words(words):
            study.wait_until(process, lambda: words in study.output(), f"it said {words!r}")

        wait_for_words("the cluster has no free core among its 1")
        (study.folder / "moody.py").rename(study.folder / "moody.away")  # a node that joins cannot read it
        node = cluster.add_node()
        study.wait_until(process, study.solves, "the new node has run a trial")
        assert study.solves()[0][0] in {each.pid for each in node.processes()}
        node.kill()
        cluster.add_node(env={"PYTHONPATH": str(altered)})
        wait_for_words("It is not used")
        wait_for_words("is gone")
        rival.stdin.close()
        study.order()
        assert process.wait(240) == 0, study.output()

    (study.folder / "moody.away").rename(study.folder / "moody.py")
    with pytest.raises(InputError, match="code of the channels differs"):
        study.launch(serial=False, address=cluster.address, trials=1600)
    assert_same_rows(stored(study.out), study.clean_rows())


def test_one_process_can_use_a_private_ray_and_then_a_cluster_whose_head_dies_later(study, cluster):
    study.launch(serial=False, workers=1, trials=1)
    study.launch(serial=False, address=cluster.address, trials=2)
    study.write_grid(trials=500)
    study.order(sleep_s=0.2)
    with study.running("--address", cluster.address) as process:
        study.wait_until(process, lambda: len(study.solves()) > 10, "the cluster has run some trials")
        cluster.kill_head()
        assert process.wait(45) == 1, study.output()  # Ray itself gives up after 60 s
    assert "does not answer" in study.output() and "Traceback" not in study.output()
    assert f"To resume:\n  irsexp {shlex.join(study.arguments('--address', cluster.address))}" in study.output()
    assert len(stored(study.out)) > 4
    study.order()
    study.launch()
    assert_same_rows(stored(study.out), study.clean_rows())


def test_an_address_where_nothing_listens_fails_at_once(study):
    with pytest.raises(RunError, match="no Ray cluster answers"):
        study.launch(serial=False, address=f"127.0.0.1:{free_port()}")


def test_auto_does_not_wait_for_a_cluster_that_has_died(study, monkeypatch):
    alone = ["unshare", "-rnpf", "--mount-proc"]
    if subprocess.run([*alone, "true"], check=False).returncode:
        pytest.skip("needs namespaces, or `auto` may find somebody's living Ray")
    (study.folder / "ray").mkdir()
    (study.folder / "ray" / "ray_current_cluster").write_text("127.0.0.1:6379")
    monkeypatch.setenv("RAY_TMPDIR", str(study.folder))
    command = [*alone, sys.executable, "-m", "irsexp", *study.arguments("--address", "auto")]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 1 and "no Ray cluster answers at 127.0.0.1:6379" in result.stderr


@pytest.mark.parametrize(
    ("limit", "running", "free_cores", "trials", "work_s", "wanted"),
    [
        (None, 0, 0, 1000, None, 1),  # one worker times the trials
        (8, 0, 0, 1000, None, 8),
        (None, 2, 30, 1000, 1, 32),  # free cores cost nothing
        (None, 2, 0, 1000, 300, 10),
        (4, 2, 30, 1000, 300, 4),
        (None, 2, 0, 3, 3e4, 3),
        (None, 2, 0, 10**6, 1e9, 66),
        (None, 500, 0, 10**6, 1e9, 1000),
    ],
)
def test_a_launch_asks_for_what_its_work_can_use(limit, running, free_cores, trials, work_s, wanted):
    assert wanted_workers(limit=limit, running=running, free_cores=free_cores, trials=trials, work_s=work_s) == wanted
