"""Crashes, rivals and outages. The tests with real processes and servers are under the marker `cluster`."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import requests

import dote as package
from dote.pipeline.training import TrainingSetup
from dote.tracking.changes import changes
from dote.tracking.registry import Registry
from months import SMALL_MLP, STEPS, deliver, month, registry_of
from servers import ONE_THREAD, mlflow_process

RETRAIN = "retrain", "name=wan", STEPS, "training.checks=2", "gate.times=40"


def assert_promoted_once(registry):
    state = registry.state()
    assert state.aliases == {"champion": 2, "previous": 1}
    assert [version.tags["decision"] for version in registry.versions()] == ["promoted", "promoted"]
    assert [change.champion for change in changes(state)] == [1, 2]


@pytest.mark.parametrize("step", ["register", "set_alias"])
def test_the_run_after_an_interrupted_one_finishes_its_job(live, monkeypatch, step):
    deliver(live, *month(2, shifted=True))
    real = getattr(Registry, step)

    def interrupted(*arguments):
        real(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Registry, step, interrupted)
        assert live.status(*RETRAIN)[0] == 130
    assert live(*RETRAIN)["decision"] == "promoted"
    assert_promoted_once(registry_of(live.workspace))


def test_a_machine_that_finishes_second_does_not_act(live, tmp_path, monkeypatch):
    from dote.cli.commands import COMMANDS
    from dote.cli.compose import compose

    deliver(live, *month(2, shifted=True))
    registry, upload = registry_of(live.workspace), Registry.upload
    elsewhere = (
        f"workspace={tmp_path / 'other'}",
        f"storage={live.workspace}",
        f"tracking.uri={registry.connection.uri}",
    )

    def overtaken(*arguments):
        monkeypatch.undo()
        COMMANDS["retrain"](compose(COMMANDS["retrain"], [*RETRAIN[1:], "force=true", *elsewhere]))
        return upload(*arguments)

    monkeypatch.setattr(Registry, "upload", overtaken)
    result = live(*RETRAIN, "force=true")
    assert (result["decision"], result["champion"], result["champion_fits"]) == ("skipped", 2, True)
    assert_promoted_once(registry)


@pytest.mark.cluster
def test_kill_9_at_each_stage(live, tmp_path):
    deliver(live, *month(2, shifted=True))
    command = [sys.executable, str(Path(__file__).with_name("killed.py")), live.workspace, tmp_path / "runs", *RETRAIN]
    subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
    champions, weights = [], set()
    for workspace in (tmp_path / "runs").iterdir():
        registry = registry_of(workspace)
        champions.append(registry.state().champion)
        was_done = registry.versions()[-1].tags["decision"] == "promoted" and champions[-1] == 2
        package.load_policy("models:/wan@champion", workspace=str(workspace)).route(month(2)[1][-4:])
        assert replace(live, workspace=workspace)(*RETRAIN)["decision"] == ("skipped" if was_done else "promoted")
        assert_promoted_once(registry)
        weights.add(registry.version(2).tags["policy_digest"])
    assert min(champions.count(1), champions.count(2)) >= 5
    assert len(weights) == 1


@pytest.mark.cluster
def test_of_two_runs_at_once_one_acts(live):
    deliver(live, *month(2, shifted=True))
    command = [sys.executable, "-m", "dote", *RETRAIN, "force=true", f"workspace={live.workspace}", "--json"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD) for _ in range(2)]
    assert sorted(json.loads(run.communicate()[0])["decision"] for run in runs) == ["promoted", "skipped"]
    assert_promoted_once(registry_of(live.workspace))


@pytest.mark.cluster
def test_a_challenger_can_come_from_a_sweep(live):
    deliver(live, *month(2, shifted=True))
    result = live(*RETRAIN, "sweep.space.history=[6]", "sweep.space.training.lr=[1e-9,0.02]", "training.rated_times=8")
    policy = package.load_policy("models:/wan@champion", workspace=str(live.workspace))
    assert (result["decision"], policy.options.kind, policy.history) == ("promoted", "mlp", 6)
    assert policy.lineage.config["training"]["lr"] == 0.02
    assert policy.lineage.last_seen < result["period"][0]


@pytest.mark.cluster
def test_a_real_server_an_outage_and_serving_over_http(dote, tmp_path, monkeypatch):
    store = "--backend-store-uri", f"sqlite:///{dote.workspace / 'mlflow.db'}"
    with mlflow_process(tmp_path, "server", *store, "--artifacts-destination", str(tmp_path / "files")) as (uri, group):
        server = f"tracking.uri={uri}"
        deliver(dote, *month(1))
        assert dote("retrain", "name=wan", "dataset=net", *SMALL_MLP, server)["champion"] == 1
        deliver(dote, *month(2, shifted=True))
        fit = TrainingSetup.fit

        def fit_in_silence(*arguments):
            os.killpg(group, signal.SIGSTOP)
            return fit(*arguments)

        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "2")
            patch.setattr(TrainingSetup, "fit", fit_in_silence)
            status, result = dote.status(*RETRAIN, server)
        os.killpg(group, signal.SIGCONT)
        assert status == 1
        assert f"MLflow at {uri} cannot be reached" in result["error"]
        saved = package.load_policy(result["error"].split("is safe in ")[1].split(", and")[0])
        assert dote(*RETRAIN, server)["decision"] == "promoted"
        assert "resuming from step 60 of 60" in dote.log
        assert_promoted_once(registry_of(dote.workspace, uri))

        serve = "models", "serve", "--model-uri", "models:/wan@champion", "--env-manager", "local"
        with mlflow_process(tmp_path, *serve, environment={"MLFLOW_TRACKING_URI": uri}) as (address, _):
            demand_bps = month(2)[1][-4:].astype(int)
            frame = {"columns": [">".join(pair) for pair in saved.pairs], "data": demand_bps.tolist()}

            def post(**rest):
                return requests.post(f"{address}/invocations", json={"dataframe_split": frame, **rest}, timeout=60)

            for reply, failed in (post(), []), (post(params={"failed": ["A:B"]}), [("A", "B")]):
                rows, expected = reply.json()["predictions"], saved.route(demand_bps, failed).to_arrow().to_pydict()
                assert [row["path"] for row in rows] == expected["path"]
                assert [row["split"] for row in rows] == pytest.approx(expected["split"], abs=1e-6)
            assert not any(row["split"] for row in rows if "A>B" in row["path"] or "B>A" in row["path"])
            assert post(params={"failed": ["A:Z"]}).status_code == 400

        for folder in list((tmp_path / "files").glob("*/*/artifacts/model")):
            folder.rename(folder.with_name("lost"))
        assert "version 1 does not load" in dote.refuses("rollback", "name=wan", server)


@pytest.mark.parametrize("command", ["retrain", "status", "promote", "rollback"])
def test_a_server_that_is_down_is_named(dote, monkeypatch, command):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{closed.getsockname()[1]}"
        status, result = dote.status(command, "name=wan", f"tracking.uri={uri}")
    assert (status, result["error"]) == (1, f"MLflow at {uri} cannot be reached; check that the server is up")
