"""What router limits cost, and what learned tunnels and training under failures gain, on GEANT."""

import pyarrow.parquet

from benchmarks.workbench import Workbench, held, markdown

_FAILURES = "failures.single=true", "failures.times=16"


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
    table = markdown(["Limit", "Mean ratio", "Cost", "Churn", "Stretch"], rows)
    return (
        f"{table}\nWeights out of 64 cost at most 0.005: {held(means['policy_weights'] - means['policy'] <= 0.005)}\n"
    )


def learned_tunnels(bench: Workbench) -> str:
    dataset, *_ = bench.words("geant")
    mean_mlu = {}
    for kind in ("ksp", "learned"):
        trained = bench.trained(f"geant-3-{kind}", dataset, f"tunnels={kind}", "tunnels.k=3")
        result = bench.evaluated(f"geant-3-{kind}", f"policy={trained['policy']}", "schemes=[policy]")
        scores = pyarrow.parquet.read_table(result["scores"])
        mean_mlu[kind] = [scores[column].to_numpy().mean() for column in ("score", "optimum")]
    rows = [[f"`tunnels={kind} tunnels.k=3`", *(f"{mean:.5f}" for mean in means)] for kind, means in mean_mlu.items()]
    table = markdown(["Tunnels", "Mean MLU, price", "Mean MLU, optimum"], rows)
    return f"{table}\nThe learned ones do better: {held(mean_mlu['learned'][0] < mean_mlu['ksp'][0])}\n"


def training_under_failures(bench: Workbench) -> str:
    rows = []
    for model in ("mlp", "price"):
        words = *bench.words("geant"), f"model={model}", "training.failures=0.5"
        trainings = {
            "plain": bench.policy("geant", "ksp8", "mlu", model),
            "failures": bench.trained(f"hardened-{model}", *words),
        }
        intact, failed = [], []
        for name, trained in trainings.items():
            result = bench.evaluated(
                f"{name}-{model}", f"policy={trained['policy']}", "schemes=[policy]", "every=4", *_FAILURES
            )
            intact.append(result["schemes"]["policy"]["mean"])
            means = {(row["failure"], row["scheme"]): row["ratio"]["mean"] for row in result["failures"]}
            failed.append(means["single", "policy_rescaled"])
        rows.append(
            [model, *(f"{before:.4f} → {after:.4f}" for before, after in (failed, intact)), held(failed[1] < failed[0])]
        )
    return markdown(["Model", "One link down, rescaled", "No failure", "Lower under failures"], rows)
