"""Whether GEANT's capacities explain why the paper's MLP has smaller gaps than ours, on FIGRET's copy of GEANT."""

from pathlib import Path

import numpy as np

from benchmarks.workbench import Figures, Workbench, markdown
from dote.baselines.window import WindowLp
from dote.core.arrays import Floats
from dote.evaluation.results import TestTimes
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings
from dote.pipeline.problem import TraceProblem
from dote.routing.scores import score
from dote.traffic.windows import first_test_index
from dote.workspace.workspace import Workspace

_EVEN_BPS = 10e9
_HEADER = ["Capacities", "Tunnels", "Times", "Optimum set by one node's links", "One fixed routing", "`last`", "MLP"]


def capacities(bench: Workbench) -> str:
    rows = []
    for tunnels in ("its own", "ksp8"):
        for kind, label in (("stated", "FIGRET's"), ("even", "10 Gbit/s")):
            name = f"figret-{kind}-{tunnels.split()[-1]}"
            found = bench.kept(
                name, lambda name=name, kind=kind, tunnels=tunnels: _measured(bench, name, kind, tunnels)
            )
            ratios = (f"{found[scheme]:.3f}" for scheme in ("fixed", "last", "mlp"))
            rows.append([label, tunnels, found["times"], f"{found['forced']:.0%}", *ratios])
    return markdown(_HEADER, rows)


def _measured(bench: Workbench, name: str, kind: str, tunnels: str) -> Figures:
    folder = bench.data / "samples" / "figret-geant"
    topology = folder if kind == "stated" else _with_even_capacities(folder, bench.workspace / "figret-even.csv")
    bench.dote("ingest", f"topology={topology}", f"demands={folder}", "interval=15min", f"dataset={name}")
    words = [f"dataset={name}", *([] if tunnels == "ksp8" else ["tunnels=file", f"tunnels.path={folder}/tunnels.txt"])]
    policy = bench.trained(name, *words, "model=mlp")["policy"]
    schemes = bench.evaluated(name, f"policy={policy}", "schemes=[policy,last]")["schemes"]

    config = bench.config("train", *words, "workers=1")
    problem = TraceProblem.from_settings(config, Workspace.of(config).dataset(name), bench.runtime.cache)
    trace, seen = problem.trace, first_test_index(problem.trace)
    times = TestTimes.of(trace, config.history).targets
    demand_bps, optima = trace.take(times), problem.solve(times, bench.runtime).value
    fixed = WindowLp(problem.tunnels, "mlu", "highs", np.ones(seen)).decide(trace.take(np.arange(seen))[None])
    return {
        "times": len(times),
        "forced": np.isclose(_node_bound(problem, demand_bps), optima, rtol=1e-4).mean(),
        "fixed": (score("mlu", fixed, demand_bps) / optima).mean(),
        "last": schemes["last"]["mean"],
        "mlp": schemes["policy"]["mean"],
    }


def _with_even_capacities(folder: Path, file: Path) -> Path:
    links = read_topology(str(folder), ReadSettings()).capacities()
    file.write_text(
        "source,target,capacity\n" + "".join(f"{source},{target},{_EVEN_BPS:.0f}\n" for source, target in links)
    )
    return file


def _node_bound(problem: TraceProblem, demand_bps: Floats) -> Floats:
    """times: the most that any node sends or receives, over the capacity of its links. No routing has a lower MLU."""
    topology = problem.tunnels.topology
    at = np.eye(len(topology.nodes))
    bounds = [
        demand_bps @ at[problem.tunnels.pairs[:, end]] / (topology.capacity_bps @ at[topology.links[:, end]])
        for end in (0, 1)
    ]
    return np.max(bounds, axis=(0, 2))
