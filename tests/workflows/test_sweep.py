"""One real sweep on an embedded Ray. tests/cluster kills, stops and resumes others."""

import csv
from pathlib import Path

import numpy as np
import pytest

import dote as library
from by_hand import loop_by_hand
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.arrays import iso
from dote.routing.scores import score
from dote.routing.settings import DecisionSettings
from dote.solvers.oracle import Oracle
from dote.sweeps.tuning import Sweep
from dote.workspace.workspace import Workspace
from scaling_support import SMALL, SYNTH, mlflow_of, runs_of

WORDS = *SMALL, "model=mlp", "training.steps=40", "training.checks=2", "cluster.cpus=2", "schemes=[policy,equal]"
SPACE = "sweep.space.history=[2,20]", "sweep.space.training.lr=[1e30,0.01]"


def plan_of(dote, *words, **stretch):
    config = compose(COMMANDS["sweep"], [f"workspace={dote.workspace}", *WORDS, *words])
    workspace = Workspace.of(config)
    return Sweep.of(config, config.sweep, workspace.dataset("small"), **stretch, workspace=workspace)


def test_all_histories_validate_at_the_same_times_inside_the_stretch(dote):
    dote(*SYNTH)
    plan = plan_of(dote, *SPACE, start=10, stop=120)
    short, long = plan.split(2), plan.split(20)
    assert list(short.validation) == list(long.validation) == list(range(110, 120))
    assert (list(short.training), list(long.training)) == (list(range(10, 110)), list(range(20, 110)))


def test_a_new_trial_does_not_go_on_from_what_an_interrupted_removal_left(dote, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    dote(*SYNTH)
    checkpoint = plan_of(dote, *SPACE).folder / "trial-0" / "state.safetensors"
    checkpoint.write(b"of a trial with other settings")
    monkeypatch.setattr(Sweep, "_tune", interrupt)
    assert dote.status("sweep", *WORDS, *SPACE, "resume=true")[0] == 130
    assert (checkpoint.parent.parent / "trials.json").exists()
    assert not checkpoint.exists()


def test_a_sweep_outlives_diverging_trials_and_tests_only_its_winner(dote):
    dote(*SYNTH)
    result = dote("sweep", *WORDS, *SPACE)
    assert [line for line in dote.log.splitlines() if not line.startswith("dote: ")] == []

    trials, best = result["trials"], result["best"]
    assert [(trial["params"]["training.lr"], trial["status"]) for trial in trials] == [
        *[(0.01, "finished")] * 2,
        *[(1e30, "failed")] * 2,
    ]
    assert 1 < best["score"] == trials[0]["score"] < trials[1]["score"]
    assert (best["params"], trials[3]["score"]) == (trials[0]["params"], None)

    # The score again, from the saved policy and a fresh oracle. The test set begins at matrix 180.
    policy, plan = library.load_policy(best["policy"]), plan_of(dote, *SPACE)
    trace, oracle = plan.problem.trace, Oracle(policy.tunnels, "mlu")
    windows = trace.windows(plan.targets + 1, policy.history + 1)
    ratios = [score("mlu", policy.route(each[:-1]), each[-1]) / oracle.optimum(each[-1]).value for each in windows]
    assert best["score"] == pytest.approx(np.mean(ratios), rel=1e-5)
    assert (policy.history, policy.lineage.last_seen) == (best["params"]["history"], iso(trace.times[179]))
    assert result["schemes"]["policy"]["count"] == 60

    with Path(result["leaderboard"]).open() as table:
        rows = [(int(row["trial"]), int(row["history"]), row["status"]) for row in csv.DictReader(table)]
    assert rows == [(trial["trial"], trial["params"]["history"], trial["status"]) for trial in trials]
    assert "History H" in Path(result["plot"]).read_text()

    client = mlflow_of(dote.workspace)
    (parent,), (_,), children = (runs_of(client, command) for command in ("sweep", "evaluate", "trial"))
    assert (parent.info.run_id, parent.info.status) == (result["run_id"], "FINISHED")
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {result["run_id"]}
    assert sorted(child.info.status for child in children) == ["FAILED", "FAILED", "FINISHED", "FINISHED"]
    assert all("diverged" in child.data.tags["error"] for child in children if child.info.status == "FAILED")
    assert client.get_run(policy.lineage.run_id).data.metrics["validation_ratio"] == best["score"]
    assert {file.path for file in client.list_artifacts(result["run_id"])} >= {
        "leaderboard.csv",
        "scores.svg",
        "policy",
    }

    again = dote("sweep", *WORDS, *SPACE, "resume=true")
    assert (again["trials"], again["run_id"]) == (trials, result["run_id"])
    assert "Starting Ray" not in dote.log


def test_a_sweep_does_not_resume_from_another_policy_at_the_same_path(dote, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def folder_from(seed):
        dote("train", *SMALL, "model=mlp", "training.steps=0", "training.rated_times=0", f"seed={seed}", f"out={start}")
        assert dote.status("sweep", *WORDS, *words, "resume=true")[0] == 130
        return str(plan_of(dote, *words).folder)

    start = tmp_path / "start"
    words = f"init={start}", SPACE[1]
    dote(*SYNTH)
    monkeypatch.setattr(Sweep, "_tune", interrupt)
    first, second, again = map(folder_from, (1, 2, 1))
    assert first == again != second


def test_a_sweep_over_costs_runs_in_closed_loop_and_is_not_won_by_having_none(dote, monkeypatch):
    def in_this_process(sweep, trials, trial_log):
        while task := trials.next():
            task.job.start(task.parameters)
            for check in task.checks(task.job.run()):
                trials.checked(task.number, check)
            trials.ended(task.number, None)

    monkeypatch.setattr(Sweep, "_tune", in_this_process)  # the test above has the same path through Ray
    dote(*SYNTH)
    words = "sweep.space.operable.churn_cost=[0,5]", "operable.weights=8", "delay=2", "screen=repair", "history=3"
    words += "training.steps=2", "training.refit=0", "training.checks=1", "sweep.stretch_cost=0.1", "every=8"
    result = dote("sweep", *WORDS, *words)
    best, other = result["trials"]
    assert (best["params"], best["churn"] < other["churn"]) == ({"operable.churn_cost": 5}, True)
    assert result["ranking"] == {"stretch_cost": 0.1, "churn_cost": 2.5, "rewrite_cost": 0}

    policy, plan = library.load_policy(result["best"]["policy"]), plan_of(dote, *words)
    assert policy.decision == DecisionSettings(operable={"weights": 8, "churn_cost": 5}, screen="repair", delay=2)
    assert (plan.split(3).training[0], list(plan.targets)) == (5, list(range(167, 175)))
    demand_bps = plan.problem.trace.take(np.arange(180))
    (ratio, stretch, churn, rewritten), _ = loop_by_hand(policy, demand_bps, range(151, 175), range(167, 175), delay=2)
    expected = {"ratio": ratio, "stretch": stretch, "churn": churn, "rewritten": rewritten}
    expected["score"] = ratio + 0.1 * (stretch - 1) + 2.5 * churn
    with Path(result["leaderboard"]).open() as table:
        row = next(csv.DictReader(table))
    for shown in best, row:
        assert {name: float(shown[name]) for name in expected} == pytest.approx(expected, rel=1e-4)
    assert str(plan.folder) != str(plan_of(dote, *words, "operable.weights=4").folder)
