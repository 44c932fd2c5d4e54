"""The findings in a few plain sentences."""

from __future__ import annotations

from dote.evaluation.findings import Findings
from dote.evaluation.results import Evaluation
from dote.evaluation.scenarios.failures import INTACT, Failures
from dote.evaluation.scenarios.noise import Noise
from dote.evaluation.scenarios.periods import DriftFigures
from dote.evaluation.scenarios.stress import Stress
from dote.routing.settings import OperableSettings

_KINDS = {
    INTACT: "no failure",
    "single": "each link failed in turn",
    "links": "the named links failed",
    "nodes": "each named node failed in turn",
    "groups": "each shared-risk group failed in turn",
    "random_1": "1 random link failed",
}
_LEAST_SHOWN = 5e-4


def verdict(findings: Findings) -> dict[str, str]:
    """Return paragraphs by topic: one on the ratios, then one for the router limits and for each scenario."""
    evaluation = findings.evaluation
    paragraphs = {
        "Ratios": _ratios(evaluation),
        "Router limits": _limits(evaluation) if evaluation.restricted else _limits_in_force(evaluation),
        "Failures": findings.failures and _failures(evaluation, findings.failures),
        "Noise": findings.noise and _noise(evaluation, findings.noise),
        "Drift": findings.drift and _drift(evaluation, findings.drift),
        "Stress": findings.stress and _stress(findings.stress),
    }
    return {topic: paragraph for topic, paragraph in paragraphs.items() if isinstance(paragraph, str)}


def failure_in_words(kind: str) -> str:
    return _KINDS.get(kind) or f"{kind.removeprefix('random_')} random links failed"


def limits_in_words(operable: OperableSettings) -> str:
    unset = OperableSettings()
    return " ".join(f"{name}={value:.12g}" for name, value in vars(operable).items() if value != getattr(unset, name))


def percent(share: float) -> str:
    """Format a share as a percentage; a tiny one never shows as 0.0%."""
    if 0 < share < 0.01:
        return f"{100 * share:.2g}%" if share >= 1e-5 else "under 0.001%"
    return f"{share:,.1%}"


def _gap(evaluation: Evaluation, ratio: float) -> str:
    is_above = ratio > 1 if abs(ratio - 1) >= _LEAST_SHOWN else evaluation.objective.lower_is_better
    return f"{abs(ratio - 1):,.1%} {'above' if is_above else 'below'}"


def _ratios(evaluation: Evaluation) -> str:
    name, *others = evaluation.ranking
    own = evaluation.summaries[name]
    text = (
        f"On {own.count:,} test time{'s' * (own.count != 1)}, the {evaluation.objective.label} under “{name}” was "
        f"on average {_gap(evaluation, own.mean)} that of an optimum that knew the demand. At 99% of the times it was "
        f"no worse than {_gap(evaluation, own.p99)}, and at the worst {_gap(evaluation, own.worst)}."
    )
    if not others:
        return text
    mean = evaluation.summaries[others[0]].mean
    lead = evaluation.gap(mean) - evaluation.gap(own.mean)
    comparison = "did as well" if abs(lead) < _LEAST_SHOWN else "did worse" if lead > 0 else "did better"
    where = " on tunnels of its own" if evaluation.schemes[others[0]].own_tunnels else ""
    text += f" The best other scheme, “{others[0]}”{where}, {comparison}: {_gap(evaluation, mean)} on average."
    if "ecmp" in others[1:]:
        text += f" Under “ecmp”, which most networks run, it was {_gap(evaluation, evaluation.summaries['ecmp'].mean)}."
    return text


def _limits(evaluation: Evaluation) -> str:
    name = evaluation.restricted[-1]
    means = (_gap(evaluation, evaluation.summaries[scheme].mean) for scheme in (name, evaluation.ranking[0]))
    return "With {} it was {} the optimum, and without, {}.".format(evaluation.schemes[name].note, *means)


