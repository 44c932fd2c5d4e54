"""An evaluation as one HTML file that needs no network and runs no script."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import jinja2
import numpy as np

from dote.core.arrays import Floats, iso
from dote.evaluation.findings import Findings
from dote.evaluation.measuring import PROFILE_SHARES
from dote.evaluation.reporting import charts, linkmap, tradeoffs
from dote.evaluation.reporting.boxes import Scale
from dote.evaluation.reporting.verdict import failure_in_words, percent, verdict
from dote.evaluation.results import Evaluation
from dote.evaluation.scenarios.failures import INTACT, Failures
from dote.evaluation.scenarios.noise import Noise
from dote.evaluation.scenarios.periods import DriftFigures
from dote.evaluation.scoring import Summary
from dote.routing.objective import Objective

_SCHEMES_PER_CHART = 3
_PAIRS_NAMED = 8
_SCORE_NAMES = {Objective.MLU: "MLU", Objective.FLOW: "Flow", Objective.CONCURRENT: "Least share met"}


@dataclass(frozen=True, eq=False)
class Row:
    """One row of a table of ratios."""

    name: str
    ratio: Floats
    summary: Summary | None
    is_subject: bool
    lost_share: float | None = None
    churn: float | None = None


def render_report(findings: Findings, title: str, facts: Mapping[str, object]) -> str:
    """Return the report as HTML. `facts` are listed as they are, under "What was measured"."""
    evaluation = findings.evaluation
    subject = evaluation.ranking[0]
    featured = {name: evaluation.ratios[name] for name in evaluation.ranking[:_SCHEMES_PER_CHART]}
    order = [subject, *evaluation.restricted, *evaluation.ranking[1:]]
    rows = [Row(name, evaluation.ratios[name], evaluation.summaries[name], name == subject) for name in order]
    page = _pages().get_template("report.html")
    return page.render(
        title=title,
        facts=facts,
        evaluation=evaluation,
        subject=subject,
        order=order,
        verdict=verdict(findings),
        measure=evaluation.objective.label,
        score_name=_SCORE_NAMES[evaluation.objective],
        better="lower" if evaluation.objective.lower_is_better else "higher",
        first=iso(evaluation.times[0]),
        last=iso(evaluation.times[-1]),
        ratios=_table(evaluation, {"": rows}),
        distribution=charts.data_uri(charts.distribution(featured)),
        timeline=charts.data_uri(charts.timeline(evaluation.times, evaluation.interval_s, featured)),
        failures=findings.failures and _failures(evaluation, findings.failures),
        noise=findings.noise and _noise(evaluation, findings.noise),
        drift=findings.drift and _drift(evaluation, findings.drift),
        stress=findings.stress,
        points=charts.data_uri(tradeoffs.scheme_points(evaluation, order)),
        tradeoff=findings.tradeoff,
        curves=findings.tradeoff and charts.data_uri(tradeoffs.cost_curves(findings.tradeoff)),
        met=_shares_met(evaluation) if evaluation.objective == Objective.CONCURRENT else None,
        map=linkmap.LinkMap.of(evaluation.tunnels.topology, evaluation.measurements[subject].utilisation),
        map_size=linkmap.SIZE,
    )


def _pages() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("dote.evaluation.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "–" if value is None else value,
    )
    spellings = {"ratio": "{:,.3f}".format, "percent": percent, "rate": _rate, "duration": _duration}
    for name, spell in spellings.items():
        pages.filters[name] = lambda value, spell=spell: None if value is None else spell(value)
    return pages


def _rate(bps: float) -> str:
    prefix, size = next((pair for pair in zip("TGMk", (1e12, 1e9, 1e6, 1e3), strict=True) if bps >= pair[1]), ("", 1))
    return f"{bps / size:.4g} {prefix}bit/s"


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1e3:.{2 if seconds < 0.01 else 0}f} ms" if seconds else "none"
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:,.1f} min"


def _table(evaluation: Evaluation, groups: Mapping[str, list[Row]]) -> dict[str, object]:
    scale = Scale.of(evaluation.objective, [row.ratio for rows in groups.values() for row in rows])
    return {"groups": groups, "scale": scale}


def _failures(evaluation: Evaluation, failures: Failures) -> dict[str, object]:
    subject, groups = evaluation.ranking[0], dict[str, list[Row]]()
    owner = {scheme.name: scheme.named.name for scheme in failures.schemes}
    for kind, cases in failures.kinds.items():
        rows = [row for row in failures.figures if row.failure == kind]
        if kind == INTACT:  # with no failure, the told and the rescaled rows are the same
            rows = [row for row in rows if row.scheme == failures.best_way(owner[row.scheme])]
        words, count = failure_in_words(kind), f"{len(cases):,} cases × " * (len(cases) > 1)
        heading = f"{words[0].upper()}{words[1:]}: {count}{len(cases[0].times):,} times"
        groups[heading] = [
            Row(
                row.scheme,
                failures.ratios(kind, row.scheme),
                row.ratio,
                owner[row.scheme] == subject,
                row.lost_share,
                row.churn,
            )
            for row in sorted(rows, key=lambda row: evaluation.ranking.index(owner[row.scheme]))
        ]
    intact = [failures.means(case, subject) for case in failures.kinds.get(INTACT, [])]
    return {"table": _table(evaluation, groups), "worst": failures.worst(subject), "intact": intact}


def _noise(evaluation: Evaluation, noise: Noise) -> dict[str, object]:
    summaries = {(row.alpha, row.scheme): row.ratio for row in noise.figures}
    groups = {
        f"α = {alpha:g}" if alpha else "No noise": [
            Row(name, ratios[name], summaries[alpha, name], name == evaluation.ranking[0])
            for name in evaluation.ranking
        ]
        for alpha, ratios in noise.ratios.items()
    }
    return {"table": _table(evaluation, groups), "count": noise.figures[0].ratio.count, "history": noise.noisy_history}


def _drift(evaluation: Evaluation, drift: list[DriftFigures]) -> dict[str, object]:
    periods: dict[int, list[DriftFigures]] = {}
    for row in drift:
        periods.setdefault(row.period, []).append(row)
    gaps = {
        name: np.array([100 * evaluation.gap(row.ratio.mean) for row in drift if row.scheme == name])
        for name in evaluation.ranking[:2]  # a poor scheme would flatten the lines that matter
    }
    chart = charts.curves("Period", "Mean gap to the optimum (%)", np.array(list(periods)), gaps, marked=True)
    return {"periods": list(periods.values()), "chart": charts.data_uri(chart)}


def _shares_met(evaluation: Evaluation) -> dict[str, object]:
    featured = evaluation.ranking[:_SCHEMES_PER_CHART]
    profiles = {name: 100 * evaluation.measurements[name].profile.mean(axis=0) for name in featured}
    chart = charts.curves("Pairs, from the worst served up (%)", "Demand met (%)", 100 * PROFILE_SHARES, profiles)
    chart.axhline(100 * evaluation.optima.mean(), color="black", linestyle=":", label="optimum's least")
    totals = np.stack([evaluation.measurements[name].met[0, 0] for name in featured], axis=1)
    counts = evaluation.measurements[featured[0]].met[0, 1]
    asked = np.flatnonzero(counts)
    means = totals[asked] / counts[asked, None]
    worst = np.argsort(means[:, 0], kind="stable")[:_PAIRS_NAMED]
    names = evaluation.tunnels.topology.named(evaluation.tunnels.pairs[asked[worst]])
    pairs = list(zip(map(">".join, names), means[worst].tolist(), strict=True))
    return {"chart": charts.data_uri(chart), "schemes": featured, "pairs": pairs}
