"""The scenarios that an evaluation asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dote.cluster.scenarios import JobRunner
from dote.core.arrays import Ints, fingerprint
from dote.evaluation.findings import Findings
from dote.evaluation.named_scheme import POLICY
from dote.evaluation.results import Evaluation, TestTimes
from dote.evaluation.scenarios.failures import run_failures
from dote.evaluation.scenarios.jobs import ScenarioInputs
from dote.evaluation.scenarios.noise import run_noise
from dote.evaluation.scenarios.outages import Outage, outages_of
from dote.evaluation.scenarios.periods import drift_of
from dote.evaluation.scenarios.stress import run_stress
from dote.evaluation.scenarios.tradeoff import TradeoffFigures, run_tradeoff, times_wanted
from dote.evaluation.settings import DriftSettings, FailureSettings, NoiseSettings, StressSettings, TradeoffSettings
from dote.network.topology import Topology
from dote.pipeline.problem import TraceProblem
from dote.pipeline.runtime import Runtime
from dote.pipeline.settings import ScoringSettings
from dote.policy.policy import Policy
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace


def asked_outages(settings: ScoringSettings, topology: Topology) -> list[Outage]:
    """Return the failure cases to run. Call it before slow work, since it refuses unknown names and bad files."""
    return (
        outages_of(topology, settings.failures or FailureSettings(), settings.seed, settings)
        if settings.runs("failures")
        else []
    )


def run_scenarios(
    evaluation: Evaluation,
    routing_problem: RoutingProblem,
    trace: Trace,
    targets: Ints,
    outages: Sequence[Outage],
    settings: ScoringSettings,
    runtime: Runtime,
) -> Findings:
    inputs = _inputs(evaluation, routing_problem, trace, targets, settings, runtime)
    failures = run_failures(inputs, outages, (settings.failures or FailureSettings()).times) if outages else None
    noise = run_noise(inputs, settings.noise or NoiseSettings()) if settings.runs("noise") else None
    drift = drift_of(evaluation, settings.drift or DriftSettings()) if settings.runs("drift") else []
    stress = None
    if settings.runs("stress"):
        policy = evaluation.schemes[POLICY].scheme
        assert isinstance(policy, Policy)
        stress = run_stress(inputs, policy, evaluation.ratios[POLICY], settings.stress or StressSettings())
    return Findings(evaluation, failures, noise, drift, stress)


def tradeoff_of(
    evaluation: Evaluation, problem: TraceProblem, times: TestTimes, settings: ScoringSettings, runtime: Runtime
) -> list[TradeoffFigures]:
    """Run the trade-off scenario if it is asked for, or if the policy has costs and it is cheap."""
    options, operable = settings.tradeoff or TradeoffSettings(), evaluation.decision.operable
    count = times_wanted(options, settings.runs("tradeoff"), operable, len(problem.tunnels))
    if not count or POLICY not in evaluation.schemes:
        return []
    policy, targets = evaluation.schemes[POLICY].scheme, times.in_stretches(count).targets
    assert isinstance(policy, Policy)
    # Each point runs a loop of its own.
    inputs = _inputs(replace(evaluation, logs={}), problem.routing_problem, problem.trace, targets, settings, runtime)
    return run_tradeoff(inputs, policy, times.unsampled, problem.solve(targets, runtime).value, options)


def _inputs(
    evaluation: Evaluation,
    routing_problem: RoutingProblem,
    trace: Trace,
    targets: Ints,
    settings: ScoringSettings,
    runtime: Runtime,
) -> ScenarioInputs:
    logs = evaluation.logs
    schemes = [
        replace(named, key=fingerprint(named.key, logs[name].fingerprint)) if name in logs else named
        for name, named in evaluation.schemes.items()
        if name not in evaluation.restricted
    ]
    runner = JobRunner(runtime.cache / "scenarios", runtime.workers, runtime.cluster)
    return ScenarioInputs(routing_problem, trace, targets, schemes, settings.seed, runner, logs)
