"""Schemes and the oracle on test times that are altered: links have failed, or demands are noisy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from dote.core.arrays import Bools, Floats, Ints
from dote.evaluation.decision_times import with_lead
from dote.evaluation.named_scheme import NamedScheme
from dote.evaluation.results import checked_ratios
from dote.evaluation.scenarios.jobs import Job, Results, ScenarioInputs
from dote.network.tunnels import Tunnels
from dote.routing.limits import churn
from dote.routing.objective import Objective
from dote.routing.pinning import pinned
from dote.routing.rescale import rescale
from dote.routing.routing import Routing, stacked
from dote.routing.scores import score, utilisation
from dote.solvers.oracle import Oracle
from dote.solvers.problem import RoutingProblem

_OPTIMUM = "optimum"
_MOST_TIMES_PER_JOB = 16
_MATRICES_PER_TIME = 64
_LEAD_TIMES = 8


@dataclass(frozen=True, eq=False)
class ScenarioScheme:
    """A scheme in a scenario. It is either told of the failure, or routes unaware and is then rescaled."""

    name: str
    named: NamedScheme
    is_told: bool = True

    @property
    def key(self) -> str:
        return f"{self.named.key} {'told' if self.is_told else 'rescaled'}"


@dataclass(frozen=True, eq=False)
class Variation:
    """Some test times, and how they are altered: by failed links, or by noise of width `alpha`.

    A scheme in closed loop meets each time with the routing that the evaluation's own loop had reached by then. With
    `lasts`, it meets only the first time of a stretch so, and then goes on from its own routings.
    """

    targets: Ints
    capacity_bps: Floats | None = None
    alpha: float = 0.0
    noisy_history: bool = False
    lasts: bool = False
    lead: int = 0  # how many of the first targets only lead a closed loop into the others, and are not scored

    def demand_key(self, inputs: ScenarioInputs) -> str:
        # In closed loop, the same matrices meet other routings at other times.
        places = (self.targets, repr((self.lasts, self.lead))) if inputs.logs else ()
        if not self.alpha:
            return inputs.key(self.targets, *places)
        noise = repr((self.alpha, self.noisy_history, inputs.seed, inputs.trace.interval_s))
        return inputs.key(self.targets, noise, inputs.trace.times[self.targets].astype(np.int64), *places)

    def matrices(self, inputs: ScenarioInputs) -> Floats:
        """targets × (history + 1) × pairs. A time's noise is the same in every window, and in proportion to alpha."""
        indices = self.targets[:, None] + np.arange(-inputs.history, 1)
        matrices_bps = inputs.trace.take(indices)
        for row, lag in np.ndindex(indices.shape) if self.alpha else ():
            if self.noisy_history or lag == inputs.history:
                second = int(inputs.trace.times[indices[row, lag]].astype(np.int64)) % 2**64
                draws = np.random.default_rng([inputs.seed, second]).uniform(-1, 1, matrices_bps.shape[2])
                matrices_bps[row, lag] *= 1 + self.alpha * draws
        return matrices_bps


@dataclass(frozen=True, eq=False)
class ScenarioScores:
    """The optima and every scheme's scores under one variation. Each array has a value for each of its times."""

    optima: Floats
    is_scored: Bools  # False where all the traffic is cut off, which leaves nothing to route
    scores: dict[str, Floats]
    lost_shares: dict[str, Floats]  # of the demand, for lack of a live tunnel
    churn: dict[str, Floats] = field(default_factory=dict)  # from the routing with no failure

    def ratios(self, name: str) -> Floats:
        return checked_ratios(name, self.scores[name][self.is_scored], self.optima[self.is_scored])


@dataclass(frozen=True, eq=False)
class Task:
    """What a worker needs for one job: the matrices, the capacities, and the names of the results to compute."""

    demand_key: str
    matrices_bps: Floats
    capacity_bps: Floats | None
    wanted: list[str]
    # For each scheme in closed loop, the splits in service before each time or, if the change lasts, before the first.
    previous: Mapping[str, Sequence[Floats | None]] = field(default_factory=dict)
    lead: int = 0


