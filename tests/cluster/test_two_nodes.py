"""Jobs on a two-node Ray cluster, through Ray Jobs, with an MLflow server and an S3 server. See two_nodes.py."""

import csv
import json
import os
import secrets
import sys
import tempfile
from pathlib import Path

import pytest
import torch

import dote as library
from processes import isolated, running
from scaling_support import SMALL, SYNTH
from support import ROOT

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-nodes")
    # When the first process of a process namespace ends, so do all the others.
    private = isolated("ip link set lo up", more=["--pid", "--fork", "--kill-child", "--mount-proc"])
    (folder / "ray_bootstrap_config.yaml").write_text("{}")  # or the head would look for a cloud's metadata
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="ray") as short_folder:
        environment = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT / "tests")])),
            "HOME": str(folder),
            "OMP_NUM_THREADS": "1",
            "GLOO_SOCKET_IFNAME": "lo",
            "RAY_TMPDIR": short_folder,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_API_SERVER_ADDRESS": "http://127.0.0.1:8265",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "MLFLOW_DISABLE_TELEMETRY": "true",
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        program = Path(__file__).with_name("two_nodes.py")
        with running([*private, sys.executable, program, folder], env=environment, cwd=folder) as job:
            assert job.wait() == 0
    return json.loads((folder / "report.json").read_text())


def succeeded(report, job):
    assert report[job]["status"] == 0, report[job]["log"]
    return report[job]


def test_the_oracle_on_two_nodes_writes_to_s3_what_one_process_finds(report, dote, tmp_path):
    assert succeeded(report, "oracle")["solved"] == 240
    dote(*SYNTH)
    dote("oracle", "dataset=small", "tunnels.k=3", "workers=1", f"out={tmp_path / 'optima.csv'}")
    there, here = (
        {row["time"]: float(row["optimum"]) for row in csv.DictReader(text.splitlines())}
        for text in (report["objects"]["optima.csv"], (tmp_path / "optima.csv").read_text())
    )
    assert there == pytest.approx(here, rel=1e-6)
    assert report["nodes"]["DoteWorker"] == 2


def test_a_sweep_uses_both_nodes_the_bucket_and_the_mlflow_server(report):
    sweep = succeeded(report, "sweep")
    assert [trial["status"] for trial in sweep["trials"]] == ["finished"] * 3
    assert sweep["schemes"]["policy"]["mean"] < sweep["schemes"]["equal"]["mean"]
    assert report["nodes"]["ResourceTrainable"] == 2
    assert report["runs"] == {"sweep": [["FINISHED", None]], "trial": [["FINISHED", sweep["run_id"]]] * 3}
    policy = sweep["best"]["policy"].removeprefix("s3://bucket/").partition("?")[0]
    assert f"{policy}/policy.json" in report["objects"]
    assert sum(key.startswith("dote/sweeps/") and key.endswith(".safetensors") for key in report["objects"]) == 3


def test_a_worker_on_each_node_gives_the_weights_of_one_worker(report, dote):
    together = library.load_policy(succeeded(report, "train")["policy"])
    dote(*SYNTH)
    alone = library.load_policy(dote("train", *SMALL, "model=mlp", "training.steps=30", "training.checks=2")["policy"])
    torch.testing.assert_close(together.model.state_dict(), alone.model.state_dict(), atol=1e-4, rtol=0)
    assert report["nodes"]["RayTrainWorker"] == 2


@pytest.mark.parametrize(
    ("job", "message"),
    [("too_many", "needs 3 CPUs, and the cluster has 2"), ("unshared", "these nodes cannot reach it: 127.0.0.3")],
)
def test_what_the_cluster_cannot_do_is_refused(report, job, message):
    assert report[job]["status"] != 0
    assert message in report[job]["error"]


def test_doctor_passes_on_both_nodes(report):
    checks = {(check["check"], check["place"]): check["status"] for check in succeeded(report, "doctor")["checks"]}
    on_nodes = [(name, f"127.0.0.{node}") for name in ("versions", "storage", "solver", "training") for node in (2, 3)]
    others = [("ray", "driver"), ("all-reduce", "127.0.0.2, 127.0.0.3"), ("mlflow", "driver")]
    assert checks == dict.fromkeys(on_nodes + others, "ok")
    assert not [key for key in report["objects"] if "probe" in key]


def test_doctor_names_each_planted_fault_and_its_remedy(report):
    assert report["faults"]["status"] != 0
    failed = {(c["check"], c["place"]): c for c in report["faults"]["checks"] if c["status"] == "failed"}
    planted = {
        ("versions", "127.0.0.4"): ("torch is 0.1", "same versions"),
        ("storage", "127.0.0.3"): ("is not there", "storage="),
        ("solver", "127.0.0.4"): ("no usable licence", "GRB_LICENSE_FILE"),
        ("training", "127.0.0.4, GPU 1 of 1"): ("cuda cannot be used", "cluster.gpus_per_worker=0"),
        ("all-reduce", "127.0.0.4"): ("absent0", "GLOO_SOCKET_IFNAME"),
        ("mlflow", "driver"): ("cannot be reached", "tracking.uri"),
    }
    assert set(failed) == set(planted)
    for key, (cause, remedy) in planted.items():
        assert cause in failed[key]["detail"]
        assert remedy in failed[key]["remedy"]
