"""`dote status`: how the champion is doing on the traffic since it was trained."""

from __future__ import annotations

import dataclasses
import json
import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dote.config.registry import StatusConfig
from dote.core.arrays import from_iso, iso
from dote.core.storage import Location
from dote.evaluation.reporting.charts import svg
from dote.evaluation.scoring import Summary
from dote.pipeline.replay import RoutingFigures
from dote.policy.policy import Policy
from dote.retraining.champion_status import ChampionStatus, reach
from dote.retraining.decision import stated
from dote.retraining.drift import weekly_chart
from dote.retraining.gate_result import DECISION_TAG, REASON_TAG, RegistrySnapshot
from dote.retraining.health import DAY_S
from dote.retraining.prometheus import exposition
from dote.tracking.changes import changes
from dote.tracking.limit_tags import limit_keys
from dote.tracking.registry import CHALLENGER, PREVIOUS
from dote.traffic.dataset import Dataset
from dote.traffic.windows import routable
from dote.workspace.policies import open_registry
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Week:
    """The policy's ratios in one week, and the means of its routings' figures."""

    start: str
    mean: float
    p99: float
    worst: float
    count: int
    stretch: float | None = None
    churn: float | None = None
    rewritten: float | None = None


@dataclass(frozen=True)
class StatusResult:
    """A model's state in the registry and on the latest traffic. What needs a missing champion or dataset is None."""

    name: str
    champion: int | None
    challenger: int | None
    previous: int | None
    changes: list[dict[str, Any]]
    report: str
    plot: str
    prometheus: str
    version: int | None = None  # the one that the rest is about
    lineage: dict[str, Any] | None = None
    decision: str | None = None
    reason: str | None = None
    dataset: str | None = None
    dataset_version: int | None = None
    last_time: str | None = None
    data_problem: str | None = None
    age_days: float | None = None
    topology_changed: bool | None = None
    topology_changes: list[str] = field(default_factory=list)
    drift: bool | None = None
    demand_shift: float | None = None
    ratio_when_new: float | None = None
    ratio_now: float | None = None
    triggers: list[str] = field(default_factory=list)
    weekly: list[Week] = field(default_factory=list)
    limits: dict[str, Any] = field(default_factory=dict)  # the keys that are off their defaults
    stretch_now: float | None = None
    churn_now: float | None = None
    rewritten_now: float | None = None
    gate_schemes: dict[str, RoutingFigures] = field(default_factory=dict)  # when a challenger was last judged


def status(config: StatusConfig) -> StatusResult:
    workspace = Workspace.of(config)
    # A place that stays the same lets a collector find the champion's file.
    out = workspace.storage / "status" / (f"{config.name}@{config.version}" if config.version else config.name)
    out = Location.of(config.out) if config.out else out
    out.require_folder()
    registry = open_registry(workspace, config.name)
    snapshot = RegistrySnapshot.of(registry, state := registry.existing_state())
    result = StatusResult(
        name=config.name,
        champion=state.champion,
        challenger=state.aliases_in_use.get(CHALLENGER),
        previous=state.aliases_in_use.get(PREVIOUS),
        changes=[change.model_dump() for change in changes(state)],
        report=str(out / "status.json"),
        plot=str(out / "status.svg"),
        prometheus=str(out / "status.prom"),
        gate_schemes=snapshot.latest.details if snapshot.latest else {},
    )
    if number := config.version or state.champion:
        policy = registry.policy(number)
        result = _with_lineage(result, snapshot, number, policy)
        name = config.dataset or snapshot.dataset() or policy.lineage.dataset
        if config.dataset or Dataset.exists(workspace.dataset_folder(name)):
            scale, gate_result = policy.lineage.scale, snapshot.gate_result(number)
            champion_status = ChampionStatus.of(
                config, workspace.dataset(name), scale, policy, gate_result, snapshot.latest, workspace.runtime
            )
            result = _with_traffic(result, champion_status)
        else:
            log.warning("dataset %r is not in this workspace, so only what the registry knows is reported", name)
    _write(result, out)
    return result


def _with_lineage(result: StatusResult, snapshot: RegistrySnapshot, number: int, policy: Policy) -> StatusResult:
    version = snapshot.versions[number]
    lineage = {
        "model": policy.options.kind,
        "objective": policy.objective,
        "history": policy.history,
        **policy.lineage.model_dump(exclude={"config"}),
        "registered_at": version.registered_at,
    }
    decision, reason = version.tags.get(DECISION_TAG), version.tags.get(REASON_TAG)
    first = next((change for change in changes(snapshot.state) if change.champion == number), None)
    if first and decision == "kept" and (gate_result := snapshot.gate_result(number)):  # a person has decided since
        decision, reason = "promoted", f"{stated(gate_result)}. {first.by} put it in service: {first.reason}"
    limits = limit_keys(policy.decision, policy.tunnels.length)
    return replace(result, version=number, lineage=lineage, decision=decision, reason=reason, limits=limits)


def _with_traffic(result: StatusResult, champion_status: ChampionStatus) -> StatusResult:
    if champion_status.topology_changes:
        log.warning("version %d does not fit the network: %s", result.version, champion_status.triggers["topology"])
    now = champion_status.performance_now
    return replace(
        result,
        dataset=champion_status.dataset.name,
        dataset_version=champion_status.dataset.version,
        last_time=iso(champion_status.dataset.delivery_ends[-1]),
        data_problem=champion_status.health.problem,
        age_days=champion_status.age_days,
        topology_changed=bool(champion_status.topology_changes),
        topology_changes=champion_status.topology_changes,
        drift="drift" in champion_status.triggers,
        demand_shift=champion_status.demand_shift,
        ratio_when_new=champion_status.ratio_when_new.mean if champion_status.ratio_when_new else None,
        ratio_now=champion_status.ratio_now.mean if champion_status.ratio_now else None,
        stretch_now=now.figures.stretch if now else None,
        churn_now=now.figures.churn if now else None,
        rewritten_now=now.figures.rewritten if now else None,
        triggers=list(champion_status.triggers.values()),
        weekly=_weeks(champion_status),
    )


def _weeks(champion_status: ChampionStatus) -> list[Week]:
    """Summarise the ratios by week, from the last time that the policy saw. A week with no traffic is left out."""
    if not (policy := champion_status.fitting_champion):
        return []
    targets = routable(champion_status.trace, reach(policy), champion_status.unseen_by(policy))
    first = from_iso(policy.lineage.last_seen) + champion_status.trace.interval_s
    week = np.maximum((champion_status.trace.times[targets] - first).astype(np.int64), 0) // (7 * DAY_S)
    weeks = []
    for number in np.unique(week).tolist():
        performance = champion_status.performance(policy, targets[week == number])
        start, summary = iso(first + number * 7 * DAY_S), Summary.of(policy.objective, performance.ratios)
        weeks.append(Week(start, summary.mean, summary.p99, summary.worst, summary.count, **vars(performance.figures)))
    return weeks


def _write(result: StatusResult, out: Location) -> None:
    figures, weeks = dataclasses.asdict(result), result.weekly
    starts = np.array([from_iso(week.start) for week in weeks])
    means, tails = np.array([week.mean for week in weeks]), np.array([week.p99 for week in weeks])
    (out / "status.json").write(json.dumps(figures, indent=1, ensure_ascii=False, allow_nan=False).encode())
    (out / "status.svg").write(svg(weekly_chart(starts, means, tails, result.ratio_when_new)))
    (out / "status.prom").write(exposition(figures))
