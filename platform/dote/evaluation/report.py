"""An evaluation as one HTML file that needs no network and runs no script."""

from __future__ import annotations

from collections.abc import Mapping

import jinja2

from dote.core.arrays import iso
from dote.evaluation import charts
from dote.evaluation.results import Evaluation
from dote.objectives.scores import lower_is_better

_MEASURES = {
    "mlu": "maximum link utilisation",
    "flow": "total flow",
    "concurrent": "share of demand that every pair gets",
}


def render_report(evaluation: Evaluation, title: str, facts: Mapping[str, object]) -> str:
    """`facts` are listed as they are, under "What was measured"."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("dote.evaluation"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return pages.get_template("report.html").render(
        title=title,
        facts=facts,
        evaluation=evaluation,
        verdict=verdict(evaluation),
        measure=_MEASURES[evaluation.objective],
        better="lower" if lower_is_better(evaluation.objective) else "higher",
        first=iso(evaluation.times[0]),
        last=iso(evaluation.times[-1]),
        distribution=charts.data_uri(charts.distribution(evaluation.ratios)),
        course=charts.data_uri(charts.course(evaluation.times, evaluation.interval_s, evaluation.ratios)),
    )


def verdict(evaluation: Evaluation) -> list[str]:
    """The result in a few plain sentences."""
    summaries = dict(evaluation.summaries)
    side = "above" if lower_is_better(evaluation.objective) else "below"
    name = "policy" if "policy" in summaries else min(summaries, key=lambda name: summaries[name].gap)
    own = summaries.pop(name)
    sentences = [
        f"On {own.count:,} test times, the {_MEASURES[evaluation.objective]} under “{name}” was on average "
        f"{own.gap:.1%} {side} that of an optimum that knew the demand.",
        f"At 99% of the times it was within {abs(own.p99 - 1):.1%}, and at the worst {abs(own.worst - 1):.1%} {side}.",
    ]
    if summaries:
        rival = min(summaries, key=lambda name: summaries[name].gap)
        lead = summaries[rival].gap - own.gap
        comparison = "did as well" if abs(lead) < 5e-4 else "did worse" if lead > 0 else "did better"
        sentences.append(
            f"The best other scheme, “{rival}”, {comparison}: {summaries[rival].gap:.1%} {side} on average."
        )
    return sentences
