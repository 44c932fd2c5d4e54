"""Each worker's share of the data, and devices. tests/cluster runs whole teams."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.storage import Location
from dote.network.search import find_tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.training import TrainingSetup
from dote.traffic import ingestion
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Matrices
from dote.traffic.windows import TimeSplit
from dote.training.loop import Trainer
from dote.training.process_group import ProcessGroup
from dote.training.sampler import Sampler
from dote.workspace.workspace import Workspace
from support import random_topology, times_of

ROWS_PER_SHARD, HISTORY = 10, 3


@pytest.fixture
def job_of(tmp_path, monkeypatch):
    topology, folder = random_topology(0), Location.of(tmp_path / "dataset")
    monkeypatch.setattr(ingestion, "VALUES_PER_SHARD", ROWS_PER_SHARD * len(topology.pairs))
    demand_bps = np.random.default_rng(0).uniform(1e7, 1e8, (200, len(topology.pairs)))
    ingestion.create_dataset(folder, "x", topology, [Matrices(times_of(200), demand_bps)], "a test")

    def job_of(*words):
        small = f"workspace={tmp_path}", f"history={HISTORY}", "model.width=8", "training.batch_size=8", "tunnels.k=3"
        config = compose(COMMANDS["train"], [*small, *words])
        dataset = Dataset.open(folder, "x")
        problem = TraceProblem.of(dataset, find_tunnels(topology, config.tunnels), config.objective, 1)
        return TrainingSetup.of(
            config, problem, TimeSplit.of(dataset.trace, HISTORY, 0.1), runtime=Workspace.of(config).runtime
        ).job

    return job_of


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


@pytest.mark.parametrize("objective", ["mlu", "flow", "concurrent"])
@pytest.mark.parametrize("model", ["mlp", "price"])
def test_no_tensor_is_left_behind_on_the_cpu(job_of, model, objective):
    """PyTorch refuses to mix `meta` tensors with others, as it does CUDA ones."""
    job = job_of(f"model={model}", f"objective={objective}", "training.augmentation=0.1", "training.failures=0.5")
    if model == "price":
        job = replace(job, options=replace(job.options, rounds=2))
    trainer = Trainer(job.new_model(), job.inputs, ProcessGroup(device="meta"))
    assert trainer.backward(0).is_meta
    gradients = [parameter.grad for parameter in trainer.model.parameters() if parameter.grad is not None]
    assert gradients
    assert all(tensor.is_meta for tensor in (*gradients, *trainer.model.buffers()))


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
