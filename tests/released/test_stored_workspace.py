"""All that a release left in a workspace opens, routes as it did, resumes and is served."""

import json
import subprocess
import sys

import numpy as np
import pytest

import dote as package
from dote.training.loop import Trainer
from released import workspace as stored
from released.interface import json_fields

KNOWN = stored.recorded("workspace")


def assert_same_routing(columns, known, tolerance=1e-3):
    assert [(name, list(columns[name])) for name in ("source", "target", "path")] == list(known.items())[:3]
    assert list(columns["split"]) == pytest.approx(known["split"], abs=tolerance)
    assert list(columns.get("cap_bps", [])) == pytest.approx(known.get("cap_bps", []), abs=tolerance * 1e9)


def assert_routes_as(name, dote, source):
    routings = stored.routings(dote.workspace, package.load_policy(source, workspace=str(dote.workspace)))
    for case, known in KNOWN["routings"][name].items():
        assert_same_routing(routings[case], known)


def test_both_versions_of_the_dataset_hold_what_was_ingested(dote):
    rows = [np.loadtxt(dote.workspace / "files" / name, str, delimiter=",")[1:] for name in ("first.csv", "second.csv")]
    for version, delivered in enumerate([rows[0], np.concatenate(rows)], start=1):
        facts = dote("inspect", f"dataset=net@{version}")
        assert (facts["matrices"], facts["last_time"]) == (len(delivered), f"{delivered[-1, 0]}Z")
        assert facts["mean_total_demand_bps"] == pytest.approx(delivered[:, 1:].astype(float).sum(axis=1).mean())


@pytest.mark.parametrize("name", stored.POLICIES)
def test_a_policy_routes_as_it_did(dote, name):
    assert_routes_as(name, dote, dote.workspace / "policies" / name)


def test_the_registry_keeps_its_versions_and_remembers_the_rollback(dote):
    assert_routes_as("champion", dote, "models:/wan@champion")
    assert_routes_as("mlp", dote, "models:/wan/2")
    history = dote("status", "name=wan", "gate.times=8")["changes"]
    assert [(change["action"], change["champion"]) for change in history] == [
        *[("retrain", 1), ("promote", 2), ("rollback", 1)]
    ]
    assert dote("promote", "name=wan", f"policy={dote.workspace / 'policies' / 'mlp'}")["champion"] == 2
    assert "version 2 was rolled back" in dote.log
    assert dote("rollback", "name=wan")["champion"] == 1


def test_a_retraining_that_was_judged_is_not_done_again(dote):
    result = dote(*stored.RETRAIN)
    assert [result[name] for name in ("decision", "champion", "challenger")] == ["skipped", 1, None]
    assert result["reason"] == KNOWN["retrain"]["reason"]


def test_an_interrupted_training_resumes_in_its_run(dote, monkeypatch):
    take_step, taken = Trainer._step, []
    monkeypatch.setattr(Trainer, "_step", lambda trainer, step: taken.append(step) or take_step(trainer, step))
    result = dote(*stored.INTERRUPTED_TRAIN, "resume=true")
    assert (taken, result["run_id"]) == ([*range(6, 12)], KNOWN["train_run_id"])
    assert_routes_as("resumed", dote, result["policy"])


@pytest.mark.cluster
def test_a_half_done_sweep_resumes_in_its_run(dote):
    (record,) = dote.workspace.glob("sweeps/*/trials.json")
    finished, cut_short = json.loads(record.read_text())["trials"][:2]
    assert (finished["status"], cut_short["status"]) == ("finished", "unfinished")
    result = dote(*stored.INTERRUPTED_SWEEP, "resume=true")
    assert result["run_id"] == KNOWN["sweep_run_id"]
    assert [{name: trial[name] for name in KNOWN["sweep_trials"][0]} for trial in result["trials"]] == [
        trial | {"score": pytest.approx(trial["score"], abs=1e-3)} for trial in KNOWN["sweep_trials"]
    ]
    trials = json.loads(record.read_text())["trials"]
    assert {name: trials[0][name] for name in finished} == finished
    assert trials[1]["run_id"] == cut_short["run_id"]
    assert set(KNOWN["sweep_fields"]) - json_fields(result, "sweep") == set()


_SERVE = """
import json, sys
uri, window, code = sys.argv[1:]
if code == "installed":
    import dote
import mlflow, pandas

mlflow.set_tracking_uri(uri)
model = mlflow.pyfunc.load_model("models:/wan@champion")
routing = model.predict(pandas.DataFrame(json.loads(window)), {"failed": ["A:B"]})
print(json.dumps([sys.modules["dote"].__file__, routing.to_dict("list")]))
"""


@pytest.mark.cluster
@pytest.mark.parametrize("code", ["installed", "shipped"])
def test_stock_mlflow_serves_the_champion(dote, code):
    """A model runs the copy of dote that it ships, unless the process has imported another."""
    policy = package.load_policy("models:/wan@champion", workspace=str(dote.workspace))
    window = dict(
        zip(map(">".join, policy.pairs), stored.latest_window(dote.workspace, policy).T.tolist(), strict=True)
    )
    command = [sys.executable, "-c", _SERVE, f"sqlite:///{dote.workspace}/mlflow.db", json.dumps(window), code]
    file, routing = json.loads(subprocess.check_output(command, cwd=dote.workspace).splitlines()[-1])
    assert (file == package.__file__) == (code == "installed")
    assert_same_routing(routing, KNOWN["routings"]["champion"]["A:B"])
