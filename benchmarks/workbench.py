"""What the benchmarks share: dote's commands, the datasets, and a place for results."""

import io
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.cli.main import main as dote_main
from dote.core.storage import Location
from dote.pipeline.problem import TraceProblem
from dote.pipeline.runtime import Runtime
from dote.workspace.workspace import Workspace

Figures = dict[str, Any]

FLOW_SCALES = {"abilene": 40, "geant": 30}  # the median matrix is then about 1.65 times too large to fit
ZOO = {"gtsce": "GtsCe", "cogentco": "Cogentco", "kdl": "Kdl"}
SEARCHES = {"ksp8": "ksp", "disjoint": "disjoint", "racke": "racke"}
_GRAVITY_MATRICES = {"gtsce": 2016, "cogentco": 2016, "kdl": 288}


def command(*words: str, may_stop: bool = False) -> Figures:
    """The JSON result of a dote command, run in this process. With `may_stop`, bad input gives its error."""
    with redirect_stdout(io.StringIO()) as printed:
        status = dote_main([*words, "--json"])
    if status and not (may_stop and status == 2):
        raise SystemExit(f"dote {' '.join(words)} ended with status {status}")
    return json.loads(printed.getvalue())


def problem_words(data: Path, trace: str, tunnels: str, objective: str) -> list[str]:
    """Tunnel files are used where there are any, since programs break ties differently."""
    file = data / trace / f"tunnels-{tunnels}.csv"
    words = ["tunnels=file", f"tunnels.path={file}"] if file.exists() else [f"tunnels={SEARCHES[tunnels]}"]
    return [*words, f"objective={objective}", f"scale={1 if objective == 'mlu' else FLOW_SCALES[trace]}"]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]) + "\n"


def policy_name(trace: str, tunnels: str, objective: str, model: str, seed: int) -> str:
    return f"{trace}-{tunnels}-{objective}-{model}" + f"-seed{seed}" * bool(seed)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


@dataclass(frozen=True)
class Workbench:
    data: Path
    workspace: Path

    @property
    def runtime(self) -> Runtime:
        """One process, with the workspace's caches."""
        return Workspace.of(self.config("train", "workers=1")).runtime

    def dote(self, name: str, *words: str) -> Figures:
        return command(name, f"workspace={self.workspace}", *words)

    def config(self, name: str, *words: str) -> Any:
        return compose(COMMANDS[name], [f"workspace={self.workspace}", *words])

    def kept(self, name: str, measure: Callable[[], Figures]) -> Figures:
        """Measured once for a workspace, so that an interrupted benchmark goes on where it was."""
        file = self.workspace / "figures" / f"{name}.json"
        if not file.exists():
            print(f"measuring {name}", file=sys.stderr)
            Location.of(file).write(json.dumps(measure(), indent=1).encode())
        return json.loads(file.read_text())

    def making(self, trace: str) -> list[str]:
        """The command that makes a dataset."""
        if trace in ZOO:
            topology = self.data / "zoo" / f"{ZOO[trace]}.graphml"
            words = ["synth", f"topology={topology}", "capacity=10G", f"matrices={_GRAVITY_MATRICES[trace]}"]
        elif trace == "meta":
            folder = self.data / "samples" / "figret-meta-pod-a"
            words = ["ingest", f"topology={folder}", f"demands={folder}"]
        else:
            folder = self.data / trace
            words = ["ingest", f"topology={folder / 'links.csv'}", f"demands={folder / 'demands.parquet'}"]
        return [*words, f"dataset={trace}"]

    def words(self, trace: str, tunnels: str = "ksp8", objective: str = "mlu") -> list[str]:
        self.kept(f"dataset-{trace}", lambda: self.dote(*self.making(trace)))
        return [f"dataset={trace}", *problem_words(self.data, trace, tunnels, objective)]

    def problem(self, *setup: str) -> TraceProblem:
        config = self.config("train", *self.words(*setup))
        return TraceProblem.from_settings(config, Workspace.of(config).dataset(config.dataset), self.runtime.cache)

    def trained(self, name: str, *words: str) -> Figures:
        def train() -> Figures:
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            result = self.dote("train", *words, f"out={self.workspace / 'policies' / name}")
            return result | {"wall_s": time.perf_counter() - wall_s, "cpu_s": time.process_time() - cpu_s}

        return self.kept(f"train-{name}", train)

    def policy(self, trace: str, tunnels: str, objective: str, model: str, seed: int = 0) -> Figures:
        """Trained with default settings."""
        words = *self.words(trace, tunnels, objective), f"model={model}", f"seed={seed}"
        return self.trained(policy_name(trace, tunnels, objective, model, seed), *words)

    def evaluated(self, name: str, *words: str) -> Figures:
        out = self.workspace / "reports" / name
        return self.kept(f"evaluate-{name}", lambda: self.dote("evaluate", *words, "workers=1", f"out={out}"))

    def watched(self, *words: str) -> Figures:
        """A command in a process of its own, with its wall time and the peak memory of it and its children."""
        started, resident, private = time.perf_counter(), 0, 0
        arguments = [sys.executable, "-m", "dote", *words, f"workspace={self.workspace}", "--json"]
        with psutil.Popen(arguments, stdout=subprocess.PIPE) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    sizes = [each.memory_info() for each in (process, *process.children(recursive=True))]
                    resident = max(resident, sum(size.rss for size in sizes))
                    private = max(private, sum(size.rss - size.shared for size in sizes))
                time.sleep(0.05)
            result = json.load(process.stdout)
        peaks = {"resident_gib": resident / 2**30, "private_gib": private / 2**30}
        return {"status": process.returncode, "wall_s": time.perf_counter() - started, **peaks, "result": result}
