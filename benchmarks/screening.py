"""What false readings cost a policy, with and without screening, in closed loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import dote
from benchmarks.workbench import Figures, Workbench, markdown
from dote.core.arrays import Floats, Ints
from dote.pipeline.problem import TraceProblem
from dote.policy.policy import Policy
from dote.routing.closed_loop import run_closed_loop
from dote.routing.routing import Routing
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index, routable, stretches
from dote.workspace.workspace import Workspace

_TRACES = "geant", "abilene", "meta"
_TIMES = 512
_HEADER = ["Readings", "Ratio, as read", "Ratio, repaired", "Over clean", "Churn, as read", "Churn, repaired"]

# Damages one window in place. It is also given each pair's source and target.
Fault = Callable[[Floats, Ints, np.random.Generator], None]


def _silent(rows: slice, ends: tuple[int, ...] = (0,), biggest: bool = True) -> Fault:
    def damage(window_bps: Floats, pairs: Ints, rng: np.random.Generator) -> None:
        node = np.bincount(pairs[:, 0], window_bps.sum(axis=0)).argmax() if biggest else rng.choice(pairs[:, 0])
        window_bps[rows, (pairs[:, ends] == node).any(axis=1)] = 0

    return damage


def _spikes(rows: slice, factor: float, count: int = 1, by_size: bool = False) -> Fault:
    def damage(window_bps: Floats, pairs: Ints, rng: np.random.Generator) -> None:
        chances = window_bps.sum(axis=0) / window_bps.sum() if by_size else None
        window_bps[rows, rng.choice(len(pairs), count, replace=False, p=chances)] *= factor

    return damage


def _cut_short(window_bps: Floats, pairs: Ints, rng: np.random.Generator) -> None:
    window_bps[-1, rng.integers(1, len(pairs)) :] = 0


_LAST, _LAST_TWO, _MIDDLE = slice(-1, None), slice(-2, None), slice(-6, -4)
FAULTS: dict[str, Fault] = {
    "Clean": lambda *_: None,
    "The biggest router sends nothing, in the last matrix": _silent(_LAST),
    "The biggest router sends and receives nothing, in the last two": _silent(_LAST_TWO, (0, 1)),
    "Any router sends nothing, in the last two": _silent(_LAST_TWO, biggest=False),
    "Any pair × 50, in the last two": _spikes(_LAST_TWO, 50),
    "Any pair × 1,000, in the last": _spikes(_LAST, 1000),
    "Five pairs × 50, in the last two": _spikes(_LAST_TWO, 50, 5),
    "A pair drawn by size × 50, in the last": _spikes(_LAST, 50, by_size=True),
    "The last matrix is cut short": _cut_short,
    "The biggest router sent nothing, in two matrices mid-window": _silent(_MIDDLE),
    "A pair drawn by size × 50, in two matrices mid-window": _spikes(_MIDDLE, 50, by_size=True),
}


@dataclass(frozen=True)
class _Misinformed:
    """A policy that gets a new fault in every window."""

    policy: Policy
    fault: Fault
    rng: np.random.Generator

    @property
    def history(self) -> int:
        return self.policy.history

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None, previous: Routing | None) -> Routing:
        damaged_bps = windows_bps.copy()
        for window_bps in damaged_bps:
            self.fault(window_bps, self.policy.tunnels.pairs, self.rng)
        return self.policy.decide(damaged_bps, capacity_bps, previous)


def under_faults(policy: Policy, trace: Trace, targets: Ints, optima: Floats) -> Figures:
    """The mean ratio and churn over these targets for each fault, with `screen=off` and with `screen=repair`."""
    figures: Figures = {name: {} for name in FAULTS}
    for name, fault in FAULTS.items():
        for screen in "off", "repair":
            screened = replace(policy, decision=replace(policy.decision, screen=screen))
            scheme = _Misinformed(screened, fault, np.random.default_rng(0))
            loop = run_closed_loop(scheme, policy.objective, trace, targets, policy.decision.delay)
            figures[name][screen] = {"ratio": (loop.score / optima).mean(), "churn": np.nanmean(loop.churn)}
    return figures


def on_clean_windows(policy: Policy, trace: Trace, targets: Ints) -> Figures:
    """The shares of these targets' windows that screening suspects and changes. Some of their faults are real."""
    counts = np.zeros(2)
    for block in trace.blocks(targets, policy.history):
        found = policy.screen(trace.windows(block - policy.decision.delay, policy.history))
        counts += found.suspected.sum(), found.changed.sum()
    return {"windows": len(targets), "suspected": counts[0] / len(targets), "changed": counts[1] / len(targets)}


def screening_table(bench: Workbench, policy: Policy, dataset: str, targets: Ints | None = None) -> str:
    """The figures of one policy on these targets, by default the test set. Faults are put in some stretches of them."""

    stored = Workspace.of(bench.config("train")).dataset(dataset)
    problem = TraceProblem.of(stored, policy.tunnels, policy.objective, policy.lineage.scale, policy.pinned_share)
    trace = problem.trace
    if targets is None:
        targets = routable(trace, policy.history + policy.decision.delay, first_test_index(trace))
    some = stretches(targets, _TIMES)
    faults = under_faults(policy, trace, some, problem.solve(some, bench.runtime).value)
    clean, rows = on_clean_windows(policy, trace, targets), []
    for name, found in faults.items():
        read, repaired = found["off"], found["repair"]
        loss = repaired["ratio"] - faults["Clean"]["off"]["ratio"]
        ratios = f"{read['ratio']:.4f}", f"{repaired['ratio']:.4f}", f"{loss:+.4f}"
        rows.append([name, *ratios, f"{read['churn']:.4f}", f"{repaired['churn']:.4f}"])
    shares = f"suspects {clean['suspected']:.2%} and changes {clean['changed']:.2%} of {clean['windows']:,} windows"
    return f"{dataset}: screening {shares}. Over {len(some):,} times:\n\n{markdown(_HEADER, rows)}"


def screening(bench: Workbench) -> str:
    def measure(trace: str) -> Figures:
        trained = bench.trained(f"{trace}-operable", *bench.words(trace), "experiment=operable")
        return {"table": screening_table(bench, dote.load_policy(trained["policy"]), trace)}

    return "\n".join(bench.kept(f"screening-{name}", lambda name=name: measure(name))["table"] for name in _TRACES)
