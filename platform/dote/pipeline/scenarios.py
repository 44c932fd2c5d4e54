"""The scenarios that an evaluation asks for."""

from __future__ import annotations

from collections.abc import Sequence

from dote.cluster.scenarios import JobRunner
from dote.config.evaluate import ScoringConfig
from dote.core.arrays import Ints
from dote.core.cache import Cache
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
from dote.policy.policy import Policy
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace
from dote.workspace.workspace import Workspace


def asked_outages(config: ScoringConfig, topology: Topology) -> list[Outage]:
    """Call it before slow work, since it refuses unknown names and bad files."""
    return outages_of(topology, config.failures or FailureSettings(), config.seed) if config.runs("failures") else []


def run_scenarios(
    evaluation: Evaluation,
    routing_problem: RoutingProblem,
    trace: Trace,
    targets: Ints,
    outages: Sequence[Outage],
    config: ScoringConfig,
) -> Findings:
    schemes = [entry for name, entry in evaluation.schemes.items() if name not in evaluation.restricted]
    runner = JobRunner(Cache(Workspace.of(config).cache("scenarios")), config.workers, config.cluster)
    inputs = ScenarioInputs(routing_problem, trace, targets, schemes, config.seed, runner)
    failures = run_failures(inputs, outages, (config.failures or FailureSettings()).times) if outages else None
    noise = run_noise(inputs, config.noise or NoiseSettings()) if config.runs("noise") else None
    drift = drift_of(evaluation, config.drift or DriftSettings()) if config.runs("drift") else []
    stress = None
    if config.runs("stress"):
        policy = evaluation.schemes[POLICY].scheme
        assert isinstance(policy, Policy)
        stress = run_stress(inputs, policy, evaluation.ratios[POLICY], config.stress or StressSettings())
    return Findings(evaluation, failures, noise, drift, stress)
