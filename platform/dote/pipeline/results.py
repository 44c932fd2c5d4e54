"""The result of an evaluation: its figures, its tables and its report."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, fields
from typing import Any

import pyarrow as pa

from dote.core.display import Displayed
from dote.core.storage import Location
from dote.evaluation.findings import Findings
from dote.evaluation.reporting.verdict import verdict
from dote.evaluation.results import Details
from dote.evaluation.scenarios.failures import FailureFigures, WorstFailure
from dote.evaluation.scenarios.noise import NoiseFigures
from dote.evaluation.scenarios.periods import DriftFigures
from dote.evaluation.scenarios.stress import StressFigures
from dote.evaluation.scenarios.tradeoff import TradeoffFigures
from dote.evaluation.scoring import Summary
from dote.evaluation.screening import ScreeningFigures
from dote.formats.write import write_table
from dote.network.settings import Length
from dote.routing.settings import OperableSettings


@dataclass(frozen=True)
class EvaluationFigures(Displayed):
    """The figures of an evaluation, as `--json` prints them. The list of a scenario that was not run is empty.

    Attributes:
        objective: What the routings were scored on.
        optimum: What every ratio is against.
        schemes: Each scheme's ratios to the optimum.
        details: Each scheme's churn, stretch and times.
        skipped: Why a baseline that `auto` or `all` implies was left out.
        failures: The ratios under each kind of failure.
        worst_failures: The failures that hurt the leading scheme most.
        noise: The ratios under each level of noise.
        drift: The ratios in each period of the test set.
        stress: The worst demands that a search found for the policy.
        verdict: The findings, in a few sentences.
        left_out: How many test times were not scored, for each reason.
        tradeoff: The policy's figures with other costs of stretch and of churn.
        operable: The limits and costs that every scheme was held to. None if there were none.
        delay: The intervals that passed unseen between each window and the routed one.
        screening: How many windows screening suspected and changed. None if it was off, or windows hold one matrix.
        length: What stretch measures paths by.
    """

    objective: str
    optimum: str
    schemes: dict[str, Summary]
    details: dict[str, Details]
    skipped: dict[str, str]
    failures: list[FailureFigures]
    worst_failures: list[WorstFailure]
    noise: list[NoiseFigures]
    drift: list[DriftFigures]
    stress: list[StressFigures]
    verdict: str
    left_out: dict[str, int]
    _: KW_ONLY
    tradeoff: list[TradeoffFigures] = field(default_factory=list)
    operable: OperableSettings | None = None
    delay: int = 0
    screening: ScreeningFigures | None = None
    length: Length = "hops"

    def figures(self) -> dict[str, Any]:
        """Return the attributes above by name."""
        return {each.name: getattr(self, each.name) for each in fields(EvaluationFigures)}

    def metrics(self) -> Iterator[tuple[str, float]]:
        """Yield the numbers under the dotted names that they have in MLflow."""
        for name, summary in self.schemes.items():
            figures = vars(summary) | vars(self.details[name])
            yield from ((f"{name}.{figure}", value) for figure, value in figures.items() if value is not None)
        for failure in self.failures:
            yield f"failures.{failure.failure}.{failure.scheme}.lost_share", failure.lost_share
            yield f"failures.{failure.failure}.{failure.scheme}.churn", failure.churn
            if failure.ratio:
                yield f"failures.{failure.failure}.{failure.scheme}.mean", failure.ratio.mean
        yield from ((f"noise.{noise.alpha:g}.{noise.scheme}.mean", noise.ratio.mean) for noise in self.noise)
        yield from (("stress.ratio", found.ratio) for found in self.stress[:1])
        if self.screening:
            yield from {
                "screening.suspected": self.screening.suspected,
                "screening.changed": self.screening.changed,
            }.items()


@dataclass(frozen=True)
class EvaluationResult(EvaluationFigures):
    """What `dote.evaluate` returns: the figures, with the scores behind them. A notebook shows it as tables.

    It also has all the attributes of `EvaluationFigures`, such as `schemes`, `details` and `verdict`.

    Attributes:
        run_id: The MLflow run, if the evaluation had a workspace.
        findings: The measurements at every time and in every scenario, from which the figures are taken.
        title: The report's title.
        facts: The lines of the report's section "What was measured".
    """

    run_id: str | None
    findings: Findings = field(repr=False, compare=False)
    title: str = field(repr=False)
    facts: Mapping[str, object] = field(repr=False)

    @classmethod
    def of(
        cls, findings: Findings, skipped: dict[str, str], title: str, facts: Mapping[str, object], run_id: str | None
    ) -> EvaluationResult:
        evaluation, failures, operable = findings.evaluation, findings.failures, findings.evaluation.decision.operable
        return cls(
            objective=evaluation.objective,
            optimum=evaluation.optimum,
            schemes=evaluation.summaries,
            details=evaluation.details,
            skipped=skipped,
            failures=failures.figures if failures else [],
            worst_failures=failures.worst(evaluation.ranking[0]) if failures else [],
            noise=findings.noise.figures if findings.noise else [],
            drift=findings.drift,
            stress=findings.stress.figures if findings.stress else [],
            verdict=" ".join(verdict(findings).values()),
            left_out=evaluation.left_out,
            tradeoff=findings.tradeoff,
            operable=operable if operable.is_set else None,
            delay=evaluation.decision.delay,
            screening=evaluation.screening,
            length=evaluation.tunnels.length,
            run_id=run_id,
            findings=findings,
            title=title,
            facts=facts,
        )

    def to_arrow(self) -> pa.Table:
        """Return a table of time, scheme, score, optimum and ratio, with a row for each scheme and time."""
        return self.findings.evaluation.to_arrow()

    def to_html(self) -> str:
        """Return the report: one page that loads nothing from outside."""
        from dote.evaluation.reporting.report import render_report

        return render_report(self.findings, self.title, self.facts)

    def save(self, folder: str | os.PathLike[str] | Location) -> list[Location]:
        """Write `report.html`, `scores.parquet` and the scenarios' tables, and return the files.

        Args:
            folder: A directory or a `pyarrow.fs` URI. It is made if need be.

        Raises:
            InputError: The folder cannot be written.
        """
        out, found, files = folder if isinstance(folder, Location) else Location.of(str(folder)), self.findings, []
        out.require_folder()
        report = self.to_html()
        for name, part in {"scores": found.evaluation, "failures": found.failures, "stress": found.stress}.items():
            if part:
                files.append(out / f"{name}.parquet")
                write_table(part.to_arrow(), str(files[-1]))
        (out / "report.html").write(report.encode())
        return [*files, out / "report.html"]

    def _shown(self) -> dict[str, Any]:
        return asdict(EvaluationFigures(**self.figures()))