def _limits_in_force(evaluation: Evaluation) -> str | None:
    if not evaluation.decision.operable.is_set:
        return None
    name = evaluation.ranking[0]
    own = evaluation.details[name]
    text = (
        f"The schemes had {limits_in_words(evaluation.decision.operable)}, and the optimum had no limits. "
        f"Under “{name}”, paths were {percent(max(own.stretch - 1, 0))} longer than the shortest"
    )
    if own.churn is None or own.rewritten is None:
        return f"{text}."
    return (
        f"{text}, and a decision moved {percent(own.churn)} of the traffic and rewrote {percent(own.rewritten)} of the "
        "pairs on average."
    )


def _failures(evaluation: Evaluation, failures: Failures) -> str:
    name = evaluation.ranking[0]
    scheme = failures.best_way(name)
    rows = [row for row in failures.figures if row.scheme == scheme and row.failure != INTACT]
    means = (_gap(evaluation, row.ratio.mean) if row.ratio else "left nothing to route" for row in rows)
    parts = [f"{mean} with {failure_in_words(row.failure)}" for mean, row in zip(means, rows, strict=True)]
    how = "Told of each failure" if scheme.endswith("_told") else "Rescaled after each failure"
    text = f"{how}, and against an optimum that knew of it, “{name}” was {'; '.join(parts)}."
    moved = sum(row.churn * row.cases for row in rows) / sum(row.cases for row in rows)
    text += f" A failure moved {percent(moved)} of the traffic on average."
    if not evaluation.objective.has_caps:
        text += f" {overloads(failures, name)}"
    losses = [failures.means(case, name) for case in failures.cases]
    losses = [case for case in losses if case.lost_share]
    if not losses:
        return f"{text} Every pair with traffic kept a tunnel."
    worst = max(losses, key=lambda case: case.lost_share)
    return (
        f"{text} In {len(losses):,} of {sum(row.cases for row in rows):,} cases some pairs had no tunnel left, and the "
        f"failure of {worst.failed} lost most: {percent(worst.lost_share)} of the traffic."
    )


def overloads(failures: Failures, name: str) -> str:
    """Say which failures take a link beyond its capacity under `mlu`, which a good ratio does not rule out."""
    scheme = failures.best_way(name)
    peaks = [(case.outcome.scores[scheme].max(), case.outage) for case in failures.cases if case.outage.kind != INTACT]
    over = [(peak, outage) for peak, outage in peaks if peak > 1]
    if not over:
        return "No link was overloaded."
    peak, outage = max(over, key=lambda each: each[0])
    worst = f"the failure of {outage.name} loaded one to {peak:,.0%}"
    return f"In {len(over):,} of {len(peaks):,} cases a link was overloaded, and {worst}."


def _noise(evaluation: Evaluation, noise: Noise) -> str:
    clean, *_, noisy = (row for row in noise.figures if row.scheme == evaluation.ranking[0])
    return (
        f"With every demand off by up to {100 * noisy.alpha:g}% at random it was "
        f"{_gap(evaluation, noisy.ratio.mean)} the optimum, and at the same times without noise, "
        f"{_gap(evaluation, clean.ratio.mean)}."
    )


def _drift(evaluation: Evaluation, drift: list[DriftFigures]) -> str:
    rows = [row for row in drift if row.scheme == evaluation.ranking[0]]
    fullest = max(row.ratio.count for row in rows)
    rows = [row for row in rows if 2 * row.ratio.count >= fullest]  # a few times at the end make no trend
    if len(rows) == 1:
        return "The test set spans too few periods to show drift; drift.days sets their length."
    first, last = rows[0], rows[-1]
    return (
        f"With no retraining it went from {_gap(evaluation, first.ratio.mean)} the optimum in period {first.period} to "
        f"{_gap(evaluation, last.ratio.mean)} in period {last.period}, which began on {last.start[:10]}."
    )


def _stress(stress: Stress) -> str:
    worst, options = stress.figures[0], stress.options
    return (
        f"The worst demands that a search found, within {options.low:g} to {options.high:g} times the real ones, gave "
        f"a ratio of {worst.ratio:.3f}, where the real ones gave {worst.ratio_before:.3f}."
    )
