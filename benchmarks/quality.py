"""Ratios to the optimum on every time of the test quarter, with default settings."""

import statistics

from benchmarks.workbench import Figures, Workbench, markdown, policy_name
from dote.baselines.catalogue import unsupported_reason
from dote.baselines.kind import STRONGEST

_SEEDS = range(3)
_TRACES = {"geant": "GEANT", "abilene": "Abilene"}
_HEADLINE = {
    "ecmp": "ECMP (`ecmp`)",
    "last": "An LP on the last matrix (`last`)",
    "headroom": "An LP on recent peaks plus a margin (`headroom`)",
    "window": "An LP on all recent matrices (`window`)",
    "mlp": "The paper's MLP, with our recipe",
    "untrained": "The price model with no training",
    "price": "The price model (default)",
}
_OTHERS = [
    ("geant", "disjoint"),
    ("abilene", "disjoint"),
    ("meta", "ksp8"),
    ("gtsce", "disjoint"),
    ("cogentco", "disjoint"),
]
_COLUMNS = ["MLP", "Price", "Training, s: MLP / price"]


def headline(bench: Workbench) -> str:
    """Under MLU on ksp8 tunnels. A model's cell is the mean over its seeds, with their range."""
    runs = [_headline_runs(bench, trace) for trace in _TRACES]
    rows = [["Times", *(f"{_count([one for seeds in each.values() for one in seeds]):,}" for each in runs), "", ""]]
    for name, label in _HEADLINE.items():
        p99s = (f"{statistics.fmean(run['p99'] for run in each[name]):.2f}" for each in runs)
        rows.append([label, *(_mean_and_range([run["mean"] for run in each[name]]) for each in runs), *p99s])
    for name, label in ("mlp", "MLP"), ("price", "price model"):
        seconds = (f"{statistics.fmean(run['cpu_s'] for run in each[name]):.0f}" for each in runs)
        rows.append([f"Seconds to train the {label}", *seconds, "", ""])
    return markdown(["", *_TRACES.values(), *(f"{name}, p99" for name in _TRACES.values())], rows)


def mlu(bench: Workbench) -> str:
    """The set-ups under MLU that the headline leaves out."""
    rows = [
        [f"{trace}, {tunnels}", *_cells(_scores(bench, trace, tunnels, "mlu", with_mlp=tunnels == "ksp8"), "mlu")]
        for trace, tunnels in _OTHERS
    ]
    return markdown(["Trace", "Times", "`last`", "`window`", *_COLUMNS], rows)


def flows(bench: Workbench) -> str:
    rows = [
        [f"{trace}, {objective}", *_cells(_scores(bench, trace, "ksp8", objective, with_mlp=True), objective)]
        for objective in ("flow", "concurrent")
        for trace in _TRACES
    ]
    return markdown(["Trace", "Times", "`last`", "`window` or `headroom`", *_COLUMNS], rows)


def _headline_runs(bench: Workbench, trace: str) -> dict[str, list[Figures]]:
    """Each scheme's summaries: one for each seed of a model."""
    setup = trace, "ksp8", "mlu"
    runs = {model: [_model(bench, *setup, model, seed)[model] for seed in _SEEDS] for model in ("price", "mlp")}
    runs["untrained"] = [_untrained(bench, trace, seed) for seed in _SEEDS]
    baselines = (
        _model(bench, *setup, "price")
        | _baselines(bench, *setup, "window")
        | _baselines(bench, *setup, "headroom", "ecmp")
    )
    return {name: [summary] for name, summary in baselines.items()} | runs


def _scores(bench: Workbench, trace: str, tunnels: str, objective: str, with_mlp: bool) -> dict[str, Figures]:
    setup, strongest = (trace, tunnels, objective), STRONGEST[objective]
    scores = _model(bench, *setup, "price") | (_model(bench, *setup, "mlp") if with_mlp else {})
    if unsupported_reason(strongest, bench.problem(*setup).tunnels, objective):
        return scores
    return scores | _baselines(bench, *setup, strongest)


def _model(bench: Workbench, trace: str, tunnels: str, objective: str, model: str, seed: int = 0) -> dict[str, Figures]:
    """`last` is scored with the first price policy: alone, it would also take times that follow no full window."""
    trained = bench.policy(trace, tunnels, objective, model, seed)
    schemes = "schemes=[policy,last]" if (model, seed) == ("price", 0) else "schemes=[policy]"
    name = policy_name(trace, tunnels, objective, model, seed)
    scores = bench.evaluated(name, f"policy={trained['policy']}", schemes)["schemes"]
    scores[model] = scores.pop("policy") | {"cpu_s": trained["cpu_s"]}
    return scores


def _untrained(bench: Workbench, trace: str, seed: int) -> Figures:
    name = policy_name(trace, "ksp8", "mlu", "untrained", seed)
    trained = bench.trained(name, *bench.words(trace), f"seed={seed}", "training.steps=0", "training.rated_times=0")
    return bench.evaluated(name, f"policy={trained['policy']}", "schemes=[policy]")["schemes"]["policy"]


def _baselines(bench: Workbench, trace: str, tunnels: str, objective: str, *names: str) -> dict[str, Figures]:
    words = *bench.words(trace, tunnels, objective), f"schemes=[{','.join(names)}]"
    return bench.evaluated("-".join([trace, tunnels, objective, *names]), *words)["schemes"]


def _count(summaries: list[Figures]) -> int:
    counts = {summary["count"] for summary in summaries}
    if len(counts) > 1:
        raise SystemExit(f"the schemes of one table were scored on different numbers of times: {sorted(counts)}")
    return counts.pop()


def _mean_and_range(means: list[float]) -> str:
    return f"{statistics.fmean(means):.4f}" + f" ({min(means):.4f}–{max(means):.4f})" * (len(means) > 1)


def _cells(scores: dict[str, Figures], objective: str) -> list[str]:
    ratios = [
        f"{scores[name]['mean']:.4f} ({scores[name]['p99']:.3f})" if name in scores else ""
        for name in ("last", STRONGEST[objective], "mlp", "price")
    ]
    seconds = " / ".join(f"{scores[name]['cpu_s']:.0f}" if name in scores else "–" for name in ("mlp", "price"))
    return [f"{_count(list(scores.values())):,}", *ratios, seconds]
