"""The time of one decision under MLU on ksp8 tunnels. Run it while nothing else does."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import dote
from benchmarks.oracle_speed import cold_direct_lp
from benchmarks.workbench import Figures, Workbench, duration, markdown
from dote.baselines.lp import LastMatrixLp, floored
from dote.core.arrays import Floats, spread
from dote.pipeline.schemes import BaselineSelection
from dote.solvers.oracle import Oracle

Decide = Callable[[Floats], object]  # from one window

_HISTORY = 12
_TRACES = {"geant": "GEANT", "gtsce": "GtsCe"}
_ROWS = {
    "cold": "A cold direct LP on the last matrix",
    "last": "`last`: column generation, cold",
    "warm": "The same, warm from the matrix before",
    "window": "`window`",
    "mlp": "The MLP",
    "price": "The price model",
}


def decisions(bench: Workbench) -> str:
    seconds = {trace: bench.kept(f"decisions-{trace}", lambda trace=trace: timed(bench, trace)) for trace in _TRACES}
    rows = [
        [label, *(duration(on[name]) if name in on else "" for on in seconds.values())] for name, label in _ROWS.items()
    ]
    return markdown(["One decision", *_TRACES.values()], rows)


def timed(bench: Workbench, trace: str, turns: int | None = None) -> Figures:
    """The mean seconds of each scheme. They take turns, so that a noisy spell of the machine slows them all."""
    problem, is_small = bench.problem(trace), trace == "geant"
    schemes = _schemes(bench, trace, is_small)
    seconds: dict[str, list[float]] = {name: [] for name in ("cold", *schemes)}
    for turn in spread(np.arange(100, len(problem.trace) - 100), turns or (20 if is_small else 6)).tolist():
        targets = np.arange(turn, turn + (50 if is_small else 6))
        solved = targets[: 5 if is_small else 1]
        seconds["cold"].append(cold_direct_lp(problem.trace, problem.tunnels, solved)["seconds_per_matrix"])
        for name, decide in schemes.items():
            seconds[name].append(_decision_s(decide, problem.trace.windows(targets, _HISTORY)))
    return {name: statistics.fmean(values) for name, values in seconds.items()}


def _schemes(bench: Workbench, trace: str, is_small: bool) -> dict[str, Decide]:
    """The LPs are on HiGHS, which is the faster solver at these sizes."""
    problem = bench.problem(trace)
    last, oracle = LastMatrixLp(problem.tunnels, "mlu", "highs"), Oracle(problem.tunnels, "mlu", "highs")
    schemes: dict[str, Decide] = {
        "last": lambda window_bps: last.decide(window_bps[None]),
        "warm": lambda window_bps: oracle.routing(floored(window_bps[-1]), warm=True),
    }
    if not is_small:  # a decision takes as long whatever the weights are
        words = *bench.words(trace), "training.steps=0", "training.rated_times=0"
        return schemes | {"price": dote.load_policy(bench.trained(f"{trace}-untrained", *words)["policy"]).route}
    config = bench.config("evaluate", *bench.words(trace), "schemes=[window]", "workers=1")
    (fitted,) = BaselineSelection.asked(config, problem.tunnels, "mlu", _HISTORY).fitted(problem, config, bench.runtime)
    window = replace(fitted.scheme, solver="highs")
    schemes["window"] = lambda window_bps: window.decide(window_bps[None])
    for model in ("mlp", "price"):
        schemes[model] = dote.load_policy(bench.policy(trace, "ksp8", "mlu", model)["policy"]).route
    return schemes


def _decision_s(decide: Decide, windows_bps: Floats) -> float:
    decide(windows_bps[0])  # the first loads the compiled kernels, and leaves the warm LP its start
    started = time.perf_counter()
    for window_bps in windows_bps[1:]:
        decide(window_bps)
    return (time.perf_counter() - started) / (len(windows_bps) - 1)
