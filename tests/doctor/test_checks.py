"""The checks of `dote doctor` that need no Ray. tests/cluster plants faults on real nodes."""

import socket

import pytest
import torch

from dote.core.storage import Location
from dote.doctor import tracking
from dote.doctor.training import training_check
from dote.doctor.versions import version_reader, versions_check
from dote.models.tunnel_ops import TunnelOps
from dote.tracking.client import Connection
from simulated_gpu import DEVICE, simulated_gpu


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, "ok"),
        ({"scipy": "1.0"}, "warning"),
        ({"gurobipy": None}, "warning"),
        ({"numba": None}, "failed"),
        ({"Python": "3.0"}, "failed"),
        ({"dote's source": "0000"}, "failed"),
    ],
)
def test_a_difference_in_versions_fails_only_where_workers_cannot_run(change, status):
    wanted = version_reader()()
    check = versions_check("node", wanted | change, wanted)
    assert check.status == status
    assert all(f"{name} is " in check.detail for name in change)


def test_a_gpu_that_computes_wrongly_is_found(monkeypatch):
    path_sum = TunnelOps.path_sum
    with simulated_gpu(monkeypatch):
        assert training_check("node", DEVICE).status == "ok"
        monkeypatch.setattr(
            TunnelOps, "path_sum", lambda ops, x: path_sum(ops, x if x.is_cpu else torch.roll(x, 1, dims=0))
        )
        check = training_check("node", DEVICE)
    assert check.status == "failed"
    assert "driver" in check.remedy


def test_the_check_of_mlflow_leaves_no_run_and_finds_a_store_that_loses_files(dote, monkeypatch):
    connection = Connection(None, dote.workspace, Location.of(dote.workspace) / "mlflow")
    assert tracking.mlflow_check(connection, "checks").status == "ok"
    assert not connection.client.search_runs([connection.experiment_id("checks")])
    monkeypatch.setattr(tracking, "download_folder", lambda *_: None)
    check = tracking.mlflow_check(connection, "checks")
    assert check.status == "failed"
    assert "artefact store" in check.remedy


def test_with_no_cluster_at_the_address_the_rest_is_still_checked(dote):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, result = dote.status("doctor", f"cluster.address=127.0.0.1:{closed.getsockname()[1]}")
    assert status == 1
    assert [(check["check"], check["status"]) for check in result["checks"]] == [("ray", "failed"), ("mlflow", "ok")]
    assert result["error"] == "1 of 2 checks failed: ray (driver)"
