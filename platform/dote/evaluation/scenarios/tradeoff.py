"""The trade-off scenario: the policy again with lower and higher costs of stretch and of churn, and no retraining."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.measuring import Excerpt, least_of_pairs, measure
from dote.evaluation.named_scheme import POLICY, NamedScheme
from dote.evaluation.results import checked_ratios
from dote.evaluation.scenarios.jobs import Job, Results, ScenarioInputs
from dote.evaluation.scoring import Summary
from dote.evaluation.settings import TradeoffSettings
from dote.policy.policy import Policy
from dote.routing.settings import OperableSettings

_FACTORS = 0, 1 / 3, 3, 10
_USUAL_COSTS = {"stretch_cost": 0.03, "churn_cost": 0.1}  # what the factors multiply where the policy has none
_MOST_COST = 100
_TUNNELS_PER_POINT = 2**19  # times × tunnels, which bounds the work
_TIMES = 32, 128
_FIGURES = "score", "stretch", "churn", "rewritten"


@dataclass(frozen=True)
class TradeoffFigures:
    """The policy's figures with one pair of costs. The other limits stay as they are."""

    varied: str  # the curve that the point is on: stretch_cost or churn_cost
    stretch_cost: float
    churn_cost: float
    in_force: bool  # whether these are the costs of the rest of the evaluation
    ratio: Summary
    stretch: float
    churn: float | None
    rewritten: float | None
    keys: str  # what gives this point, as words of a command


def times_wanted(options: TradeoffSettings, is_asked: bool, operable: OperableSettings, tunnel_count: int) -> int:
    """Return the most times to score each point on. Unasked, that is 0 with no costs, or on a large network."""
    if options.times is not None:
        return options.times
    (fewest, most), affordable = _TIMES, _TUNNELS_PER_POINT // tunnel_count
    has_costs = operable.stretch_cost or operable.churn_cost or operable.rewrite_cost
    return min(max(affordable, fewest), most) if is_asked or (has_costs and affordable >= fewest) else 0


def run_tradeoff(
    inputs: ScenarioInputs, policy: Policy, among: Ints, optima: Floats, options: TradeoffSettings
) -> list[TradeoffFigures]:
    """Score each point on `inputs.targets`, which are whole stretches of `among` and have these optima."""
    named, own = next(named for named in inputs.schemes if named.name == POLICY), policy.decision.operable
    plan = DecisionTimes.in_loop(inputs.targets, among, own.max_churn)
    points = [
        (name, replace(own, **{name: cost}))  # type: ignore[arg-type]
        for name, asked in {"stretch_cost": options.stretch_costs, "churn_cost": options.churn_costs}.items()
        for cost in _costs(getattr(own, name), _USUAL_COSTS[name], asked)
    ]
    start = "" if named.start is None else named.start.split
    key = partial(inputs.key, plan.decided, "tradeoff", named.key, start, np.isin(plan.decided, plan.scored) * 1)

    def job(operable: OperableSettings) -> Job:
        return Job(key(repr(operable)), _FIGURES, lambda _: operable)

    worker = partial(_measured, named, policy, plan, Excerpt.of(inputs.trace, plan.decided, inputs.history))
    results = inputs.run("Varying the costs", [job(operable) for _, operable in points], lambda: worker)
    return [
        TradeoffFigures(
            varied=name,
            stretch_cost=operable.stretch_cost,
            churn_cost=operable.churn_cost,
            in_force=operable == own,
            ratio=Summary.of(policy.objective, checked_ratios(POLICY, result["score"], optima)),
            stretch=float(result["stretch"].mean()),
            churn=float(result["churn"].mean()) if len(result["churn"]) else None,
            rewritten=float(result["rewritten"].mean()) if len(result["rewritten"]) else None,
            keys=f"operable.stretch_cost={operable.stretch_cost:.12g} operable.churn_cost={operable.churn_cost:.12g}",
        )
        for (name, operable), result in zip(points, results, strict=True)
    ]


def _costs(own: float, usual: float, asked: tuple[float, ...] | None) -> list[float]:
    """Return the costs on one curve, with the policy's own among them."""
    multiples = (min(factor * (own or usual), _MOST_COST) for factor in (*_FACTORS, *[1] * (not own)))
    return sorted({own, *((float(f"{cost:.2g}") for cost in multiples) if asked is None else asked)})


def _measured(
    named: NamedScheme, policy: Policy, plan: DecisionTimes, matrices: Excerpt, operable: OperableSettings
) -> Results:
    varied = replace(named, scheme=replace(policy, decision=replace(policy.decision, operable=operable)))
    measurements = measure(varied, policy.objective, least_of_pairs(policy.tunnels), matrices, plan)
    return {name: getattr(measurements, name) for name in _FIGURES}
