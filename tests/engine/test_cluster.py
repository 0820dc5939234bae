"""Launches with --address, on real Ray nodes that do not share the driver's working directory."""

import sys

import pytest

from irsexp import RunError
from support.cli import irsexp as cli
from support.ray_cluster import RayCluster, free_port
from support.study import assert_same_rows, copy_with_other_numerics, stored

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="starts Ray nodes")


def test_nodes_may_join_differ_and_die(study):
    altered = copy_with_other_numerics(study.folder / "altered")
    study.write_grid(trials=1500)
    study.order(sleep_s=0.2)

    with RayCluster() as cluster:
        with study.running("--address", cluster.address, env=cluster.env) as process:
            study.wait_until(process, study.solves, "the head has run a trial")
            (study.folder / "moody.py").rename(study.folder / "moody.away")  # a node that joins cannot read it
            node = cluster.add_node()

            def node_has_worked():
                return {pid for pid, *_ in study.solves()} & {each.pid for each in node.processes()}

            study.wait_until(process, node_has_worked, "the new node has run a trial")
            node.kill()
            cluster.add_node(env={"PYTHONPATH": str(altered)})
            study.wait_until(process, lambda: "It is not used" in study.output(), "the altered node is left out")
            study.wait_until(process, lambda: "is gone" in study.output(), "the dead node is noticed")
            study.order()
            assert process.wait(240) == 0, study.output()

        (study.folder / "moody.away").rename(study.folder / "moody.py")
        arguments = study.arguments("--address", cluster.address, "--trials", 1600)
        refused = cli(*arguments, env=cluster.env, cwd=study.folder)
    assert refused.returncode == 2 and "irs_core/channels/drawing.py" in refused.stderr
    assert_same_rows(stored(study.out), study.clean_rows())


def test_an_address_where_nothing_listens_fails_at_once(study):
    with pytest.raises(RunError, match="no Ray cluster answers"):
        study.launch(serial=False, address=f"127.0.0.1:{free_port()}")
