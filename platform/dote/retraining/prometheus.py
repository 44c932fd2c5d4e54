"""A model's status in Prometheus's text format, for the node exporter's textfile collector."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from dote.retraining.health import DAY_S

_FIGURES = {"stretch": "stretch", "churn": "churn", "rewritten": "share of pairs rewritten"}


def exposition(status: Mapping[str, Any]) -> bytes:
    """Format a status as gauges. An unknown figure is left out, so that no alert reads it as 0."""
    has_data, age_days = status["dataset"] is not None, status["age_days"]
    week = status["weekly"][-1] if status["weekly"] else {}
    gauges = {
        "status_timestamp_seconds": (time.time(), "When this file was written"),
        "champion_version": (status["champion"] or 0, "The version in service; 0 if there is none"),
        "champion_age_seconds": (age_days and age_days * DAY_S, "From the last time it saw to the trace's end"),
        "topology_changed": (status["topology_changed"], "1 if the champion is for another network"),
        "data_problem": (bool(status["data_problem"]) if has_data else None, "1 if the latest delivery is bad"),
        "retrain_due": (bool(status["triggers"]) if has_data else None, "1 if age, drift or topology calls for it"),
        "drift": (status["drift"], "1 if the ratio or the demand has moved past its limit"),
        "demand_shift": (status["demand_shift"], "The share of traffic that has moved to other pairs"),
        "ratio_when_new": (status["ratio_when_new"], "The champion's mean ratio to the optimum when it was new"),
        "ratio_now": (status["ratio_now"], "Its mean ratio in the most recent period"),
        "week_ratio_mean": (week.get("mean"), "Its mean ratio in the latest week"),
        "week_ratio_p99": (week.get("p99"), "The 99th percentile of its ratio in the latest week"),
    }
    for name, label in _FIGURES.items():
        gauges[f"{name}_now"] = status.get(f"{name}_now"), f"Its mean {label} in the most recent period"
    registry = CollectorRegistry()
    for name, (value, meaning) in gauges.items():
        if value is not None:
            Gauge(f"dote_{name}", meaning, ["model"], registry=registry).labels(status["name"]).set(value)
    for name, label in _FIGURES.items():
        meaning = f"The mean {label} of each scheme when a challenger was last judged"
        gauge = Gauge(f"dote_gate_{name}", meaning, ["model", "scheme"], registry=registry)
        for scheme, figures in status.get("gate_schemes", {}).items():
            if figures[name] is not None:
                gauge.labels(status["name"], scheme).set(figures[name])
    return generate_latest(registry)
