"""Stopping and resuming one worker, and requests that no machine here can meet."""

import errno
import gc

import pytest

from dote.cluster.runtime import is_running
from dote.training.job import TrainingJob
from dote.training.loop import Trainer
from scaling_support import SMALL, SYNTH, largest_difference, mlflow_of, runs_of, state_in


@pytest.mark.parametrize("model", ["mlp", "price"])
def test_an_interrupted_training_resumes_to_the_same_weights_in_the_same_run(dote, monkeypatch, model):
    dote(*SYNTH)
    train = "train", *SMALL, f"model={model}", "training.steps=30", "training.checks=5", "training.augmentation=0.2"
    checkpoints, take_step, taken = dote.workspace / "checkpoints", Trainer._step, []
    dote(*train)
    undisturbed = state_in(checkpoints)

    def step_or_ctrl_c(trainer, step):
        taken.append(step)
        if len(taken) == 22:
            raise KeyboardInterrupt
        return take_step(trainer, step)

    monkeypatch.setattr(Trainer, "_step", step_or_ctrl_c)
    assert dote.status(*train)[0] == 130
    client = mlflow_of(dote.workspace)
    assert [run.info.status for run in runs_of(client, "train")] == ["FINISHED", "KILLED"]
    resumed = dote(*train, "resume=true")

    assert taken == [*range(22), *range(18, 30)]
    assert largest_difference(state_in(checkpoints), undisturbed) == 0
    last = runs_of(client, "train")[-1].info
    assert (last.run_id, last.status) == (resumed["run_id"], "FINISHED")
    assert sorted(point.step for point in client.get_metric_history(last.run_id, "seconds")) == [*range(0, 31, 6)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train workers=3 cluster.cpus=2", "needs 3 CPUs, and the cluster has 2"),
        ("train workers=2 cluster.cpus=2 cluster.cpus_per_worker=2", "needs 4 CPUs"),
        ("train workers=99 cluster.cpus=99 cluster.gpus_per_worker=1", "gpus_per_worker=1 does not fit"),
        ("train workers=2 cluster.cpus=2 cluster.gpus_per_worker=0.5", "cannot share GPUs"),
        ("train workers=10 cluster.cpus=10", "more than the 9 windows of a batch"),
        ("train cluster.address=ray://127.0.0.1:1", "Submit the command as a Ray job"),
        ("sweep sweep=quick workers=3 cluster.cpus=2", "needs 3 CPUs"),
        ("sweep sweep=quick training.rated_times=0", "cannot be 0"),
        ("sweep sweep=quick init=nowhere", "is not a policy"),
        ("sweep sweep.space.history=[4,500]", "too short for history=500"),
    ],
)
def test_an_impossible_request_is_refused_without_starting_ray(dote, words, message):
    dote(*SYNTH)
    command, *words = words.split()
    assert message in dote.refuses(command, *SMALL, *words)
    assert "Starting Ray" not in dote.log
    assert not is_running()


TRAIN = "train", *SMALL, "model=mlp", "training.steps=2", "training.rated_times=0"


def test_clean_spares_the_checkpoint_of_a_policy_that_could_not_be_saved(dote, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    dote(*SYNTH)
    with monkeypatch.context() as patch:
        patch.setattr("dote.workflows.train.save_policy", full_disk)
        assert dote.status(*TRAIN)[0] == 1
    gc.collect()  # the failed command's hold on the workspace
    dote("clean", "remove=true")
    dote(*TRAIN, "resume=true")
    assert "resuming from step 2 of 2" in dote.log


def test_a_flipped_bit_in_a_checkpoint_is_refused(dote):
    dote(*SYNTH)
    dote(*TRAIN)
    (file,) = dote.workspace.glob("checkpoints/*/state.safetensors")
    data = bytearray(file.read_bytes())
    data[8 + int.from_bytes(data[:8], "little")] ^= 1
    file.write_bytes(data)
    assert "the checkpoint is damaged" in dote.refuses(*TRAIN, "resume=true")


def test_a_checkpoint_that_another_host_started_over_gives_no_policy(dote, monkeypatch):
    run = TrainingJob.run

    def run_and_start_over(job, *arguments):
        yield from run(job, *arguments)
        job.start()
        next(run(job))

    dote(*SYNTH)
    monkeypatch.setattr(TrainingJob, "run", run_and_start_over)
    status, result = dote.status(*TRAIN)
    assert (status, "started the same training over" in result["error"]) == (1, True)
