"""The stress scenario: a gradient search for the demands, within bounds, on which a policy does worst.

The optimum is itself a best choice of routing. So the worst ratio is one maximum, over the demands and a free routing
together, of the policy's loss less that routing's. The smoothed losses only steer: what is reported is exact,
and is the figure of the policy's real decision, within its limits and from the routing that it had in service.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from dote.core.arrays import Floats, Ints, Times, iso, spread
from dote.evaluation.named_scheme import POLICY
from dote.evaluation.scenarios.jobs import Job, Results, ScenarioInputs
from dote.evaluation.scoring import ratios
from dote.evaluation.settings import StressSettings
from dote.network.topology import Link
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.solvers.oracle import Oracle
from dote.solvers.problem import RoutingProblem
from dote.traffic.shards import TIME_TYPE
from dote.training.losses import window_losses

_STEPS_BETWEEN_CHECKS = 10
_FACTOR_RATE = 0.1  # of the way from the lower bound to the upper
_ROUTING_RATE = 0.3
_SMOOTHING = 0.03
_FILL_ROUNDS = 4
_CHANGES_NAMED = 8


@dataclass(frozen=True)
class StressFigures:
    """The policy's ratio before and after one search, with the score and the optimum that it found."""

    start: str  # the test time that the search started from
    ratio_before: float
    ratio: float
    score: float
    optimum: float


@dataclass(frozen=True, eq=False)
class Stress:
    """The results of the stress scenario, with the demands of the worst finding."""

    options: StressSettings
    figures: list[StressFigures]  # the worst first
    pairs: list[Link]
    times: Times  # history + delay + 1: from the worst finding's window to its matrix
    real_bps: Floats  # times × pairs
    found_bps: Floats

    def changes(self) -> list[tuple[Link, float, float]]:
        """Return the pairs whose routed demand was changed most, with the real and the found value in bit/s."""
        real_bps, found_bps = self.real_bps[-1], self.found_bps[-1]
        largest = np.argsort(-np.abs(found_bps - real_bps), kind="stable")[:_CHANGES_NAMED]
        return [(self.pairs[q], real_bps[q], found_bps[q]) for q in largest if found_bps[q] != real_bps[q]]

    def to_arrow(self) -> pa.Table:
        """Return the worst finding as time, source, target and demand in bit/s: the window, then the scored matrix."""
        sources, targets = (pa.array(names * len(self.times), pa.string()) for names in zip(*self.pairs, strict=True))
        times = pa.array(np.repeat(self.times, len(self.pairs)), TIME_TYPE)
        return pa.table({"time": times, "source": sources, "target": targets, "demand": self.found_bps.reshape(-1)})


def run_stress(inputs: ScenarioInputs, policy: Policy, ratio: Floats, options: StressSettings) -> Stress:
    """Search for the policy's worst demands. `ratio` holds its ratios at `inputs.targets`."""
    sign = policy.objective.sign
    starts = _starts(inputs.targets, sign * ratio, options.starts)
    policy_key = next(named.key for named in inputs.schemes if named.name == POLICY)
    search = repr((options.low, options.high, options.history, options.steps))
    lags = np.arange(-policy.history - policy.decision.delay, 1)

    def job(start: Ints) -> Job:
        (split,) = inputs.logs[POLICY].before(start) if POLICY in inputs.logs else [None]
        key = inputs.key(start, "stress", policy_key, search, "" if split is None else split)
        return Job(key, ["figures", "found"], lambda _: (inputs.trace.take(start + lags), split))

    jobs = [job(start) for start in starts[:, None]]
    searching = Search(policy, inputs.problem, options)
    results = inputs.run("Searching for stress", jobs, lambda: lambda task: searching(*task))
    figures = [
        StressFigures(iso(inputs.trace.times[start]), *result["figures"].tolist())
        for start, result in zip(starts, results, strict=True)
    ]
    order = sorted(range(len(starts)), key=lambda place: -sign * figures[place].ratio)
    worst = starts[order[0]] + lags
    matrices_bps = inputs.trace.take(worst), results[order[0]]["found"]
    return Stress(options, [figures[place] for place in order], policy.pairs, inputs.trace.times[worst], *matrices_bps)


