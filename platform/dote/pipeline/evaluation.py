"""Scoring a policy and its baselines against the optimum, on the test set and in scenarios."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

from dote.baselines.kind import BASELINES
from dote.cluster.optima import consecutive_runs
from dote.cluster.runtime import ray_runtime, require_resources
from dote.cluster.scores import measure_loops, measure_scheme
from dote.core.arrays import from_iso
from dote.core.cache import Cache
from dote.core.errors import InputError
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.measuring import Measurements
from dote.evaluation.named_scheme import NamedScheme, RestrictedScheme
from dote.evaluation.reporting.verdict import limits_in_words
from dote.evaluation.results import Evaluation, TestTimes
from dote.evaluation.scenarios.outages import Outage
from dote.evaluation.screening import ScreeningFigures, WindowScreen
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.results import EvaluationResult
from dote.pipeline.runtime import Runtime
from dote.pipeline.scenarios import asked_outages, run_scenarios, tradeoff_of
from dote.pipeline.schemes import BaselineSelection, policy_scheme, repairing, restricted_schemes, window_screen
from dote.pipeline.settings import EvaluationSettings
from dote.pipeline.side_files import check_keys
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.previous import checked_previous, on_own_tunnels, read_previous
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings
from dote.traffic.base_dataset import BaseDataset

_USUAL_HISTORY = 12
_UNUSED_START = (
    "previous= changes nothing here without max_churn=X, or a scheme on these tunnels that reads its previous routing"
)


@dataclass(frozen=True, eq=False)
class EvaluationSetup:
    """An evaluation that has been checked, and has not yet done any slow work."""

    settings: EvaluationSettings
    problem: TraceProblem
    policy: Policy | None
    policy_name: str  # for messages and the report
    policy_schemes: list[NamedScheme]
    baselines: BaselineSelection
    history: int  # the most that any scheme reads
    times: TestTimes
    outages: list[Outage]
    runtime: Runtime
    previous: Routing | None = None

    @classmethod
    def of(
        cls,
        settings: EvaluationSettings,
        dataset: BaseDataset,
        runtime: Runtime,
        policy: Policy | None = None,
        policy_name: str = "the policy",
        previous: Routing | str | None = None,
    ) -> EvaluationSetup:
        """Check and plan an evaluation, or raise InputError.

        `previous` is the routing that closed loops start from, or the file that holds it.
        """
        check_keys(settings, previous)
        decision = settings.decision(policy.decision if policy else DecisionSettings())
        if policy:
            policy = replace(policy, decision=decision)
            problem = _problem_of_policy(settings, dataset, policy, policy_name, runtime.cache)
        else:
            options, length = settings.tunnels or TunnelSettings(), settings.length or "hops"
            tunnels = tunnels_for(dataset.trace, options, runtime.cache, length=length, reading=settings)
            objective, scale = settings.objective or Objective.MLU, settings.scale or 1
            problem = TraceProblem.of(dataset, tunnels, objective, scale, solver=settings.solver)
        history = settings.history or (policy.history if policy else _USUAL_HISTORY)
        last_seen = from_iso(policy.lineage.last_seen) if policy else None
        baselines = BaselineSelection.asked(
            settings, problem.tunnels, problem.objective, history, problem.trace, last_seen, decision
        )
        screened = history if decision.screen == "repair" else 1
        history = max(baselines.history, policy.history if policy else screened)
        times = TestTimes.of(problem.trace, history, settings.every, last_seen, decision.delay)
        outages = asked_outages(settings, problem.tunnels.topology)
        schemes = [policy_scheme(policy)] if policy and settings.wants_policy else []
        if schemes and not decision.operable.is_set:
            schemes += restricted_schemes(schemes[0], problem.routing_problem, settings)
        start = _starting_routing(previous, problem.tunnels, settings)
        has_plugin = not set(baselines.names) <= set(BASELINES.built_in)
        if start and not (decision.operable.reads_previous or settings.max_churn is not None or has_plugin):
            raise InputError(_UNUSED_START)
        return cls(settings, problem, policy, policy_name, schemes, baselines, history, times, outages, runtime, start)

    def run(self, run_id: str | None = None) -> EvaluationResult:
        """Fit the baselines, and score every scheme. `run_id` is that of the MLflow run, if there is one."""
        problem, settings, runtime = self.problem, self.settings, self.runtime
        with self._one_ray():
            baselines = self.baselines.fitted(problem, settings, runtime)
            if self.decision.screen == "repair":
                baselines = (repairing(named, self._screen) for named in baselines)
            schemes = self._started([*self.policy_schemes, *baselines])
            times = self.times.in_stretches() if any(map(_has_own_loop, schemes)) else self.times
            evaluation = self._evaluation(schemes, times)
            findings = run_scenarios(
                evaluation, problem.routing_problem, problem.trace, times.targets, self.outages, settings, runtime
            )
            findings = replace(findings, tradeoff=tradeoff_of(evaluation, problem, times, settings, runtime))
        title = f"Routing on {problem.dataset.name}"
        return EvaluationResult.of(findings, self.baselines.skipped, title, self._facts(run_id), run_id)

    @property
    def decision(self) -> DecisionSettings:
        """The limits, the screening and the delay of every scheme."""
        return self.baselines.decision

    @cached_property
    def _screen(self) -> WindowScreen:
        return window_screen(self.problem, self.policy, self.history)

    def _screening(self, times: TestTimes) -> ScreeningFigures | None:
        decision = self.decision
        if decision.screen == "off" or (self.policy or self).history == 1:  # one matrix has nothing to be compared with
            return None
        return self._screen.figures(decision.screen, self.problem.trace, times.targets, decision.delay)

    def _started(self, schemes: list[NamedScheme]) -> list[NamedScheme]:
        """Give `previous` to each scheme that reads it. One on other tunnels has a free first decision."""
        readers = [named for named in schemes if named.reads_previous and not named.own_tunnels]
        if self.previous and not readers:
            raise InputError(_UNUSED_START)
        return [replace(named, start=self.previous) if named in readers else named for named in schemes]

    @property
    def _has_scenario_jobs(self) -> bool:
        runs = self.settings.runs
        return runs("failures") or runs("noise") or runs("stress")

    def _one_ray(self) -> AbstractContextManager[None]:
        """Start Ray once for all stages, where actors are certain to be used several times."""
        cluster, workers = self.runtime.cluster, self.runtime.workers or 1
        has_stages = self.baselines.names or self._has_scenario_jobs
        if not (has_stages and (cluster.address or workers > 1)):
            return nullcontext()
        if not cluster.address:
            require_resources(cluster, f"workers={workers}", cpus=workers)
        return ray_runtime(cluster)

    def _evaluation(self, schemes: list[NamedScheme], times: TestTimes) -> Evaluation:
        problem, runtime, decision = self.problem, self.runtime, self.decision
        trace, routing_problem, workers, cluster = (
            problem.trace,
            problem.routing_problem,
            runtime.workers,
            runtime.cluster,
        )
        optima = problem.solve(times.targets, runtime).value
        loops = measure_loops(
            list(filter(_has_own_loop, schemes)),
            routing_problem,
            trace,
            DecisionTimes.in_loop(times.targets, times.unsampled, decision.operable.max_churn),
            is_logged=self._has_scenario_jobs,
            workers=workers,
            cluster=cluster,
        )
        # The runs are the same for any number of workers, as churn must be.
        runs = consecutive_runs(times.targets, problem.tunnels, None)
        plan = DecisionTimes.of(trace, self.history + decision.delay, runs, len(problem.tunnels))

        def measured(named: NamedScheme) -> Measurements:
            if named.name in loops:
                return loops[named.name][0]
            own_plan = plan.through(times.unsampled) if named.reads_previous else plan
            return measure_scheme(named, routing_problem, trace, own_plan, runs, workers=workers, cluster=cluster)

        return Evaluation(
            objective=problem.objective,
            tunnels=problem.tunnels,
            times=trace.times[times.targets],
            interval_s=trace.interval_s * (1 if loops else self.settings.every),
            optima=optima,
            schemes={named.name: named for named in schemes},
            measurements={named.name: measured(named) for named in schemes},
            left_out=times.left_out,
            decision=decision,
            logs={name: log for name, (_, log) in loops.items() if log},
            screening=self._screening(times),
        )

    def _facts(self, run_id: str | None) -> dict[str, object]:
        problem, policy = self.problem, self.policy
        topology, dataset = problem.tunnels.topology, problem.dataset
        facts: dict[str, object] = {
            "Dataset": f"{dataset.name}, version {dataset.version}, fingerprint {dataset.fingerprint[:16]}",
            "Network": f"{len(topology.nodes)} nodes, {len(topology.links)} links, {len(problem.tunnels):,} tunnels",
            "Objective": f"{problem.objective}, with demands multiplied by {problem.trace.scale:g}",
            "Seed": self.settings.seed,
        }
        if run_id:
            facts["MLflow run"] = run_id
        if policy:
            facts["Policy"] = f"{self.policy_name}: {policy.options.kind} with history {policy.history}"
            facts["Last time it saw"] = policy.lineage.last_seen
        if policy and policy.pinned_share is not None:
            facts["Pinned traffic"] = (
                f"{policy.pinned_share.mean():.1%} of the average pair's, for every scheme and the optimum"
            )
        decision = self.decision
        if decision.operable.is_set:
            facts["Limits and costs"] = f"{limits_in_words(decision.operable)}, for every scheme but not the optimum"
        if decision.delay:
            facts["Delay"] = (
                f"each window ends {decision.delay} interval{'s' * (decision.delay > 1)} earlier than it could"
            )
        return facts | {f"No {name}": why for name, why in self.baselines.skipped.items()}


def _has_own_loop(named: NamedScheme) -> bool:
    """Whether it is run over stretches. A row for `max_churn` decides at every test time instead."""
    return named.reads_previous and not isinstance(named.scheme, RestrictedScheme)


def _starting_routing(previous: Routing | str | None, tunnels: Tunnels, settings: EvaluationSettings) -> Routing | None:
    if previous is None:
        return None
    if isinstance(previous, str):
        return on_own_tunnels(read_previous(previous, tunnels, settings))
    return on_own_tunnels(checked_previous(previous, tunnels))


def _problem_of_policy(
    settings: EvaluationSettings, dataset: BaseDataset, policy: Policy, policy_name: str, cache: Cache
) -> TraceProblem:
    trace = dataset.trace
    policy.require_network(trace.topology, trace.name)
    if settings.objective not in (None, policy.objective):
        cause = f"was trained for objective={policy.objective}, not {settings.objective}"
        raise InputError.at(policy_name, None, cause)
    length = policy.tunnels.length
    if settings.length not in (None, length):
        raise InputError.at(policy_name, None, f"was trained for length={length}, not {settings.length}")
    asked = (
        tunnels_for(trace, settings.tunnels, cache, length=length, reading=settings)
        if settings.tunnels
        else policy.tunnels
    )
    if asked.fingerprint != policy.tunnels.fingerprint:
        raise InputError.at(policy_name, None, "carries other tunnels than those asked for; leave tunnels= out")
    policy.warn_of_other_interval(trace.interval_s, trace.name)
    scale = settings.scale or policy.lineage.scale
    return TraceProblem.of(dataset, policy.tunnels, policy.objective, scale, policy.pinned_share, settings.solver)
