"""How training scales over workers. Each function takes a trace that is already `trace.on(tunnels, scale)`.

`words` are keys of `dote train`. Everything runs on CPUs, at one thread a worker.
"""

from __future__ import annotations

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np
import torch
import torch.distributed

from benchmarks.oracle_speed import two_actors_against_one
from benchmarks.workbench import Workbench, markdown
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.cluster.resources import WorkerResources
from dote.cluster.runtime import ray_runtime
from dote.cluster.settings import ClusterSettings
from dote.config.train import TrainConfig
from dote.core.storage import Location
from dote.models.factory import footprint
from dote.network.tunnels import Tunnels
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit
from dote.training.job import TrainingJob
from dote.training.loop import Trainer, TrainingInputs
from dote.training.plan import Plan
from dote.training.process_group import join_on_loopback

# The price model has few parameters to exchange and much to compute for each window.
COMPUTE_BOUND = "model=price", "training.batch_size=128"
_LARGE_MESSAGE_BYTES = 2**24


def scaling_out(bench: Workbench) -> str:
    problem = bench.problem("geant")
    setup = problem.trace, problem.tunnels
    actors = bench.kept("scaling-actors", lambda: two_actors_against_one(*setup))
    workers = bench.kept("scaling-workers", lambda: two_workers_against_one(*setup))
    rows = [
        [
            name,
            *(f"{1000 * run[f'{count}_{cost}']:.3g} ms" for count in counts),
            f"{run['speedup']:.2f}×",
            f"{run['ray_start_s']:.0f} + {run[f'{counts[1]}_start_s']:.0f} s",
        ]
        for name, run, counts, cost in [
            ("Oracle actors, a matrix", actors, ("one_actor", "two_actors"), "seconds_per_matrix"),
            ("DDP workers, a step", workers, ("one_worker", "two_workers"), "step_s"),
        ]
    ]
    table = markdown(["", "One", "Two", "Speed-up", "Start-up: Ray + two"], rows)
    exchange, rows = bench.kept("scaling-exchange", exchange_costs), []
    for model, batch_size in product(("price", "mlp"), (128, 2048)):
        step = bench.kept(
            f"scaling-{model}", lambda model=model: step_costs(*setup, (f"model={model}", COMPUTE_BOUND[1]))
        )
        parts = projection(step | {"batch_size": batch_size}, exchange)
        times = [f"{1000 * parts[name]:.1f}" for name in ("fixed_s", "windows_s", "latency_s", "transfer_s")]
        rows.append([model, batch_size, *times, f"{parts['speedup']:.1f}×"])
    costs = f"A hop takes {1e6 * exchange['hop_s']:.0f} µs, and moves {exchange['bytes_per_s'] / 1e9:.2f} GB/s."
    header = ["Model", "Batch", "Fixed, ms", "Windows, ms", "Latency, ms", "Transfer, ms", "Speed-up on 64"]
    return f"{table}\n{costs}\n\n{markdown(header, rows)}"