def _starts(targets: Ints, badness: Floats, count: int) -> Ints:
    """Choose the starting times. Half are those with the worst ratios, and the rest span the test set."""
    worst = targets[np.argsort(-badness, kind="stable")[: (count + 1) // 2]]
    return np.union1d(worst, spread(np.setdiff1d(targets, worst), count // 2))


class Search:
    """One search, which is called with real demands, (history + delay + 1) × pairs, and any splits in service.

    It returns the worst matrices found, and the numbers of `StressFigures`.
    """

    def __init__(self, policy: Policy, problem: RoutingProblem, options: StressSettings) -> None:
        self._policy, self._problem, self._options = policy, problem, options

    def __call__(self, real_bps: Floats, in_service: Floats | None = None) -> Results:
        problem, options = self._problem, self._options
        previous = None if in_service is None else Routing(problem.tunnels, in_service)
        oracle = Oracle(problem.tunnels, problem.objective, problem.solver, pinned_share=problem.pinned_share)
        found_bps, worst = real_bps, self._exact_figures(oracle, real_bps, previous)
        ratio_before, sign = worst[0], problem.objective.sign
        real = self._policy.model.tensor(real_bps)
        factors = torch.ones_like(real if options.history else real[-1:], requires_grad=True)
        logits = self._near_optimum(oracle, real_bps[-1]).requires_grad_()
        rates = (factors, _FACTOR_RATE * (options.high - options.low)), (logits, _ROUTING_RATE)
        groups = [{"params": [part], "lr": rate} for part, rate in rates]
        optimiser = torch.optim.Adam(groups, betas=(0.5, 0.9), maximize=True)
        kept = len(real) - len(factors)
        for step in range(1, options.steps + 1):
            regret = self._regret(torch.cat([real[:kept], real[kept:] * factors]), logits, previous)
            factors.grad, logits.grad = (
                gradient.nan_to_num(0, 0, 0) for gradient in torch.autograd.grad(regret, [factors, logits])
            )
            optimiser.step()
            factors.data.clamp_(options.low, options.high)
            if step % _STEPS_BETWEEN_CHECKS == 0 or step == options.steps:
                tried_bps = real_bps.copy()
                tried_bps[kept:] *= factors.detach().double().cpu().numpy().clip(options.low, options.high)
                tried = self._exact_figures(oracle, tried_bps, previous)
                if sign * tried[0] > sign * worst[0]:
                    found_bps, worst = tried_bps, tried
        return {"figures": np.array([ratio_before, *worst]), "found": found_bps}

    def _exact_figures(
        self, oracle: Oracle, matrices_bps: Floats, previous: Routing | None
    ) -> tuple[float, float, float]:
        """Return the exact ratio, score and optimum."""
        scores = score(self._problem.objective, self._decision(matrices_bps, previous), matrices_bps[-1:])
        optimum = oracle.optimum(matrices_bps[-1]).value
        return float(ratios(scores, np.array([optimum]))[0]), float(scores[0]), optimum

    def _decision(self, matrices_bps: Floats, previous: Routing | None) -> Routing:
        return self._policy.decide(matrices_bps[None, : self._policy.history], previous=previous)

    def _outputs(self, matrices: Tensor, previous: Routing | None) -> Tensor:
        """tunnels × 1: the values of the real decision, with the gradient of the model's unlimited one."""
        policy, model = self._policy, self._policy.model
        free: Tensor = model.forward(matrices[None, : policy.history])
        if not policy.decision.operable.is_set:
            return free
        real = self._decision(matrices.detach().double().cpu().numpy() * model.wiring.unit_bps, previous)
        values = real.split if real.cap_bps is None else real.cap_bps / model.wiring.unit_bps
        return free - free.detach() + torch.tensor(values.T).to(free)

    def _near_optimum(self, oracle: Oracle, demand_bps: Floats) -> Tensor:
        """tunnels × 1: logits that leave every tunnel a chance to grow."""
        weights = oracle.routing(demand_bps).split + 0.02
        return torch.from_numpy(np.log(weights)[:, None]).to(self._policy.model.wiring.capacity)

    def _regret(self, matrices: Tensor, logits: Tensor, previous: Routing | None) -> Tensor:
        model, objective = self._policy.model, self._problem.objective
        ops, demand = model.wiring, matrices[-1][:, None]
        capacity = ops.capacity[:, None]
        free = ops.pin(ops.softmax(logits), ops.floors(capacity))
        if objective == Objective.FLOW:  # here a pair's total is a choice too
            free = ops.fill(free * ops.per_tunnel(ops.pair_sum(logits.exp()) * demand), capacity, _FILL_ROUNDS)
        best = window_losses(ops, objective if objective == Objective.FLOW else Objective.MLU, free, demand, _SMOOTHING)
        if (
            objective == Objective.CONCURRENT
        ):  # its optimum is min(1, 1 / MLU), and the MLU loss is of demand with mean 1
            best = (best + demand.mean().log()).clamp_min(0)
        return (window_losses(ops, objective, self._outputs(matrices, previous), demand, _SMOOTHING) - best).sum()
