"""Each worker's share of the data, and bfloat16. tests/cluster runs whole teams."""

import numpy as np
import pytest
import torch

from dote.training.loop import Trainer
from dote.training.sampler import Sampler


@pytest.mark.parametrize("workers", [1, 2, 3, 7])
def test_workers_take_equal_steps_and_between_them_see_every_window_once_an_epoch(workers):
    targets = np.arange(5, 105)
    samplers = [Sampler(targets, 7, 0, rank, workers) for rank in range(workers)]
    assert {sampler.steps_per_epoch for sampler in samplers} == {15}
    batches = [sampler.batch(step) for step in range(15, 30) for sampler in samplers]
    assert sorted(np.concatenate([own[weights > 0] for own, weights in batches])) == list(targets)


def test_a_worker_opens_only_the_shards_of_its_own_stretch(job_of):
    opened = []
    for rank in range(2):
        job = job_of("model=mlp")
        trainer = Trainer(job.new_model(), job.inputs)
        trainer.sampler = Sampler(job.inputs.split.training, 8, 0, rank, 2)
        for step in range(trainer.sampler.steps_per_epoch):
            trainer.backward(step)
        opened.append(sorted(job.inputs.trace.rows.opened))
    # Times 3 to 134 train. The second worker's begin at 71, and its first window at 68.
    assert opened == [list(range(8)), list(range(6, 14))]


@pytest.mark.parametrize("model", ["mlp", "price"])
def test_bf16_changes_the_loss_a_little_and_keeps_it_in_float32(job_of, model):
    jobs = [job_of(f"model={model}", f"training.bf16={bf16}") for bf16 in ("false", "true")]
    jobs[0].start()
    models = [job.new_model() for job in jobs]
    for each in models:
        each.load_state_dict(jobs[0].state().weights)
    exact, rounded = (Trainer(each, job.inputs).backward(0) for each, job in zip(models, jobs, strict=True))
    assert rounded.dtype == torch.float32
    assert 0 < abs(rounded - exact) < 0.02