def two_workers_against_one(
    trace: Trace, tunnels: Tunnels, words: Sequence[str] = COMPUTE_BOUND, one_worker_s: float = 20
) -> dict[str, float]:
    """The same global batches on one Ray Train worker and on two, for about `one_worker_s` of one worker's time.

    Steps are timed by the loop's own clock, without the first fifth, which warms up. Start-up lasts from the call until
    the first check, which comes before any step, and leaves out the start of Ray.
    """
    with _job(trace, tunnels, words) as job:
        steps = 5 * max(1, round(one_worker_s / 5 / _step_s(job, job.inputs.plan.batch_size)))
        plan = replace(job.inputs.plan, steps=steps, steps_between_checks=steps // 5, validation_windows=4)
        job = replace(job, inputs=replace(job.inputs, plan=plan))
        figures: dict[str, float] = {"batch_size": plan.batch_size, "steps": steps}
        began = time.perf_counter()
        with ray_runtime(ClusterSettings(cpus=2)):
            figures["ray_start_s"] = time.perf_counter() - began
            from dote.cluster.ddp import run_on_workers

            for workers, name in (1, "one_worker"), (2, "two_workers"):
                job.start()
                began = time.perf_counter()
                resources = WorkerResources.of(ClusterSettings(gpus_per_worker=0), workers)
                for state in run_on_workers(job, resources):
                    figures.setdefault(f"{name}_start_s", time.perf_counter() - began - state.curve[-1]["seconds"])
                figures[f"{name}_total_s"] = time.perf_counter() - began
                warm, last = state.curve[1], state.curve[-1]
                figures[f"{name}_step_s"] = (last["seconds"] - warm["seconds"]) / (last["step"] - warm["step"])
                figures[f"{name}_validation_loss"] = last["validation_loss"]
    figures["speedup"] = figures["one_worker_step_s"] / figures["two_workers_step_s"]
    return figures


def step_costs(trace: Trace, tunnels: Tunnels, words: Sequence[str] = COMPUTE_BOUND) -> dict[str, float]:
    """A step takes `fixed_s`, and `window_s` for each window: the line through a batch of 2 and the whole batch.

    `checkpoint_s` is for writing the state to the local disk, which rank 0 does alone at every check.
    """
    with _job(trace, tunnels, words) as job:
        batch_size = job.inputs.plan.batch_size
        small_s, whole_s = _step_s(job, 2), _step_s(job, batch_size)
        state = job.state()
        checkpoint_s = _median_s(lambda: job.checkpoint.write(state.to_bytes()), 3)
        parameters = list(job.new_model().parameters())
    window_s = (whole_s - small_s) / (batch_size - 2)
    return {
        "batch_size": batch_size,
        "fixed_s": small_s - 2 * window_s,
        "window_s": window_s,
        "gradient_bytes": sum(parameter.numel() * parameter.element_size() for parameter in parameters),
        "checkpoint_s": checkpoint_s,
    }


def exchange_costs() -> dict[str, float]:
    """Gloo's all-reduce between two processes on loopback: two hops, in which each sends the message's size once."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool,
    ):
        (tiny_s, large_s), _ = pool.map(_all_reduce_s, [f"{folder}/meeting"] * 2, range(2))
    return {"hop_s": tiny_s / 2, "bytes_per_s": _LARGE_MESSAGE_BYTES / (large_s - tiny_s)}


def projection(step: Mapping[str, float], exchange: Mapping[str, float], workers: int = 64) -> dict[str, float]:
    """A step on this many workers at the same global batch, worked out from those two functions and not measured.

    A step has one ring all-reduce of 2(N − 1) hops, which is taken not to overlap with computing.
    """
    parts = {
        "fixed_s": step["fixed_s"],
        "windows_s": step["window_s"] * float(np.ceil(step["batch_size"] / workers)),
        "latency_s": 2 * (workers - 1) * exchange["hop_s"],
        "transfer_s": 2 * (workers - 1) / workers * step["gradient_bytes"] / exchange["bytes_per_s"],
    }
    alone_s, step_s = step["fixed_s"] + step["window_s"] * step["batch_size"], sum(parts.values())
    return {"workers": workers, **parts, "step_s": step_s, "speedup": alone_s / step_s}


@contextmanager
def _job(trace: Trace, tunnels: Tunnels, words: Sequence[str]) -> Iterator[TrainingJob]:
    config = cast(TrainConfig, compose(COMMANDS["train"], words))
    split = TimeSplit.of(trace, config.history, config.training.validation_share)
    cost = footprint(len(tunnels.pairs), len(tunnels), config.objective, config.history, config.model)
    inputs = TrainingInputs(trace, split, config.training, Plan.of(config.training, split, cost), config.seed)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = Location.of(folder) / "state.safetensors"
            yield TrainingJob(tunnels, config.objective, config.history, config.model, inputs, checkpoint)
    finally:
        torch.set_num_threads(threads)


def _step_s(job: TrainingJob, batch_size: int) -> float:
    """The median of a few steps in this process, by the loop's own clock. It leaves a checkpoint."""
    plan = replace(job.inputs.plan, batch_size=batch_size, steps=8, steps_between_checks=1, validation_windows=1)
    job.start()
    for state in Trainer(job.new_model(), replace(job.inputs, plan=plan)).run(job.state()):
        seconds = [point["seconds"] for point in state.curve]
    job.checkpoint.write(state.to_bytes())
    return float(np.median(np.diff(seconds)[1:]))


def _all_reduce_s(meeting: str, rank: int) -> tuple[float, float]:
    torch.set_num_threads(1)
    join_on_loopback("gloo", meeting, rank, 2)
    tiny, large = torch.zeros(2), torch.zeros(_LARGE_MESSAGE_BYTES // 4)
    times_s = (
        _median_s(lambda: torch.distributed.all_reduce(tiny), 500),
        _median_s(lambda: torch.distributed.all_reduce(large), 20),
    )
    torch.distributed.destroy_process_group()
    return times_s


def _median_s(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)
