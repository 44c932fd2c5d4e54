"""Every benchmark, as the Markdown tables of docs/results/benchmarks.md, and one of docs/results/results.md."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import installable, operable, quality, size, speed
from benchmarks.capacities import capacities
from benchmarks.decisions import decisions
from benchmarks.reading import reading
from benchmarks.replay import monthly_replay
from benchmarks.scaling import scaling_out
from benchmarks.screening import screening
from benchmarks.workbench import Workbench

PARTS = {
    "headline": quality.headline,
    "mlu": quality.mlu,
    "flows": quality.flows,
    "operable": operable.operable,
    "operable-baselines": operable.all_baselines,
    "operable-networks": operable.other_networks,
    "operable-racke": operable.racke_tunnels,
    "late-data": operable.late_data,
    "screening": screening,
    "capacities": capacities,
    "decisions": decisions,
    "speed": speed.speed,
    "learning-speed": speed.learning_speed,
    "reading": reading,
    "large-network": size.large_network,
    "long-trace": size.long_trace,
    "scaling": scaling_out,
    "replay": monthly_replay,
    "router-limits": installable.router_limits,
    "learned-tunnels": installable.learned_tunnels,
    "failure-training": installable.training_under_failures,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder that docs/results/benchmarks.md describes")
    parser.add_argument("--workspace", type=Path, help="keep results here, and reuse those that it holds")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    asked = parser.parse_args()
    if not Path(asked.data, "geant", "links.csv").is_file():
        parser.error(f"DATA={asked.data} has no geant/links.csv; `make bench-data` fills it (datasets/README.md)")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Workbench(Path(asked.data).resolve(), (asked.workspace or Path(scratch)).resolve())
        for name in asked.only:
            print(f"## {name}\n\n{PARTS[name](bench)}", flush=True)


if __name__ == "__main__":
    main()