def run_variations(
    inputs: ScenarioInputs, description: str, variations: Sequence[Variation], schemes: Sequence[ScenarioScheme]
) -> list[ScenarioScores]:
    pieces = [
        (place, number, piece)
        for place, variation in enumerate(variations)
        for number, piece in enumerate(_pieces(inputs, variation))
    ]
    pieces.sort(key=lambda piece: piece[1])  # those on the same times follow each other, and share decisions
    wanted = [_OPTIMUM, *(scheme.key for scheme in schemes)]
    jobs = [_job(inputs, piece, wanted) for _, _, piece in pieces]
    results = inputs.run(description, jobs, partial(VariationWorker, inputs.problem, schemes))
    of_variation: list[list[Results]] = [[] for _ in variations]
    for (place, _, _), result in zip(pieces, results, strict=True):
        of_variation[place].append(result)
    return [_joined_scores(parts, schemes) for parts in of_variation]


def _pieces(inputs: ScenarioInputs, variation: Variation) -> list[Variation]:
    targets = variation.targets
    if not (variation.lasts and inputs.logs):
        return [replace(variation, targets=part) for part in _cut(inputs, targets)]
    decided = next(iter(inputs.logs.values())).times
    runs = np.split(targets, np.flatnonzero(np.diff(np.searchsorted(decided, targets)) > 1) + 1)
    parts = [(part, with_lead(part, decided, _LEAD_TIMES)) for run in runs for part in _cut(inputs, run)]
    return [replace(variation, targets=led, lead=len(led) - len(part)) for part, led in parts]


