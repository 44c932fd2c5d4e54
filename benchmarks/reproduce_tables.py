"""The results of `reproduce` as Markdown. They are keyed by set-up, and then by step."""

from collections.abc import Callable, Iterator
from typing import Any

Results = dict[str, dict[str, dict[str, Any]]]
Cells = Iterator[tuple[str, str, str]]  # row, column, text

FAILURE_TARGET = 1.045
OBJECTIVES = {"mlu": "MLU", "flow": "Total flow", "concurrent": "Concurrent flow"}
WEEKS = 4
# Perry et al., NSDI 2023: mean gaps in per cent. From appendix D, for each α, and from tables 3 and 4, for each week.
PAPER_NOISE = {
    "geant-disjoint-mlu": {0: "under 2", 0.1: "2", 0.25: "2.9", 0.35: "3.8 (28)"},
    "gtsce-disjoint-mlu": {0: "about 0.5", 0.1: "0.51", 0.25: "0.56", 0.35: "0.61 (1.4)"},
    "cogentco-disjoint-mlu": {0: "about 0.5", 0.1: "0.54", 0.25: "0.57", 0.35: "0.6 (1.4)"},
}
PAPER_DRIFT = {
    "abilene-ksp8-mlu": (0.7, 0.3, 1.0, 1.5),
    "abilene-disjoint-mlu": (2.1, 2.4, 2.4, 2.0),
    "geant-ksp8-mlu": (1.4, 2.7, 2.9, 3.1),
    "geant-disjoint-mlu": (0.7, 1.6, 2.0, 2.5),
    "abilene-ksp8-flow": (1.6, 2.1, 3.9, 6.2),
    "abilene-disjoint-flow": (1.1, 1.4, 3.1, 5.5),
    "geant-ksp8-flow": (4.9, 4.7, 5.0, 4.8),
    "geant-disjoint-flow": (6.3, 6.8, 6.9, 6.4),
}


def tables(results: Results, origins: dict[str, str]) -> str:
    parts = [
        _table(f"{title}: mean ratio (p99)", "Scheme", _ratios(results, objective))
        for objective, title in OBJECTIVES.items()
    ]
    parts += [
        _table("Forecast error, time, churn and stretch: ksp8, MLU", "Scheme", _details(results)),
        _table("Random link failures: mean ratio", "Set-up", _failures(results)),
        *failure_target(results),
        _table("Noise under MLU: mean gap (p99), in per cent", "Set-up", _noise(results)),
        _table("Drift: mean gap in weeks 1 to 4, in per cent", "Set-up", _drift(results)),
        _table("Stress: each demand times 0.5 to 1.5", "Set-up", _stress(results)),
        _table("Policies", "Policy", ((name, "Origin", origin) for name, origin in origins.items())),
    ]
    return "\n\n".join(filter(None, parts))


def failure_target(results: Results) -> Iterator[str]:
    rows = results.get("geant-ksp8-mlu", {}).get("price", {}).get("failures", [])
    for kind in dict.fromkeys(row["failure"] for row in rows):
        means = {row["scheme"]: row["ratio"]["mean"] for row in rows if row["failure"] == kind}
        own, rival = means["policy_told"], min(means[f"{name}_told"] for name in ("last", "linear", "window"))
        yield (
            f"GEANT ksp8, {kind}: the price model, told, has {own:.4f}, which is "
            f"{'within' if own <= FAILURE_TARGET else 'ABOVE'} the target of {FAILURE_TARGET} and "
            f"{'beats' if own < rival else 'DOES NOT BEAT'} the best told LP, at {rival:.4f}."
        )


def _table(title: str, corner: str, cells: Cells) -> str:
    texts = {(row, column): text for row, column, text in cells}
    if not texts:
        return ""
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*texts, strict=True))
    lines = [[corner, *columns], ["---"] * (len(columns) + 1)]
    lines += [[row, *(texts.get((row, column), "–") for column in columns)] for row in rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _schemes(steps: dict[str, dict[str, Any]], part: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The two models under their own names, and then the rivals."""
    if "rivals" in steps:
        rivals = dict(steps["rivals"][part])
        yield "price", rivals.pop("policy")
        if "mlp" in steps:
            yield "mlp", steps["mlp"][part]["policy"]
        yield from rivals.items()


def _rows(results: Results, scenario: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The set-up, the scheme with a policy named by its model, and the row."""
    for setup, steps in results.items():
        for step, result in steps.items():
            for row in result[scenario]:
                yield setup, row.get("scheme", "policy").replace("policy", "mlp" if step == "mlp" else "price"), row


def _ratios(results: Results, objective: str) -> Cells:
    for setup, steps in results.items():
        if setup.endswith(f"-{objective}"):
            column = setup.removesuffix(f"-{objective}")
            for name, ratio in _schemes(steps, "schemes"):
                yield "times", column, str(ratio["count"])
                yield name, column, f"{ratio['mean']:.3f} ({ratio['p99']:.2f})"


def _details(results: Results) -> Cells:
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "forecast_error": ("error", "{:.2f}".format),
        "decision_s": ("decision, ms", lambda seconds: f"{1e3 * seconds:.2f}"),
        "preparation_s": ("preparation, s", "{:.1f}".format),
        "churn": ("churn", "{:.1%}".format),
        "stretch": ("stretch", "{:.2f}".format),
    }
    for setup, steps in results.items():
        for name, details in _schemes(steps, "details") if setup.endswith("-ksp8-mlu") else ():
            for figure, (heading, spell) in figures.items():
                value = details[figure]
                yield name, f"{setup.partition('-')[0]} {heading}", "–" if value is None else spell(value)


def _failures(results: Results) -> Cells:
    for setup, scheme, row in _rows(results, "failures"):
        label = f"{setup}, {row['failure'].removeprefix('random_')} failed"
        yield label, "samples", str(row["ratio"]["count"])
        yield label, "traffic lost", f"{row['lost_share']:.2%}"
        yield label, scheme.replace("_", " "), f"{row['ratio']['mean']:.3f}"


def _noise(results: Results) -> Cells:
    for setup, steps in results.items():
        label = setup.removesuffix("-mlu")
        for _, scheme, row in _rows({setup: steps}, "noise"):
            ratio = row["ratio"]
            yield f"{label}, {scheme}", "times", str(ratio["count"])
            yield f"{label}, {scheme}", f"α = {row['alpha']:g}", f"{_gap(ratio['mean'])} ({_gap(ratio['p99'])})"
        for alpha, gap in PAPER_NOISE.get(setup, {}).items():
            yield f"{label}, *the paper*", f"α = {alpha:g}", gap


def _drift(results: Results) -> Cells:
    for setup, steps in results.items():
        for model in ("price", "mlp"):
            if weeks := steps.get(f"{model}-drift", {}).get("drift"):
                yield setup, model, ", ".join(_gap(week["ratio"]["mean"]) for week in weeks[:WEEKS])
        if setup in PAPER_DRIFT:
            yield setup, "*the paper*", ", ".join(map(str, PAPER_DRIFT[setup]))


def _stress(results: Results) -> Cells:
    for setup, steps in results.items():
        for model, result in steps.items():
            for worst in result["stress"][:1]:
                yield f"{setup}, {model}", "Worst ratio found", f"{worst['ratio']:.2f}"
                yield f"{setup}, {model}", "On the real demands at that time", f"{worst['ratio_before']:.2f}"


def _gap(ratio: float) -> str:
    return f"{100 * abs(ratio - 1):.1f}"
