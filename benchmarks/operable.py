"""`experiment=operable` in closed loop on the test quarter, beside baselines under the same limits."""

import dote
from benchmarks.workbench import Figures, Workbench, markdown
from dote.baselines.catalogue import unsupported_reason
from dote.baselines.kind import BASELINES

_TRACES = {"geant": "GEANT", "abilene": "Abilene"}
_OTHERS = {"meta": "Meta", "gtsce": "GtsCe"}
_HEADER = ["Mean ratio", "p99", "Stretch", "Churn", "Rewritten"]


def operable(bench: Workbench) -> str:
    """The price model, with and without training through the limits, and the two strongest baselines."""
    rows = []
    for trace, name in _TRACES.items():
        free = bench.policy(trace, "ksp8", "mlu", "price")["policy"]
        untaught = bench.evaluated(f"{trace}-limited", f"policy={free}", "experiment=operable", *_only("policy"))
        unlimited = bench.evaluated(f"{trace}-unlimited", f"policy={free}", *_only("policy"))
        runs = {
            "no limits": (unlimited, "policy"),
            "the price model": (_scored(bench, trace, "policy"), "policy"),
            "the same, trained without limits": (untaught, "policy"),
            "`window`": (_scored(bench, trace, "window"), "window"),
            "`last`": (_scored(bench, trace, "last"), "last"),
        }
        rows += [[f"{name}, {label}", *_cells(*run)] for label, run in runs.items()]
    return markdown(["", *_HEADER], rows)


def all_baselines(bench: Workbench) -> str:
    return _against_all(bench, _TRACES)


def other_networks(bench: Workbench) -> str:
    return _against_all(bench, _OTHERS)


def racke_tunnels(bench: Workbench) -> str:
    """GtsCe on Räcke's tunnels, since `smore` brings those and the others lose by their ksp8 tunnels."""
    folder = bench.trained("gtsce-racke-operable", *bench.words("gtsce", "racke"), "experiment=operable")["policy"]
    result = bench.evaluated("gtsce-racke-operable", f"policy={folder}", *_only("policy", "smore"))
    return markdown(["GtsCe, Räcke", *_HEADER], [[f"`{name}`", *_cells(result, name)] for name in result["schemes"]])


def _against_all(bench: Workbench, traces: dict[str, str]) -> str:
    """The policy and every baseline that applies, best first, on the same times."""
    results = {name: [_scored(bench, trace, name) for trace in traces] for name in ["policy", *BASELINES.built_in]}
    counts = [
        {result["schemes"][name]["count"] for name, result in zip(results, column, strict=True) if result}
        for column in zip(*results.values(), strict=True)
    ]
    rows = [["Times", *(f"{count:,}" for [count] in counts)]]
    names = [name for name in results if any(results[name])]
    for name in sorted(names, key=lambda name: next(filter(None, results[name]))["schemes"][name]["mean"]):
        rows.append([f"`{name}`", *(_brief(result, name) for result in results[name])])
    return markdown(["Ratio (stretch, churn)", *traces.values()], rows)


def late_data(bench: Workbench) -> str:
    """GEANT with one interval unseen."""
    words = *bench.words("geant"), "experiment=operable", "delay=1"
    policies = {"`delay=1`": bench.trained("geant-operable-late", *words), "no delay": _trained(bench, "geant")}
    rows = []
    for number, (label, trained) in enumerate(policies.items()):
        result = bench.evaluated(f"geant-late-{number}", f"policy={trained['policy']}", "delay=1", *_only("policy"))
        rows.append([label, *_cells(result, "policy")])
    return markdown(["Trained for", *_HEADER], rows)


def _trained(bench: Workbench, trace: str) -> Figures:
    return bench.trained(f"{trace}-operable", *bench.words(trace), "experiment=operable")


def _only(*schemes: str) -> tuple[str, ...]:
    return f"schemes=[{','.join(schemes)}]", "tradeoff.times=0"


def _scored(bench: Workbench, trace: str, scheme: str) -> Figures:
    """One scheme under the policy's limits, or nothing if the network is too large for it."""
    folder = _trained(bench, trace)["policy"]
    policy = dote.load_policy(folder)
    problem = policy.tunnels, policy.objective, "auto", policy.history, policy.decision.operable
    if scheme != "policy" and unsupported_reason(scheme, *problem):
        return {}
    return bench.evaluated(f"{trace}-operable-{scheme}", f"policy={folder}", *_only(scheme))


def _cells(result: Figures, name: str) -> list[str]:
    ratio, details = result["schemes"][name], result["details"][name]
    moves = f"{details['stretch']:.3f}", f"{details['churn']:.4f}", f"{details['rewritten']:.1%}"
    return [f"{ratio['mean']:.4f}", f"{ratio['p99']:.2f}", *moves]


def _brief(result: Figures, name: str) -> str:
    if not result:
        return ""
    mean, _, stretch, churn, _ = _cells(result, name)
    return f"{mean} ({stretch}, {churn})"
