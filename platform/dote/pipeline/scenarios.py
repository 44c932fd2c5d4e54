"""The scenarios that an evaluation asks for."""

from __future__ import annotations

from collections.abc import Sequence

from dote.cluster.scenarios import JobRunner
from dote.core.arrays import Ints
from dote.evaluation.findings import Findings
from dote.evaluation.named_scheme import POLICY
from dote.evaluation.results import Evaluation
from dote.evaluation.scenarios.failures import run_failures
from dote.evaluation.scenarios.jobs import ScenarioInputs
from dote.evaluation.scenarios.noise import run_noise
from dote.evaluation.scenarios.outages import Outage, outages_of
from dote.evaluation.scenarios.periods import drift_of
from dote.evaluation.scenarios.stress import run_stress
from dote.evaluation.settings import DriftSettings, FailureSettings, NoiseSettings, StressSettings
from dote.network.topology import Topology
from dote.pipeline.runtime import Runtime
from dote.pipeline.settings import ScoringSettings
from dote.policy.policy import Policy
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace


def asked_outages(settings: ScoringSettings, topology: Topology) -> list[Outage]:
    """Return the failure cases to run. Call it before slow work, since it refuses unknown names and bad files."""
    return (
        outages_of(topology, settings.failures or FailureSettings(), settings.seed) if settings.runs("failures") else []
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
    schemes = [entry for name, entry in evaluation.schemes.items() if name not in evaluation.restricted]
    runner = JobRunner(runtime.cache / "scenarios", runtime.workers, runtime.cluster)
    inputs = ScenarioInputs(routing_problem, trace, targets, schemes, settings.seed, runner)
    failures = run_failures(inputs, outages, (settings.failures or FailureSettings()).times) if outages else None
    noise = run_noise(inputs, settings.noise or NoiseSettings()) if settings.runs("noise") else None
    drift = drift_of(evaluation, settings.drift or DriftSettings()) if settings.runs("drift") else []
    stress = None
    if settings.runs("stress"):
        policy = evaluation.schemes[POLICY].scheme
        assert isinstance(policy, Policy)
        stress = run_stress(inputs, policy, evaluation.ratios[POLICY], settings.stress or StressSettings())
    return Findings(evaluation, failures, noise, drift, stress)
