"""A network of 754 nodes, and a trace ten times GEANT's length."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from benchmarks.workbench import Figures, Workbench, markdown


def large_network(bench: Workbench) -> str:
    words, policy = ["dataset=kdl", "tunnels=disjoint"], bench.workspace / "policies" / "kdl"
    latest, out = bench.workspace / "kdl-latest.parquet", bench.workspace / "kdl"

    def route() -> Figures:
        _write_latest(bench, latest)
        return bench.watched("route", f"policy={policy}", f"demands={latest}", f"out={out}-routing.parquet")

    steps = {
        "synth": lambda: bench.watched(*bench.making("kdl")),
        "train model=mlp": lambda: bench.watched("train", *words, "model=mlp"),
        "train": lambda: bench.watched("train", *words, f"out={policy}"),
        "oracle": lambda: bench.watched("oracle", *words, f"out={out}-optima.csv"),
        "route": route,
    }
    runs = {name: bench.kept(f"kdl-{name}", step) for name, step in steps.items()}
    rows = [
        [
            f"`{name}`",
            run["status"],
            f"{run['wall_s']:.0f}",
            f"{run['resident_gib']:.1f}",
        ]
        for name, run in runs.items()
    ]
    table = markdown(["Command", "Exit status", "Wall time, s", "Peak memory, GiB"], rows)
    validation = runs["train"]["result"].get("validation", float("nan"))
    return f"{table}\nThe policy's validation ratio: {validation:.4f}\n"


def long_trace(bench: Workbench) -> str:
    short, long = (
        bench.kept(f"length-ingest-{times}", partial(_ingest_time, bench, times))
        | bench.kept(f"length-training-{times}", partial(_training_memory, bench, times))
        for times in (1, 10)
    )
    growth = {key: long[key] / short[key] for key in short}
    rows = [
        [name, f"{short[key]:.2f}", f"{long[key]:.2f}", f"{growth[key]:.2f}×"]
        for name, key in [
            ("`ingest`, s", "ingest_s"),
            ("`train model=price`, private GiB", "price_gib"),
            ("`train model=mlp`, private GiB", "mlp_gib"),
        ]
    ]
    return markdown(["", "GEANT", "Ten times as long", "Growth"], rows)


def _ingest_time(bench: Workbench, times: int) -> Figures:
    """In this process, so that imports do not hide the growth."""
    seconds = []
    with _repeated_geant(bench, times) as (files, storage):
        for attempt in range(5):
            started = time.perf_counter()
            bench.dote("ingest", *files, storage, f"dataset=attempt-{attempt}")
            seconds.append(time.perf_counter() - started)
    return {"ingest_s": float(np.median(seconds))}


def _training_memory(bench: Workbench, times: int) -> Figures:
    with _repeated_geant(bench, times) as (files, storage):
        bench.dote("ingest", *files, storage, "dataset=repeated")
        training = "train", storage, "dataset=repeated", "training.steps=60", "training.checks=1"
        runs = {f"{model}_gib": bench.watched(*training, f"model={model}") for model in ("price", "mlp")}
    if any(run["status"] for run in runs.values()):
        raise SystemExit(f"training failed: {runs}")
    return {name: run["private_gib"] for name, run in runs.items()}


@contextmanager
def _repeated_geant(bench: Workbench, times: int) -> Iterator[tuple[list[str], str]]:
    """The keys that name its files, and one for a storage that is deleted afterwards."""
    table = pyarrow.parquet.read_table(bench.data / "geant" / "demands.parquet")
    when = table["time"].to_numpy()
    period = when[-1] - when[0] + np.timedelta64(15, "m")
    copies = [table.set_column(0, "time", pa.array(when + copy * period)) for copy in range(times)]
    with tempfile.TemporaryDirectory() as scratch:
        demands = Path(scratch, "demands.parquet")
        pyarrow.parquet.write_table(pa.concat_tables(copies), demands)
        yield [f"topology={bench.data / 'geant' / 'links.csv'}", f"demands={demands}"], f"storage={scratch}"


def _write_latest(bench: Workbench, path: Path) -> None:
    """The last 12 matrices, as a long table."""
    trace = bench.problem("kdl", "disjoint").trace
    indices, names = np.arange(len(trace) - 12, len(trace)), pa.array(trace.topology.nodes)
    source, target = (names.take(np.tile(ends, len(indices))) for ends in trace.pairs.T)
    times, demand_bps = np.repeat(trace.times[indices], len(trace.pairs)), trace.take(indices, np.float32).ravel()
    pyarrow.parquet.write_table(
        pa.table({"time": times, "source": source, "target": target, "demand": demand_bps}), path
    )
