"""A program for test_two_nodes.py, run in a network of its own: start a cluster, submit jobs, and report on them.

The cluster has a head and a worker node with one CPU each, an MLflow server and an S3 server. The worker node cannot
see the head's workspace. At the end, a node with several faults joins them.
"""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import boto3
import ray.util.state
from moto.server import ThreadedMotoServer

from processes import DOTE, wait_until
from scaling_support import SMALL, SYNTH, mlflow_of, runs_of
from support import ROOT

FOLDER = Path(sys.argv[1])
WORKSPACE = FOLDER / "head-only"
HEAD, NODE, FAULTY = "127.0.0.2", "127.0.0.3", "127.0.0.4"
RAY_START = "ray", "start", "--block", "--num-cpus=1", "--object-store-memory=100000000", "--disable-usage-stats"
S3, MLFLOW = "127.0.0.1:9000", "http://127.0.0.1:5000"
STORAGE = f"s3://bucket/dote?scheme=http&endpoint_override={S3}"
COMMON = f"workspace={WORKSPACE}", f"storage={STORAGE}", f"tracking.uri={MLFLOW}"
TRAINING = *SMALL, "model=mlp", "training.steps=30", "training.checks=2"


def serve(name, *command):
    """It ends with this program, which is the first process of its namespace."""
    with (FOLDER / f"{name}.log").open("w") as log:
        return subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)


def answers(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def start_cluster():
    head = serve("head", *RAY_START, "--head", f"--node-ip-address={HEAD}", f"--temp-dir={os.environ['RAY_TMPDIR']}")
    store = f"--backend-store-uri=sqlite:///{FOLDER}/server.db", f"--artifacts-destination={FOLDER}/artefacts"
    mlflow = serve("mlflow", "mlflow", "server", *store, "--workers=1", "--port=5000")
    wait_until(lambda: "Ray runtime started" in (FOLDER / "head.log").read_text(), head)
    hidden = "unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', WORKSPACE
    ports = "--dashboard-agent-listen-port=52366", "--min-worker-port=20002", "--max-worker-port=29999"
    node = serve("node", *hidden, *RAY_START, f"--address={HEAD}:6379", f"--node-ip-address={NODE}", *ports)
    wait_until(lambda: "Ray runtime started" in (FOLDER / "node.log").read_text(), node)
    wait_until(lambda: answers("127.0.0.1", 5000), mlflow)
    wait_until(lambda: answers(HEAD, 52365), head)


def start_faulty_node():
    """It counts a GPU that is not there, and has another PyTorch, a damaged licence and a wrong interface."""
    (record := FOLDER / "other-packages" / "torch-0.1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: torch\nVersion: 0.1\n")
    (FOLDER / "damaged.lic").write_text("not a licence\n")
    faults = (
        f"PYTHONPATH={record.parent}:{os.environ['PYTHONPATH']}",
        f"GRB_LICENSE_FILE={FOLDER / 'damaged.lic'}",
        "GLOO_SOCKET_IFNAME=absent0",
    )
    place = f"--address={HEAD}:6379", f"--node-ip-address={FAULTY}", "--num-gpus=1"
    ports = "--dashboard-agent-listen-port=52367", "--min-worker-port=30002", "--max-worker-port=31999"
    node = serve("faulty", "env", *faults, *RAY_START, *place, *ports)
    wait_until(lambda: "Ray runtime started" in (FOLDER / "faulty.log").read_text(), node)


def here(*words):
    return outcome(subprocess.run([*DOTE, *words, "--json"], capture_output=True, text=True))


def submitted(*words):
    return outcome(subprocess.run([ROOT / "jobs" / "submit.sh", *words, "--json"], capture_output=True, text=True))


def outcome(done):
    results = [line for line in done.stdout.splitlines() if line.startswith('{"')]
    return {"status": done.returncode, "log": done.stdout + done.stderr, **(json.loads(results[-1]) if results else {})}


def nodes_of(class_name):
    """On how many nodes actors of this class have run."""
    actors = ray.util.state.list_actors(os.environ["RAY_API_SERVER_ADDRESS"], limit=1000)
    return len({actor.node_id for actor in actors if actor.node_id and class_name in actor.class_name})


def main():
    WORKSPACE.mkdir()
    ThreadedMotoServer("127.0.0.1", 9000, verbose=False).start()
    bucket = boto3.resource("s3", endpoint_url=f"http://{S3}").create_bucket(Bucket="bucket")
    start_cluster()
    report = {"synth": here(*SYNTH, *COMMON), "local_synth": here(*SYNTH, f"workspace={WORKSPACE}")}
    optima = STORAGE.replace("dote?", "optima.csv?")
    report["oracle"] = submitted("oracle", *COMMON, "dataset=small", "tunnels.k=3", "workers=2", f"out={optima}")
    space = "sweep.space.history=[2,4,6]", "schemes=[policy,equal]"
    report["sweep"] = submitted("sweep", *COMMON, *TRAINING, *space)
    report["train"] = submitted("train", *COMMON, *TRAINING, "workers=2", f"out={FOLDER / 'policy'}")
    report["too_many"] = submitted("train", *COMMON, *TRAINING, "workers=3")
    report["unshared"] = submitted("train", f"workspace={WORKSPACE}", f"tracking.uri={MLFLOW}", *TRAINING, "workers=2")
    report["nodes"] = {name: nodes_of(name) for name in ("DoteWorker", "ResourceTrainable", "RayTrainWorker")}
    report["doctor"] = submitted("doctor", *COMMON)
    report["objects"] = {
        each.key: each.get()["Body"].read().decode() if each.key.endswith(".csv") else ""
        for each in bucket.objects.all()
    }
    client = mlflow_of(WORKSPACE, MLFLOW)
    report["runs"] = {
        command: [(run.info.status, run.data.tags.get("mlflow.parentRunId")) for run in runs_of(client, command)]
        for command in ("sweep", "trial")
    }
    start_faulty_node()
    wrong = f"workspace={WORKSPACE}", "tracking.uri=http://127.0.0.1:5001", "solver=gurobi"
    report["faults"] = submitted("doctor", *wrong)
    (FOLDER / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main()
    os._exit(0)
