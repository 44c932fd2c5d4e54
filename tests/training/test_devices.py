"""Training and deciding on a GPU, as far as a simulated one can show."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dote.core.errors import DoteError, InputError
from dote.models.factory import footprint
from dote.policy.deciding import decide
from dote.training.loop import Trainer
from dote.training.process_group import ProcessGroup
from simulated_gpu import DEVICE, simulated_gpu

ON_DEVICE = ProcessGroup(device=DEVICE)
VARIED = "training.augmentation=0.1", "training.surges=0.1", "training.failures=0.5", "training.hedging=0.1"
SHORT = "training.steps=1", "training.checks=1", "training.batch_size=2"


@pytest.mark.parametrize(
    "operation",
    [
        lambda here, cpu: here @ cpu,
        lambda here, cpu: here.gather(0, cpu.long()),
        lambda here, cpu: here.index_select(0, cpu[0].long()),
        lambda here, cpu: cpu[here.long()],
        lambda here, cpu: cpu.sum().add_(here.sum()),
    ],
)
def test_the_simulated_gpu_refuses_an_operand_on_the_cpu(monkeypatch, operation):
    with simulated_gpu(monkeypatch), pytest.raises(RuntimeError, match="not on the device"):
        operation(torch.ones(2, 2, device=DEVICE), torch.ones(2, 2))


@pytest.mark.parametrize(
    ("model", "objective", "more"),
    [
        ("price", "mlu", ()),
        ("price", "mlu", ("experiment=operable", "training.run_length=2", "training.failures_known=true")),
        ("price", "flow", ()),
        ("price", "concurrent", ("operable.weights=8",)),
        ("mlp", "mlu", ("model.published=true",)),
        ("mlp", "mlu", ("experiment=operable",)),
        ("mlp", "flow", ()),
        ("mlp", "concurrent", ()),
    ],
)
def test_a_training_and_a_decision_stay_on_the_device_and_give_the_cpus_results(
    job_of, monkeypatch, model, objective, more
):
    rounds = ["model.rounds=4"] * (model == "price")
    job = job_of(*more, f"model={model}", f"objective={objective}", *rounds, *SHORT, *VARIED)
    pinned_share = np.full(len(job.tunnels.pairs), 0.2)
    job = replace(
        job, inputs=replace(job.inputs, pinned_share=pinned_share, plan=replace(job.inputs.plan, validation_windows=2))
    )
    windows_bps = job.inputs.trace.windows(np.array([50]), job.history)
    capacity_bps = job.tunnels.topology.capacity_bps * (np.arange(len(job.tunnels.topology.links)) > 0)

    def results(process_group):
        job.start()
        *_, last = job.run(process_group)
        deciding = job.best_model(last).to(process_group.device), job.options, job.inputs.decision.operable, windows_bps
        first = decide(*deciding, None, None)
        return last.curve[-1], decide(*deciding, capacity_bps, first).split

    curve, split = results(ProcessGroup())
    with simulated_gpu(monkeypatch) as gpu:
        device_curve, device_split = results(ON_DEVICE)
    assert gpu.operations > 100
    for name in "training_loss", "validation_loss":
        assert device_curve[name] == pytest.approx(curve[name], abs=2e-3)
    assert np.abs(device_split - split).mean() < 2e-3


@pytest.mark.parametrize("words", [["objective=mlu"], ["objective=flow"], ["objective=concurrent"], ["model=mlp"]])
def test_the_estimate_of_a_windows_memory_on_the_device_is_within_a_half(job_of, monkeypatch, words):
    peak_bytes = []
    for windows in 4, 8:
        job = job_of(*words, "tunnels.k=8", f"training.batch_size={windows}")
        with simulated_gpu(monkeypatch) as gpu:
            Trainer(job.new_model(), job.inputs, ON_DEVICE).backward(0)
        peak_bytes.append(gpu.peak_bytes)
    cost = footprint(len(job.tunnels.pairs), len(job.tunnels), job.objective, job.history, job.options)
    assert 1 / 1.5 < (cost.device_window_bytes or cost.window_bytes) / (np.diff(peak_bytes)[0] / 4) < 1.5


def test_a_small_device_takes_a_batch_in_parts_and_a_tiny_one_is_refused(job_of, monkeypatch):
    job = job_of("model.rounds=8", "training.steps=1", "training.checks=1")
    job = replace(job, inputs=replace(job.inputs, plan=replace(job.inputs.plan, validation_windows=2)))

    def peak_and_loss(free_bytes):
        job.start()
        with simulated_gpu(monkeypatch, free_bytes) as gpu:
            *_, last = job.run(ON_DEVICE)
        return gpu.peak_bytes, last.curve[-1]["training_loss"]

    whole_bytes, loss = peak_and_loss(2**34)
    part_bytes, same_loss = peak_and_loss(whole_bytes // 2)
    assert part_bytes < whole_bytes // 2
    assert same_loss == pytest.approx(loss, abs=1e-5)
    with pytest.raises(InputError, match="the free memory of meta has"):
        peak_and_loss(whole_bytes // 50)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU that works")
def test_a_gpu_that_is_counted_and_does_not_work_gives_a_remedy(dote, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    status, result = dote.status("run", "model=mlp", "training.steps=1", "tunnels.k=2")
    assert status == 1
    assert "the device cuda cannot be used" in result["error"]
    assert "cluster.gpus_per_worker=0" in result["error"]


def test_running_out_of_device_memory_gives_a_remedy(job_of, monkeypatch):
    def exhausted(*_):
        raise torch.OutOfMemoryError("CUDA out of memory")

    job = job_of("model=mlp", *SHORT)
    job.start()
    monkeypatch.setattr(Trainer, "backward", exhausted)
    with simulated_gpu(monkeypatch), pytest.raises(DoteError, match=r"ran out of memory.*training\.batch_size"):
        list(job.run(ON_DEVICE))
