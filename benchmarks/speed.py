"""Speed, each figure beside its baseline. Run it while nothing else does."""

import numpy as np

from benchmarks.oracle_speed import cold_direct_lp, oracle_over_trace
from benchmarks.tunnel_speed import tunnel_speed
from benchmarks.workbench import Figures, Workbench, duration, markdown
from dote.core.arrays import spread
from dote.evaluation.results import TestTimes
from dote.evaluation.scoring import Scorer, scores_at
from dote.pipeline.training import TrainingSetup
from dote.policy.policy import Policy
from dote.training.loop import Trainer

_MLP_RATIO = 1.16
_PATIENCE = 50  # the baseline is stopped after this many times our own time


def speed(bench: Workbench) -> str:
    geant, gtsce = (bench.kept(f"speed-{trace}", lambda trace=trace: _on(bench, trace)) for trace in ("geant", "gtsce"))
    search = bench.kept("speed-search", lambda: tunnel_speed(bench.problem("cogentco", "disjoint").tunnels.topology))
    rows = [
        ("The oracle, a matrix, GEANT ksp8, `auto`", geant["auto_s"], geant["lp_s"]),
        ("The oracle, a matrix, GEANT ksp8, `highs`", geant["highs_s"], geant["lp_s"]),
        ("The oracle, a matrix, GtsCe ksp8, `auto`", gtsce["auto_s"], gtsce["lp_s"]),
        ("The oracle, a matrix, GtsCe ksp8, `highs`", gtsce["highs_s"], gtsce["lp_s"]),
        ("8 shortest paths, all pairs of Cogentco", search["cpu_s"], search["networkx_cpu_s"]),
    ]
    cells = [[name, duration(ours), duration(theirs), f"{theirs / ours:,.1f}×"] for name, ours, theirs in rows]
    return markdown(["", "dote", "Reference", "Speed-up"], cells)


def learning_speed(bench: Workbench) -> str:
    ours = bench.kept("learning-default", lambda: _time_to_ratio(bench, "model=mlp", "training.checks=100"))
    words = "experiment=paper", "training.checks=50"
    paper = bench.kept("learning-paper", lambda: _time_to_ratio(bench, *words, most_s=_PATIENCE * ours["seconds"]))
    ratio = paper["seconds"] / ours["seconds"]
    rows = [
        [name, f"{run['windows']:,}", f"{run['seconds']:.1f}", f"{run['best']:.3f}", "yes" if run["reached"] else "no"]
        for name, run in (("`model=mlp`", ours), ("`experiment=paper`", paper))
    ]
    table = markdown(["Recipe", "Windows", "Training, s", "Best ratio", f"Reached {_MLP_RATIO}"], rows)
    bound = "" if paper["reached"] else "At least "
    return f"{table}\n{bound}{ratio:.0f}× sooner\n"


def _on(bench: Workbench, trace: str) -> Figures:
    problem, is_small = bench.problem(trace), trace == "geant"
    solved = spread(np.arange(len(problem.trace)), 100 if is_small else 6)
    figures = {"lp_s": cold_direct_lp(problem.trace, problem.tunnels, solved)["seconds_per_matrix"]}
    for solver in ("auto", "highs"):
        matrices = len(problem.trace) if is_small else 500
        measured = oracle_over_trace(problem.trace, problem.tunnels, matrices, solver=solver)
        figures[f"{solver}_s"] = measured["seconds_per_matrix"]
    return figures


def _time_to_ratio(bench: Workbench, *words: str, most_s: float = np.inf) -> Figures:
    """Train on the recipe's full schedule until a check finds the ratio reached. Checks are not timed.

    Nothing is chosen here, so no time is held out but the last, and there is nothing to refit on.
    """
    words = *words, "training.validation_share=1e-6", "training.refit=0"
    config = bench.config("train", *bench.words("geant"), *words)
    setup = TrainingSetup.on_dataset(config, bench.problem("geant").dataset, bench.runtime, purpose="benchmark")
    setup.start()
    problem, job = setup.problem, setup.job
    targets = TestTimes.of(problem.trace, job.history, every=4).targets
    optima = problem.solve(targets, bench.runtime).value
    trainer, best = Trainer(job.new_model(), job.inputs), np.inf
    scorer = Scorer(Policy(trainer.model, job.options, setup.lineage(None)), "mlu")
    for state in trainer.run(job.state()):
        best = min(best, (scores_at(scorer, problem.trace, targets) / optima).mean())
        figures = {"windows": state.step * job.inputs.plan.batch_size, "seconds": state.curve[-1]["seconds"]}
        if best <= _MLP_RATIO or figures["seconds"] > most_s:
            break
    return figures | {"best": float(best), "reached": bool(best <= _MLP_RATIO)}
