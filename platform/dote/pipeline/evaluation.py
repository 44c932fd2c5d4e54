"""Scoring a policy and its baselines against the optimum, on the test set and in scenarios."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from dote.cluster.optima import consecutive_runs
from dote.cluster.runtime import ray_runtime, require_resources
from dote.cluster.scores import measure_scheme
from dote.core.arrays import from_iso
from dote.core.cache import Cache
from dote.core.errors import InputError
from dote.evaluation.measuring import DecisionTimes, Measurements
from dote.evaluation.named_scheme import NamedScheme, Restricted
from dote.evaluation.results import Evaluation, TestTimes
from dote.evaluation.scenarios.outages import Outage
from dote.network.settings import TunnelSettings
from dote.pipeline.problem import TraceProblem
from dote.pipeline.results import EvaluationResult
from dote.pipeline.runtime import Runtime
from dote.pipeline.scenarios import asked_outages, run_scenarios
from dote.pipeline.schemes import BaselineSelection, policy_scheme, restricted_schemes
from dote.pipeline.settings import EvaluationSettings
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.traffic.base_dataset import BaseDataset

_USUAL_HISTORY = 12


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

    @classmethod
    def of(
        cls,
        settings: EvaluationSettings,
        dataset: BaseDataset,
        runtime: Runtime,
        policy: Policy | None = None,
        policy_name: str = "the policy",
        previous: Routing | None = None,
    ) -> EvaluationSetup:
        """Check and plan an evaluation, or raise InputError. `previous` is the routing that `max_churn` starts from."""
        if policy:
            problem = _problem_of_policy(settings, dataset, policy, policy_name, runtime.cache)
        else:
            options, length = settings.tunnels or TunnelSettings(), settings.length or "hops"
            tunnels = tunnels_for(dataset.trace, options, runtime.cache, length=length)
            objective, scale = settings.objective or Objective.MLU, settings.scale or 1
            problem = TraceProblem.of(dataset, tunnels, objective, scale, solver=settings.solver)
        history = settings.history or (policy.history if policy else _USUAL_HISTORY)
        last_seen = from_iso(policy.lineage.last_seen) if policy else None
        baselines = BaselineSelection.asked(
            settings, problem.tunnels, problem.objective, history, problem.trace, last_seen
        )
        history = max(baselines.history, policy.history if policy else 1)
        times = TestTimes.of(problem.trace, history, settings.every, last_seen)
        outages = asked_outages(settings, problem.tunnels.topology)
        schemes = [policy_scheme(policy)] if policy and settings.wants_policy else []
        schemes += restricted_schemes(schemes[0], problem.routing_problem, settings, previous) if schemes else []
        return cls(settings, problem, policy, policy_name, schemes, baselines, history, times, outages, runtime)

    def run(self, run_id: str | None = None) -> EvaluationResult:
        """Fit the baselines, and score every scheme. `run_id` is that of the MLflow run, if there is one."""
        problem, settings, runtime = self.problem, self.settings, self.runtime
        with self._one_ray():
            evaluation = self._evaluation([*self.policy_schemes, *self.baselines.fitted(problem, settings, runtime)])
            findings = run_scenarios(
                evaluation, problem.routing_problem, problem.trace, self.times.targets, self.outages, settings, runtime
            )
        title = f"Routing on {problem.dataset.name}"
        return EvaluationResult.of(findings, self.baselines.skipped, title, self._facts(run_id), run_id)

    def _one_ray(self) -> AbstractContextManager[None]:
        """Start Ray once for all stages, where actors are certain to be used several times."""
        cluster, workers = self.runtime.cluster, self.runtime.workers or 1
        runs = self.settings.runs
        has_stages = self.baselines.names or runs("failures") or runs("noise") or runs("stress")
        if not (has_stages and (cluster.address or workers > 1)):
            return nullcontext()
        if not cluster.address:
            require_resources(cluster, f"workers={workers}", cpus=workers)
        return ray_runtime(cluster)

    def _evaluation(self, schemes: list[NamedScheme]) -> Evaluation:
        problem, times, runtime = self.problem, self.times, self.runtime
        trace, routing_problem = problem.trace, problem.routing_problem
        # The runs are the same for any number of workers, as churn must be.
        runs = consecutive_runs(times.targets, problem.tunnels, None)
        plan = DecisionTimes.of(trace, self.history, runs, len(problem.tunnels))

        def measured(named: NamedScheme) -> Measurements:
            remembers = isinstance(named.scheme, Restricted) and named.scheme.limits.max_churn is not None
            own_plan = plan.through(times.unsampled) if remembers else plan
            return measure_scheme(
                named, routing_problem, trace, own_plan, runs, workers=runtime.workers, cluster=runtime.cluster
            )

        return Evaluation(
            objective=problem.objective,
            tunnels=problem.tunnels,
            times=trace.times[times.targets],
            interval_s=trace.interval_s * self.settings.every,
            optima=problem.solve(times.targets, runtime).value,
            schemes={named.name: named for named in schemes},
            measurements={named.name: measured(named) for named in schemes},
            left_out=times.left_out,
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
        return facts | {f"No {name}": why for name, why in self.baselines.skipped.items()}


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
    asked = tunnels_for(trace, settings.tunnels, cache, length=length) if settings.tunnels else policy.tunnels
    if asked.fingerprint != policy.tunnels.fingerprint:
        raise InputError.at(policy_name, None, "carries other tunnels than those asked for; leave tunnels= out")
    policy.warn_of_other_interval(trace.interval_s, trace.name)
    scale = settings.scale or policy.lineage.scale
    return TraceProblem.of(dataset, policy.tunnels, policy.objective, scale, policy.pinned_share, settings.solver)
