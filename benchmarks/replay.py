"""Abilene, month by month, through `dote ingest` and `dote retrain`: the live policy against never retraining."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet

import dote
from benchmarks.workbench import Workbench, command, markdown
from dote.config.common import CommonConfig
from dote.core.arrays import spread
from dote.evaluation.scoring import Scorer, Summary, ratios, scores_at
from dote.pipeline.problem import TraceProblem
from dote.traffic.windows import routable
from dote.workspace.workspace import Workspace

_EFFORT = "training.budget_s=40", "gate.times=1000"  # there are up to fourteen trainings


def monthly_replay(bench: Workbench) -> str:
    rows = []
    for model in ("price", "mlp"):
        result = bench.kept(
            f"replay-{model}", lambda model=model: replay(bench.data, bench.workspace / "replay", model, _EFFORT)
        )
        for month in result["months"]:
            means = [f"{month[side]['mean']:.4f}" if side in month else "" for side in ("live", "never")]
            gate = " against ".join(f"{mean:.4f}" for mean in month["gate"].values())
            why = ", ".join(month["failed_checks"]) or (month["reason"] if month["decision"] == "stopped" else "")
            rows.append([model, month["month"], *means, month["decision"], gate, why])
        rows.append(
            [model, "**all**", *(f"**{result[f'{side}_mean']:.4f}**" for side in ("live", "never")), "", "", ""]
        )
    header = [
        "Model",
        "Month",
        "Live",
        "Never retrained",
        "Decision at its end",
        "Challenger against incumbent",
        "Failed",
    ]
    return markdown(header, rows)


def replay(
    data: Path, workspace: Path, model: str, overrides: Sequence[str] = (), scored_times: int = 1000
) -> dict[str, Any]:
    """`data` holds abilene/, and `overrides` go to every `retrain`. Two models may share a workspace and its optima.

    A month is routed by the champion that the month before left (`live`), and by the first champion (`never`), on the
    same evenly spaced times. Its `decision` is that of the `retrain` at its end. Totals weigh a month by its length.
    """
    source, name = data / "abilene", f"replay-{model}"
    if (workspace / "datasets" / name).exists():
        raise FileExistsError(f"{workspace} already holds a replay of model={model}")
    workspace.mkdir(parents=True, exist_ok=True)
    table = pyarrow.parquet.read_table(source / "demands.parquet")
    month_of = table["time"].to_numpy().astype("datetime64[M]")
    common = f"dataset={name}", f"workspace={workspace}"
    recipe = f"name={name}", f"model={model}", "tunnels=file", f"tunnels.path={source / 'tunnels-ksp8.csv'}", *overrides
    rows, first, live = [], None, None
    for month in np.unique(month_of):
        delivery = workspace / f"{name}-{month}.parquet"
        pyarrow.parquet.write_table(table.filter(month_of == month), delivery)
        command("ingest", f"topology={source / 'links.csv'}", f"demands={delivery}", "append=true", *common)
        row: dict[str, Any] = {"month": str(month), "live_version": live}
        if first and live:
            row |= _month_ratios(workspace, name, month, {"live": live, "never": first}, scored_times)
        started = time.process_time()
        result = command("retrain", *recipe, *common, may_stop=True)
        row |= {
            "decision": result.get("decision", "stopped"),
            "reason": result.get("reason") or result["error"],
            "triggers": result.get("triggers", []),
            "failed_checks": [check["name"] for check in result.get("checks", []) if not check["passed"]],
            "gate": {scheme: figures["mean"] for scheme, figures in result.get("schemes", {}).items()},
            "retrain_cpu_s": time.process_time() - started,
        }
        live = result.get("champion", live)
        first = first or live
        rows.append(row | {"champion": live})
    scored = [row for row in rows if "live" in row]
    totals = {
        f"{side}_mean": float(
            np.average([row[side]["mean"] for row in scored], weights=[row["times"] for row in scored])
        )
        for side in ("live", "never")
        if scored
    }
    return {"model": model, "months": rows, "promotions": sum(row["decision"] == "promoted" for row in rows), **totals}


def _month_ratios(
    workspace: Path, name: str, month: np.datetime64, versions: dict[str, int], scored_times: int
) -> dict[str, Any]:
    config = CommonConfig(workspace=str(workspace))
    policies = {
        number: dote.load_policy(f"models:/{name}/{number}", workspace=str(workspace))
        for number in {*versions.values()}
    }
    live = policies[versions["live"]]
    problem = TraceProblem.of(Workspace.of(config).dataset(name), live.tunnels, live.objective, live.lineage.scale)
    start = int(np.searchsorted(problem.trace.times, month.astype("datetime64[s]")))
    every = routable(problem.trace, max(policy.history for policy in policies.values()), start)
    targets = spread(every, scored_times)
    optima = problem.solve(targets, Workspace.of(config).runtime).value
    summaries = {
        number: Summary.of(
            live.objective, ratios(scores_at(Scorer(policy, live.objective), problem.trace, targets), optima)
        )
        for number, policy in policies.items()
    }
    return {"times": len(every), **{side: vars(summaries[number]) for side, number in versions.items()}}
