"""Ratios to the optimum on every time of the test quarter, with default settings."""

from benchmarks.workbench import Figures, Workbench, held, markdown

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
_HEADER = ["Trace", "Times", "`last`", "MLP", "Price", "Training, s: MLP / price", "Target", "Holds"]


def mlu(bench: Workbench) -> str:
    rows = []
    for trace, tunnels, mlp_mean, mean, p99 in _MLU:
        scores = _scores(bench, trace, tunnels, "mlu", with_mlp=tunnels == "ksp8")
        price = scores["price"]
        target = f"price ≤ {mean:.3f}" + (f" ({p99})" if p99 else "") + (f"; MLP ≤ {mlp_mean}" if mlp_mean else "")
        is_best = all(price["mean"] <= other["mean"] for other in scores.values())
        is_mlp_near = not mlp_mean or scores["mlp"]["mean"] <= mlp_mean
        verdict = held(price["mean"] <= mean, not p99 or price["p99"] <= p99, is_best, is_mlp_near)
        rows.append([f"{trace}, {tunnels}", *_cells(scores), target, verdict])
    return markdown(_HEADER, rows)


def flows(bench: Workbench) -> str:
    rows = []
    for objective in ("flow", "concurrent"):
        for trace in ("geant", "abilene"):
            scores = _scores(bench, trace, "ksp8", objective, with_mlp=True)
            gap = {name: 1 - summary["mean"] for name, summary in scores.items()}
            most = min(0.75 * gap["last"], gap["mlp"], 0.05 if objective == "flow" else 1)
            rows.append(
                [f"{trace}, {objective}", *_cells(scores), f"price ≥ {1 - most:.3f}", held(gap["price"] <= most)]
            )
    return markdown(_HEADER, rows)


def _scores(bench: Workbench, trace: str, tunnels: str, objective: str, with_mlp: bool) -> dict[str, Figures]:
    scores = {}
    for model in ("price", "mlp") if with_mlp else ("price",):
        trained = bench.policy(trace, tunnels, objective, model)
        schemes = "schemes=[policy,last]" if model == "price" else "schemes=[policy]"
        result = bench.evaluated(f"{trace}-{tunnels}-{objective}-{model}", f"policy={trained['policy']}", schemes)
        scores |= result["schemes"]
        scores[model] = scores.pop("policy") | {"cpu_s": trained["cpu_s"]}
    return scores


def _cells(scores: dict[str, Figures]) -> list[str]:
    ratios = [
        f"{scores[name]['mean']:.4f} ({scores[name]['p99']:.3f})" if name in scores else ""
        for name in ("last", "mlp", "price")
    ]
    seconds = " / ".join(f"{scores[name]['cpu_s']:.0f}" if name in scores else "–" for name in ("mlp", "price"))
    return [f"{scores['price']['count']:,}", *ratios, seconds]
