"""Ratios to the optimum on every time of the test quarter, with default settings."""

import statistics

from benchmarks.workbench import Figures, Workbench, held, markdown, policy_name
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
# trace, tunnels, the MLP's highest mean, the price model's highest mean and p99
_MLU = [
    ("geant", "ksp8", 1.14, 1.030, 1.25),
    ("abilene", "ksp8", 1.07, 1.038, 1.28),
    ("geant", "disjoint", None, 1.040, None),
    ("abilene", "disjoint", None, 1.028, None),
    ("meta", "ksp8", None, 1.13, None),
    ("gtsce", "disjoint", None, 1.02, None),
    ("cogentco", "disjoint", None, 1.02, None),
]
_COLUMNS = ["MLP", "Price", "Training, s: MLP / price", "Target", "Holds"]


def headline(bench: Workbench) -> str:
    """Under MLU on ksp8 tunnels. A model's cell is the mean over its seeds, with their range."""
    runs = [_headline_runs(bench, trace) for trace in _TRACES]
    rows = [["Times", *(f"{_count([one for seeds in each.values() for one in seeds]):,}" for each in runs), "", ""]]
    for name, label in _HEADLINE.items():
        p99s = (f"{statistics.fmean(run['p99'] for run in each[name]):.2f}" for each in runs)
        rows.append([label, *(_mean_and_range([run["mean"] for run in each[name]]) for each in runs), *p99s])
    return markdown(["", *_TRACES.values(), *(f"{name}, p99" for name in _TRACES.values())], rows)


def mlu(bench: Workbench) -> str:
    rows = []
    for trace, tunnels, mlp_mean, mean, p99 in _MLU:
        scores = _scores(bench, trace, tunnels, "mlu", with_mlp=tunnels == "ksp8")
        price = scores["price"]
        target = f"price ≤ {mean:.3f}" + (f" ({p99})" if p99 else "") + (f"; MLP ≤ {mlp_mean}" if mlp_mean else "")
        is_best = all(price["mean"] <= other["mean"] for other in scores.values())
        is_mlp_near = not mlp_mean or scores["mlp"]["mean"] <= mlp_mean
        verdict = held(price["mean"] <= mean, not p99 or price["p99"] <= p99, is_best, is_mlp_near)
        rows.append([f"{trace}, {tunnels}", *_cells(scores, "mlu"), target, verdict])
    return markdown(["Trace", "Times", "`last`", "`window`", *_COLUMNS], rows)


def flows(bench: Workbench) -> str:
    rows = []
    for objective in ("flow", "concurrent"):
        for trace in _TRACES:
            scores = _scores(bench, trace, "ksp8", objective, with_mlp=True)
            gap = {name: 1 - summary["mean"] for name, summary in scores.items()}
            most = min(0.75 * gap["last"], gap[STRONGEST[objective]], gap["mlp"], 0.05 if objective == "flow" else 1)
            target = f"price ≥ {1 - most:.3f}"
            rows.append([f"{trace}, {objective}", *_cells(scores, objective), target, held(gap["price"] <= most)])
    return markdown(["Trace", "Times", "`last`", "`window` or `headroom`", *_COLUMNS], rows)


def _headline_runs(bench: Workbench, trace: str) -> dict[str, list[Figures]]:
    """Each scheme's summaries: one for each seed of a model."""
    setup = trace, "ksp8", "mlu"
    runs = {model: [_model(bench, *setup, model, seed)[model] for seed in _SEEDS] for model in ("price", "mlp")}
    runs["untrained"] = [_untrained(bench, trace, seed) for seed in _SEEDS]
    rivals = (
        _model(bench, *setup, "price") | _rivals(bench, *setup, "window") | _rivals(bench, *setup, "headroom", "ecmp")
    )
    return {name: [summary] for name, summary in rivals.items()} | runs


def _scores(bench: Workbench, trace: str, tunnels: str, objective: str, with_mlp: bool) -> dict[str, Figures]:
    setup, strongest = (trace, tunnels, objective), STRONGEST[objective]
    scores = _model(bench, *setup, "price") | (_model(bench, *setup, "mlp") if with_mlp else {})
    if unsupported_reason(strongest, bench.problem(*setup).tunnels, objective):
        return scores
    return scores | _rivals(bench, *setup, strongest)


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


def _rivals(bench: Workbench, trace: str, tunnels: str, objective: str, *names: str) -> dict[str, Figures]:
    words = *bench.words(trace, tunnels, objective), f"schemes=[{','.join(names)}]"
    return bench.evaluated("-".join([trace, tunnels, objective, *names]), *words)["schemes"]


def _count(summaries: list[Figures]) -> int:
    counts = {summary["count"] for summary in summaries}
    if len(counts) > 1:
        raise SystemExit(f"the schemes of one table were scored on different numbers of times: {sorted(counts)}")
    return counts.pop()


def _mean_and_range(means: list[float]) -> str:
    return f"{statistics.fmean(means):.3f}" + f" ({min(means):.3f}–{max(means):.3f})" * (len(means) > 1)


def _cells(scores: dict[str, Figures], objective: str) -> list[str]:
    ratios = [
        f"{scores[name]['mean']:.4f} ({scores[name]['p99']:.3f})" if name in scores else ""
        for name in ("last", STRONGEST[objective], "mlp", "price")
    ]
    seconds = " / ".join(f"{scores[name]['cpu_s']:.0f}" if name in scores else "–" for name in ("mlp", "price"))
    return [f"{_count(list(scores.values())):,}", *ratios, seconds]
