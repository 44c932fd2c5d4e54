"""Data-parallel training and sweeps on an embedded Ray, with real processes killed in mid-run."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from processes import (
    DOTE,
    STRACE,
    descendants,
    is_alive,
    is_loopback,
    isolated,
    listening_addresses,
    outside_contacts,
    running,
    wait_until,
)
from scaling_support import SMALL, SYNTH, largest_difference, ledger_in, mlflow_of, runs_of, state_in, step_in

pytestmark = pytest.mark.cluster

WORKER, TRIAL = "ray::RayTrainWorker", ("ray::DoteTrial", "ray::ResourceTrainable")
# In float64, so that two workers' other order of summation does not add up over a run that is long enough to disturb.
LONG = *SMALL, "model=mlp", "model.published=true", "training.steps=1500", "training.checks=30", "cluster.cpus=2"


def trained_alone(dote, *words):
    """The last state of `dote train` on one worker that nobody disturbs."""
    storage = dote.workspace / "checkpoints"
    before = set(storage.glob("*"))
    dote("train", *words, f"out={dote.workspace / f'alone-{len(before)}'}")
    (folder,) = set(storage.glob("*")) - before
    return state_in(folder)


def start(dote, *words, under=()):
    command = [*under, *DOTE, *words, f"workspace={dote.workspace}", "--json"]
    return running(command, stdout=subprocess.PIPE, stderr=(dote.workspace / "log").open("w"))


def test_a_training_that_is_killed_outright_resumes_to_the_same_weights(dote):
    dote(*SYNTH)
    checkpoints = dote.workspace / "checkpoints"
    with start(dote, "train", *LONG) as job:
        wait_until(lambda: step_in(checkpoints), job)
    assert job.returncode == -signal.SIGKILL
    assert step_in(checkpoints) < 1500
    dote("train", *LONG, "resume=true")
    assert "resuming from step" in dote.log
    assert largest_difference(state_in(checkpoints), trained_alone(dote, *LONG)) == 0


def test_two_workers_keep_to_loopback_outlive_a_kill_and_stop_on_ctrl_c(dote, tmp_path):
    dote(*SYNTH)
    checkpoints, calls = dote.workspace / "checkpoints", tmp_path / "calls"
    with start(dote, "train", *LONG, "workers=2", under=[*isolated(), *STRACE, "-o", calls]) as job:
        wait_until(lambda: step_in(checkpoints), job)
        workers = descendants(job.pid, WORKER)
        workers[0].suspend()  # which holds up the other too, while we look around
        (driver,) = psutil.Process(job.pid).children()
        listening = listening_addresses(driver.pid)
        killed_at = step_in(checkpoints)
        workers[0].kill()
        wait_until(lambda: step_in(checkpoints) > killed_at + 50, job)
        driver.send_signal(signal.SIGINT)
        # strace ends only when every process that it follows has.
        output, _ = job.communicate(timeout=120)

    log = (dote.workspace / "log").read_text()
    assert (job.returncode, json.loads(output), len(workers)) == (130, {"error": "interrupted"}, 2), log
    assert "Traceback" not in log
    assert listening
    assert all(map(is_loopback, listening)), listening
    assert outside_contacts(calls.read_text()) == set()
    assert [run.info.status for run in runs_of(mlflow_of(dote.workspace), "train")] == ["KILLED"]

    dote("train", *LONG, "resume=true")  # on one worker
    assert largest_difference(state_in(checkpoints), trained_alone(dote, *LONG)) < 1e-4


def test_two_workers_train_through_the_limits_as_one_does(dote):
    dote(*SYNTH)
    words = *SMALL, "experiment=operable", "delay=1", "training.steps=3", "training.checks=1", "cluster.cpus=2"
    dote("train", *words, "workers=2")
    together, alone = state_in(dote.workspace / "checkpoints"), trained_alone(dote, *words)
    assert largest_difference(together, alone) < 1e-3  # a step moves a weight by up to 0.006
    for figure in "training_loss", "validation_loss":
        assert together.curve[-1][figure] == pytest.approx(alone.curve[-1][figure], abs=1e-3)


def test_trials_of_two_workers_match_one_worker_though_one_is_killed_and_one_diverges(dote):
    dote(*SYNTH)
    words = *SMALL, "training.steps=30", "training.checks=3", "cluster.cpus=2"
    space = "sweep.space.model=[mlp,price]", "sweep.space.training.lr=[0.002,1e30]", "sweep.trials=3"

    def kill_the_first_trial():
        wait_until(lambda: list(dote.workspace.glob("sweeps/*/trial-0/placement-group")))
        descendants(os.getpid(), TRIAL)[0].kill()

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_the_first_trial)
        dote("sweep", *words, *space, "workers=2", "schemes=[policy]")
    killing.result()

    assert "Trial 0 died" in dote.log
    trials = ledger_in(dote.workspace)
    assert [trial["status"] for trial in trials] == ["finished", "failed", "finished"]
    assert "diverged" in trials[1]["error"]
    (folder,) = dote.workspace.glob("sweeps/*")
    for number, model in (0, "mlp"), (2, "price"):
        alone = trained_alone(dote, *words, f"model={model}", "training.lr=0.002")
        together = state_in(folder / f"trial-{number}")
        assert largest_difference(together, alone) < 1e-4
        assert together.best_loss == pytest.approx(alone.best_loss, abs=1e-4)
        assert together.best_loss < together.curve[0]["validation_loss"]


def test_a_sweep_goes_on_after_a_killed_trial_ctrl_c_and_its_budget(dote):
    """The first rate learns, and the others are too small to, so ASHA stops them at its first rung."""
    dote(*SYNTH)
    sweep = "sweep", *LONG, "sweep.space.training.lr=[0.002,1e-9,1e-10]", "sweep.stopping=asha", "sweep.at_once=1"
    sweep += ("schemes=[policy]",)

    def first_step():
        return (ledger_in(dote.workspace) or [{"step": 0}])[0]["step"]

    with start(dote, *sweep) as job:
        killed_at = wait_until(first_step, job)
        descendants(job.pid, TRIAL)[0].kill()
        wait_until(lambda: first_step() > killed_at + 100, job)
        processes = descendants(job.pid)
        os.killpg(job.pid, signal.SIGINT)  # as a terminal does
        output, _ = job.communicate(timeout=120)
        wait_until(lambda: not any(is_alive(process.pid) for process in processes), timeout_s=10)
    log, client = (dote.workspace / "log").read_text(), mlflow_of(dote.workspace)
    assert (job.returncode, json.loads(output)) == (130, {"error": "interrupted"}), log
    assert "Trial 0 died" in log
    assert "Traceback" not in log
    assert [run.info.status for command in ("sweep", "trial") for run in runs_of(client, command)] == ["KILLED"] * 2

    (cut_short,) = dote(*sweep, "resume=true", "sweep.budget_s=0.001")["trials"]
    assert cut_short["status"] == "unfinished"

    result = dote(*sweep, "resume=true")
    trials = ledger_in(dote.workspace)
    assert [(trial["status"], trial["step"]) for trial in trials] == [("finished", 1500), *[("stopped", 300)] * 2]
    assert result["best"]["score"] <= cut_short["score"]  # equal if the best weights came before the cut
    assert [run.info.status for command in ("sweep", "trial") for run in runs_of(client, command)] == ["FINISHED"] * 4
    (folder,) = dote.workspace.glob("sweeps/*/trial-0")
    assert largest_difference(state_in(folder), trained_alone(dote, *LONG, "training.lr=0.002")) < 1e-9
