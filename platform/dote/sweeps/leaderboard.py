"""A sweep's trials as a table, and as a plot of score against history and architecture."""

from __future__ import annotations

import dataclasses
from collections import defaultdict

import pyarrow as pa
from matplotlib.axes import Axes

from dote.config.train import LearningConfig
from dote.evaluation.reporting.charts import new_chart
from dote.sweeps.ranking import RankingCosts
from dote.sweeps.tuning import SweepOutcome

_MOST_ARCHITECTURES = 8
_RECORD = "status", "step", "training_s", "run_id", "error"


def leaderboard(outcome: SweepOutcome) -> pa.Table:
    """Return the trials as a table, best first, with a column for each swept key."""
    trials = outcome.trials
    columns: dict[str, object] = {"rank": range(1, len(trials) + 1), "trial": [trial.number for trial in trials]}
    for name in dict.fromkeys(name for trial in trials for name in trial.params):
        values = [trial.params.get(name) for trial in trials]
        is_mixed = len({type(value) for value in values} - {type(None), int} | {float}) > 1
        columns[name] = [None if value is None else str(value) for value in values] if is_mixed else values
    rows = [
        {"score": trial.score, **trial.figures, **{name: getattr(trial, name) for name in _RECORD}} for trial in trials
    ]
    return pa.table(columns | {name: [row[name] for row in rows] for name in rows[0]})


def score_chart(outcome: SweepOutcome) -> Axes:
    """Plot a point for each trial, hollow if it was cut short, and a line through each architecture's best."""
    scored = [each for each in zip(outcome.trials, outcome.configs, strict=True) if each[0].score is not None]
    is_crowded = len({config.model for _, config in scored}) > _MOST_ARCHITECTURES
    series = defaultdict(list)
    for trial, config in scored:
        series[config.model.kind if is_crowded else _architecture(config)].append((config.history, trial))
    better = "lower" if outcome.policy.objective.lower_is_better else "higher"
    costs = "" if outcome.costs == RankingCosts() else " with costs"
    axes = new_chart("History H (matrices)", f"Validation ratio{costs} ({better} is better)", height=4)
    for name, points in series.items():
        best = {history: trial.score for history, trial in reversed(points)}
        (line,) = axes.plot(*zip(*sorted(best.items()), strict=True), label=name, linewidth=1.6)
        for history, trial in points:
            fill = line.get_color() if trial.status == "finished" else "white"
            axes.plot(history, trial.score or 0, "o", color=line.get_color(), markerfacecolor=fill)
    axes.set_xticks(sorted({config.history for _, config in scored}))
    return axes


def _architecture(config: LearningConfig) -> str:
    options = dataclasses.asdict(config.model)
    layers = [f"{options['depth']} × {options['width']}"] if {"depth", "width"} <= set(options) else []
    rounds = [f"{options['rounds']} rounds"] if "rounds" in options else []
    return ", ".join([config.model.kind, *layers, *rounds])
