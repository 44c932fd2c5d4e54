"""What router limits cost, and what learned tunnels and training under failures gain, on GEANT."""

import pyarrow.parquet

from benchmarks.workbench import Workbench, markdown

_FAILURES = "failures.single=true", "failures.times=64"
_SEEDS = {"mlp": 3, "price": 1}  # on GEANT, the MLP's ratio depends much on its seed


def router_limits(bench: Workbench) -> str:
    policy = bench.policy("geant", "ksp8", "mlu", "price")["policy"]
    limits = "weights=64", "max_tunnels=3", "max_churn=0.02"
    result = bench.evaluated("limits", f"policy={policy}", "schemes=[policy]", *limits)
    means = {name: summary["mean"] for name, summary in result["schemes"].items()}
    names = {"policy": "none", "policy_limits": "all three"}
    names |= {f"policy_{limit.partition('=')[0]}": f"`{limit}`" for limit in limits}
    rows = [
        [names[name], f"{mean:.4f}", f"{mean - means['policy']:+.4f}"]
        + [f"{result['details'][name][figure]:.3f}" for figure in ("churn", "stretch")]
        for name, mean in means.items()
    ]
    return markdown(["Limit", "Mean ratio", "Cost", "Churn", "Stretch"], rows)


def learned_tunnels(bench: Workbench) -> str:
    dataset, *_ = bench.words("geant")
    mean_mlu = {}
    for kind in ("ksp", "learned"):
        trained = bench.trained(f"geant-3-{kind}", dataset, f"tunnels={kind}", "tunnels.k=3")
        result = bench.evaluated(f"geant-3-{kind}", f"policy={trained['policy']}", "schemes=[policy]")
        scores = pyarrow.parquet.read_table(result["scores"])
        mean_mlu[kind] = [scores[column].to_numpy().mean() for column in ("score", "optimum")]
    rows = [[f"`tunnels={kind} tunnels.k=3`", *(f"{mean:.5f}" for mean in means)] for kind, means in mean_mlu.items()]
    return markdown(["Tunnels", "Mean MLU, price", "Mean MLU, optimum"], rows)


def training_under_failures(bench: Workbench) -> str:
    rows = []
    for model, seeds in _SEEDS.items():
        for seed in range(seeds):
            plain, hardened = (_under_failures(bench, model, seed, share) for share in (0, 0.5))
            changes = (f"{before:.4f} → {after:.4f}" for before, after in zip(plain, hardened, strict=True))
            rows.append([model, seed, *changes])
    return markdown(["Model", "Seed", "One link down, rescaled", "No failure"], rows)


def _under_failures(bench: Workbench, model: str, seed: int, share: float) -> tuple[float, float]:
    """The mean ratio when rescaled after each single failure, and with none."""
    name = f"failures-{share}-{model}-{seed}"
    if share:
        words = *bench.words("geant"), f"model={model}", f"seed={seed}", f"training.failures={share}"
        trained = bench.trained(name, *words)
    else:
        trained = bench.policy("geant", "ksp8", "mlu", model, seed)
    result = bench.evaluated(name, f"policy={trained['policy']}", "schemes=[policy]", *_FAILURES)
    means = {(row["failure"], row["scheme"]): row["ratio"]["mean"] for row in result["failures"]}
    return means["single", "policy_rescaled"], result["schemes"]["policy"]["mean"]
