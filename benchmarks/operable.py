"""`experiment=operable` in closed loop on the test quarter, beside baselines under the same limits."""

from benchmarks.workbench import Figures, Workbench, markdown

_TRACES = {"geant": "GEANT", "abilene": "Abilene"}
_OTHERS = ("meta", "ksp8"), ("gtsce", "disjoint")
_SAMPLED = {"geant": 8, "abilene": 24}  # every=N for the table of all baselines
_HEADER = ["Mean ratio", "p99", "Stretch", "Churn", "Rewritten"]


def operable(bench: Workbench) -> str:
    """The price model, with and without training through the limits, and the two strongest baselines."""
    rows = []
    for trace, name in _TRACES.items():
        scored = _scored(bench, trace, "ksp8", "policy", "window", "last")
        free = bench.policy(trace, "ksp8", "mlu", "price")["policy"]
        untaught = bench.evaluated(f"{trace}-limited", f"policy={free}", "experiment=operable", *_only("policy"))
        unlimited = bench.evaluated(f"{trace}-unlimited", f"policy={free}", *_only("policy"))
        runs = {
            "no limits": (unlimited, "policy"),
            "the price model": (scored, "policy"),
            "the same, trained without limits": (untaught, "policy"),
            "`window`": (scored, "window"),
            "`last`": (scored, "last"),
        }
        rows += [[f"{name}, {label}", *_cells(*run)] for label, run in runs.items()]
    return markdown(["", *_HEADER], rows)


def all_baselines(bench: Workbench) -> str:
    """Every baseline that applies, on whole stretches of the test quarter, since some take long to decide."""
    results = [_scored(bench, trace, "ksp8", "all", every=every) for trace, every in _SAMPLED.items()]
    names = sorted(results[0]["schemes"], key=lambda name: results[0]["schemes"][name]["mean"])
    rows = [["Times", *(f"{result['schemes']['policy']['count']:,}" for result in results)]]
    rows += [[f"`{name}`", *(_brief(result, name) for result in results)] for name in names]
    return markdown(["Ratio (stretch, churn)", *_TRACES.values()], rows)


def other_networks(bench: Workbench) -> str:
    rows = []
    for trace, tunnels in _OTHERS:
        result = _scored(bench, trace, tunnels, "policy", "last", "auto")
        rows += [[f"{trace}, {tunnels}, `{name}`", *_cells(result, name)] for name in result["schemes"]]
    return markdown(["", *_HEADER], rows)


def late_data(bench: Workbench) -> str:
    """GEANT with one interval unseen."""
    words = *bench.words("geant"), "experiment=operable", "delay=1"
    policies = {"`delay=1`": bench.trained("geant-operable-late", *words), "no delay": _trained(bench, "geant", "ksp8")}
    rows = []
    for number, (label, trained) in enumerate(policies.items()):
        result = bench.evaluated(f"geant-late-{number}", f"policy={trained['policy']}", "delay=1", *_only("policy"))
        rows.append([label, *_cells(result, "policy")])
    return markdown(["Trained for", *_HEADER], rows)


def _trained(bench: Workbench, trace: str, tunnels: str) -> Figures:
    return bench.trained(f"{trace}-operable", *bench.words(trace, tunnels), "experiment=operable")


def _only(*schemes: str) -> tuple[str, ...]:
    return f"schemes=[{','.join(schemes)}]", "tradeoff.times=0"


def _scored(bench: Workbench, trace: str, tunnels: str, *schemes: str, every: int = 1) -> Figures:
    words = f"policy={_trained(bench, trace, tunnels)['policy']}", f"every={every}", *_only(*schemes)
    return bench.evaluated("-".join([trace, "operable", *schemes]), *words)


def _cells(result: Figures, name: str) -> list[str]:
    ratio, details = result["schemes"][name], result["details"][name]
    moves = f"{details['stretch']:.3f}", f"{details['churn']:.4f}", f"{details['rewritten']:.1%}"
    return [f"{ratio['mean']:.4f}", f"{ratio['p99']:.2f}", *moves]


def _brief(result: Figures, name: str) -> str:
    if name not in result["schemes"]:
        return ""
    mean, _, stretch, churn, _ = _cells(result, name)
    return f"{mean} ({stretch}, {churn})"
