"""The paper's evaluation, through dote's own commands. It prints the Markdown tables of docs/results/results.md.

A step's result is kept in the workspace, and the step runs again only if its command or its inputs have changed.
"""

import argparse
import hashlib
import json
import sys
import time
from dataclasses import dataclass, field
from fnmatch import fnmatch
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet

from benchmarks.reproduce_tables import tables
from benchmarks.workbench import SEARCHES, command, problem_words
from dote.core.storage import Location

EVERY = {"abilene": 41, "geant": 11}  # neither divides a day, so all times of day are sampled
DRIFT_EVERY = {"abilene": 5, "geant": 1}  # the mean of one week needs more times than that of the whole test set
ZOO = {"gtsce": "GtsCe", "cogentco": "Cogentco"}
SMOKE_MATRICES = 1200

Result = dict[str, Any]


class Setup(NamedTuple):
    trace: str
    tunnels: str
    objective: str

    def __str__(self) -> str:
        return "-".join(self)


SETUPS = [Setup(*parts) for parts in product(EVERY, SEARCHES, ("mlu", "flow", "concurrent"))]
SETUPS += [Setup(network, "disjoint", "mlu") for network in ZOO]


@dataclass
class Reproduction:
    data: Path
    workspace: Path
    policies: Path | None = None
    workers: int = 1
    smoke: bool = False
    rl_steps: int | None = None
    cpu_s: dict[str, float] = field(default_factory=dict)  # of each step, when it ran
    origins: dict[str, str] = field(default_factory=dict)  # where each policy came from

    def results(self, setup: Setup) -> dict[str, Result]:
        """Every scheme under `rivals`, the scenarios under `price` and `mlp`, and the weeks under `MODEL-drift`."""
        if setup.trace in ZOO:
            every, times = (50, 1) if self.smoke else (6, 16)
            return {"price": self.evaluate(setup, "price", "[policy]", f"every={every}", f"noise.times={times}")}
        every = f"every={15 if self.smoke else EVERY[setup.trace]}"
        rl_steps = 1024 if self.smoke else self.rl_steps
        rivals = [f"rivals.rl_steps={rl_steps}"] if rl_steps and setup.objective == "mlu" else []
        results = {"rivals": self.evaluate(setup, "price", "[all]", every, "scenarios=[drift]", *rivals, step="rivals")}
        scenarios = self.scenarios(setup)
        if scenarios:
            results["price"] = self.evaluate(setup, "price", "[policy,last,linear,window]", every, *scenarios)
        if setup.tunnels == "ksp8" or self.given(setup, "mlp"):
            results["mlp"] = self.evaluate(setup, "mlp", "[policy]", every, "scenarios=[drift]", *scenarios)
        if setup.tunnels != "racke" and setup.objective != "concurrent":  # as in the paper's tables 3 and 4
            words = every if self.smoke else f"every={DRIFT_EVERY[setup.trace]}", "scenarios=[drift]"
            for model in [model for model in ("price", "mlp") if model in results]:
                results[f"{model}-drift"] = self.evaluate(setup, model, "[policy]", *words, step=f"{model}-drift")
        return results

    def scenarios(self, setup: Setup) -> list[str]:
        """The paper fails links under MLU and total flow, and adds noise under MLU."""
        if setup.objective == "concurrent":
            return []
        is_main = setup[1:] == ("ksp8", "mlu")
        cases, times, noisy_times = (3, 2, 8) if self.smoke else (40, 10, 128) if is_main else (20, 3, 96)
        words = ["failures.random=[1,2]", f"failures.cases={cases}", f"failures.times={times}"]
        words += [f"noise.times={noisy_times}"] * (setup.objective == "mlu")
        return words + [f"stress.steps={10 if self.smoke else 60}"] * is_main

    def evaluate(self, setup: Setup, model: str, schemes: str, *words: str, step: str = "") -> Result:
        name, policy = f"{setup}-{step or model}", self.policy(setup, model)
        words = f"policy={policy}", *self.problem(setup), f"schemes={schemes}", *words
        return self.run(name, "evaluate", *words, f"out={self.workspace / 'reports' / name}")

    def given(self, setup: Setup, model: str) -> Path | None:
        folder = self.policies and self.policies / f"{setup}-{model}"
        return folder if folder and folder.is_dir() and not self.smoke else None

    def policy(self, setup: Setup, model: str) -> Path:
        """A price policy is trained on ksp8 only. Other tunnels and the large networks take its parameters."""
        name = f"{setup}-{model}"
        if folder := self.given(setup, model):
            self.origins[name] = "trained beforehand"
            return folder
        if setup.tunnels == "ksp8":
            effort = ["training.steps=5"] * self.smoke
            self.origins[name] = f"trained with {effort[0] if effort else 'the default recipe'}"
        else:
            source = Setup("geant" if setup.trace in ZOO else setup.trace, "ksp8", setup.objective)
            effort = [f"init={self.policy(source, model)}", "training.steps=0", "training.budget_s=5"]
            self.origins[name] = f"carried from {source}-{model}, with no further step"
        out = self.workspace / "policies" / name
        words = *self.problem(setup), f"model={model}", *effort, "training.rated_times=0", "resume=true", f"out={out}"
        self.run(f"{name}-train", "train", *words, "workers=1")
        return out

    def problem(self, setup: Setup) -> list[str]:
        return [f"dataset={self.dataset(setup.trace)}", *problem_words(self.data, *setup)]

    def dataset(self, name: str) -> str:
        if name in ZOO:
            words = f"topology={self.data / 'zoo' / ZOO[name]}.gml", "capacity=10G", "matrices=384"
            self.run(name, "synth", *words, f"dataset={name}")
            return name
        folder = self.data / name
        demands = folder / "demands.parquet"
        if not demands.exists():  # the publisher's own files; GEANT's state no capacities
            self.run(name, "ingest", f"topology={folder}", f"demands={folder}", "capacity=10G", f"dataset={name}")
            return name
        if self.smoke:  # the start of the trace, so that the real test set stays unseen
            whole, demands = demands, self.workspace / f"{name}-start.parquet"
            if not demands.exists():
                pyarrow.parquet.write_table(pyarrow.parquet.read_table(whole).slice(0, SMOKE_MATRICES), demands)
        self.run(name, "ingest", f"topology={folder / 'links.csv'}", f"demands={demands}", f"dataset={name}")
        return name

    def run(self, name: str, verb: str, *words: str) -> Result:
        """In this process, which spares each step the import of PyTorch and MLflow."""
        file, asked = self.workspace / "steps" / f"{name}.json", [verb, *words, *map(_content_hash, words)]
        record = json.loads(file.read_text()) if file.exists() else {}
        if record.get("asked") != asked:
            print(f"[{name}] dote {verb} {' '.join(words)}", file=sys.stderr)
            workers = [f"workers={self.workers}"] * (verb == "evaluate")
            started_s = time.process_time()
            result = command(verb, *words, *workers, f"workspace={self.workspace}")
            record = {"asked": asked, "cpu_s": time.process_time() - started_s, "result": result}
            Location.of(file).write(json.dumps(record).encode())
        self.cpu_s[name] = record["cpu_s"]
        return dict(record["result"])