def _cut(inputs: ScenarioInputs, targets: Ints) -> list[Ints]:
    blocks = inputs.trace.blocks(targets, max(_MATRICES_PER_TIME, inputs.history))
    return [part for block in blocks for part in np.array_split(block, -(-len(block) // _MOST_TIMES_PER_JOB))]


def _job(inputs: ScenarioInputs, variation: Variation, wanted: list[str]) -> Job:
    demand_key = variation.demand_key(inputs)
    key = inputs.key(variation.targets, demand_key, "" if variation.capacity_bps is None else variation.capacity_bps)
    starts = variation.targets[:1] if variation.lasts else variation.targets

    def task(missing: list[str]) -> Task:
        previous = {name: log.before(starts) for name, log in inputs.logs.items()}
        return Task(demand_key, variation.matrices(inputs), variation.capacity_bps, missing, previous, variation.lead)

    return Job(key, wanted, task)


def _joined_scores(parts: list[Results], schemes: Sequence[ScenarioScheme]) -> ScenarioScores:
    optima, carried_bps = np.concatenate([part[_OPTIMUM] for part in parts], axis=1)
    figures = {scheme.name: np.concatenate([part[scheme.key] for part in parts], axis=1) for scheme in schemes}
    scores, lost_shares, moved = ({name: rows[row] for name, rows in figures.items()} for row in range(3))
    return ScenarioScores(optima, carried_bps > 0, scores, lost_shares, moved)


class VariationWorker:
    """Computes a task's results, each of which is a few rows × times.

    The rows are the optima and the routable demand or, for a scheme, its scores, the shares of demand lost, and
    the churn from its routing with no failure.
    """

    def __init__(self, problem: RoutingProblem, schemes: Sequence[ScenarioScheme]) -> None:
        self._problem, self._schemes = problem, {scheme.key: scheme for scheme in schemes}
        self._unaware: dict[str, tuple[str, Routing]] = {}  # each scheme's last routing, and the demand key it is for

    def __call__(self, task: Task) -> Results:
        problem, demand_bps = self._problem, task.matrices_bps[task.lead :, -1]
        capacity_bps = problem.tunnels.topology.capacity_bps if task.capacity_bps is None else task.capacity_bps
        fallback = _on_shortest(problem.tunnels, np.ones(demand_bps.shape[1]), capacity_bps)
        results: Results = {}
        for name in task.wanted:
            if name == _OPTIMUM:
                oracle = Oracle(problem.tunnels, problem.objective, problem.solver, capacity_bps, problem.pinned_share)
                reached_bps = demand_bps * _is_routed(fallback)
                results[name] = np.array([[oracle.optimum(row).value for row in reached_bps], reached_bps.sum(axis=1)])
            else:
                scheme = self._schemes[name]
                windows_bps = task.matrices_bps[:, : -1 - scheme.named.delay]
                unaware = self._without_failure(scheme.named, task, windows_bps)
                routing = self._reaction(scheme, unaware, windows_bps[task.lead :], demand_bps, capacity_bps)
                lost_share = (demand_bps * ~_is_routed(routing)).sum(axis=1) / demand_bps.sum(axis=1)
                scores = _score(problem.objective, routing, fallback, demand_bps, capacity_bps)
                results[name] = np.array([scores, lost_share, _churn(routing, unaware, windows_bps[task.lead :, -1])])
        return results

    def _without_failure(self, named: NamedScheme, task: Task, windows_bps: Floats) -> Routing:
        """Return the routings that are in service when the links fail."""
        if named.key not in self._unaware or self._unaware[named.key][0] != task.demand_key:
            if named.name in task.previous:
                routings = _in_loop(named, windows_bps, task.previous[named.name])
                self._unaware[named.key] = task.demand_key, stacked(routings[task.lead :])
            else:
                self._unaware[named.key] = task.demand_key, named.decide(windows_bps[task.lead :])
        return self._unaware[named.key][1]

    def _reaction(
        self, scheme: ScenarioScheme, unaware: Routing, windows_bps: Floats, demand_bps: Floats, capacity_bps: Floats
    ) -> Routing:
        if not scheme.is_told:
            return rescale(unaware, capacity_bps, self._problem.pinned_share, demand_bps)
        if np.array_equal(capacity_bps, self._problem.tunnels.topology.capacity_bps):
            return unaware
        return scheme.named.decide(windows_bps, capacity_bps, unaware)


def _in_loop(named: NamedScheme, windows_bps: Floats, in_service: Sequence[Floats | None]) -> list[Routing]:
    """Decide for each window in turn: from the splits that are given for it, or after those from the last routing."""
    routings: list[Routing] = []
    for row, window_bps in enumerate(windows_bps):
        previous = named.routing_of(in_service[row]) if row < len(in_service) else routings[-1]
        routings.append(named.decide(window_bps[None], previous=previous))
    return routings


def _churn(routing: Routing, before: Routing, demand_bps: Floats) -> Floats:
    """Return the churn. Routers that find paths themselves have other ones after a failure, so paths are matched."""
    if routing.tunnels is not before.tunnels:
        places = pc.index_in(routing.tunnels.labels["path"], before.tunnels.labels["path"]).fill_null(-1).to_numpy()
        before = Routing(routing.tunnels, np.where(places >= 0, before.split[:, places], 0))
    return churn(routing, before, demand_bps)


def _score(
    objective: Objective, routing: Routing, fallback: Routing, demand_bps: Floats, capacity_bps: Floats
) -> Floats:
    """Score a routing on the traffic that the optimum carries, since dropping traffic would lower the MLU.

    What a scheme's own tunnels cannot carry is charged to it on the optimum's shortest live tunnel.
    """
    reached_bps = demand_bps * _is_routed(fallback)
    if objective.has_caps:
        return score(objective, routing, demand_bps if objective == Objective.FLOW else reached_bps, capacity_bps)
    charged = utilisation(fallback, reached_bps * ~_is_routed(routing), capacity_bps)
    return np.asarray((utilisation(routing, reached_bps, capacity_bps) + charged).max(axis=1))


def _on_shortest(tunnels: Tunnels, share: Floats, capacity_bps: Floats | None = None) -> Routing:
    """Route this share of each pair on its shortest live tunnel, and the rest nowhere."""
    return pinned(Routing(tunnels, np.zeros(len(tunnels))), share, capacity_bps)


def _is_routed(routing: Routing) -> Bools:
    """[batch ×] pairs: whether each has a tunnel in use."""
    return routing.tunnels.pair_sum(routing.split) > 0