def _content_hash(word: str) -> str:
    """Of the file or the policy that a key reads."""
    key, _, value = word.partition("=")
    path = Path(value, "policy.json") if key in ("policy", "init") else Path(value)
    is_input = key in ("policy", "init", "topology", "demands", "tunnels.path") and path.is_file()
    return hashlib.sha256(path.read_bytes()).hexdigest() if is_input else ""


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with abilene/, geant/ and zoo/")
    parser.add_argument("--workspace", type=Path, default=Path("dote-workspace/reproduce"))
    parser.add_argument("--policies", type=Path, help="trained policies, named like geant-ksp8-mlu-price")
    parser.add_argument("--only", nargs="+", metavar="PATTERN", help="set-ups such as geant-ksp8-mlu or 'abilene-*'")
    parser.add_argument("--workers", type=int, default=1, help="Ray actors for each evaluation")
    parser.add_argument("--rl-steps", type=int, help="how long rl learns, where its default costs too much")
    parser.add_argument("--smoke", action="store_true", help="try the steps on a little training data")
    asked = parser.parse_args(arguments)
    patterns = asked.only or ["abilene-ksp8-mlu" if asked.smoke else "*"]
    for pattern in patterns:
        if not any(fnmatch(str(setup), pattern) for setup in SETUPS):
            parser.error(f"--only {pattern} matches none of {', '.join(map(str, SETUPS))}")
    setups = [setup for setup in SETUPS if any(fnmatch(str(setup), pattern) for pattern in patterns)]
    traces = {"geant" if name in ZOO else name for name, _, _ in setups}
    inputs = [f"{name}/demands.parquet" if asked.smoke else name for name in sorted(traces)]
    inputs += [f"zoo/{ZOO[name]}.gml" for name, _, _ in setups if name in ZOO]
    for path in [asked.data / name for name in inputs] + [asked.policies] * bool(asked.policies):
        if not path.exists():
            parser.error(f"{path} is missing. datasets/README.md says how to get the data")
    workspace = (asked.workspace / "smoke" if asked.smoke else asked.workspace).resolve()
    workspace.mkdir(parents=True, exist_ok=True)
    policies = asked.policies and asked.policies.resolve()
    work = Reproduction(asked.data.resolve(), workspace, policies, asked.workers, asked.smoke, asked.rl_steps)
    results = {str(setup): work.results(setup) for setup in setups}
    print(tables(results, work.origins))
    print(f"\nThe steps took {sum(work.cpu_s.values()) / 60:.1f} CPU minutes, not counting any actors.")


if __name__ == "__main__":
    main()
