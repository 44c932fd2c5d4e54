"""Our readers and path search against the libraries that could replace them, and two LP methods, in CPU seconds.

python benchmarks/libraries.py lp LINKS TUNNELS
python benchmarks/libraries.py gml FOLDER
python benchmarks/libraries.py csv
python benchmarks/libraries.py paths TOPOLOGY
"""

import json
import logging
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import highspy
import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy import sparse
from scipy.sparse.csgraph import yen

from dote.baselines import oblivious
from dote.baselines.interior import highs_model
from dote.core.errors import InputError
from dote.formats.files.sources import Source
from dote.formats.in_memory import read_inputs
from dote.formats.read import read_topology, read_tunnels
from dote.formats.readers.link_list import LAYOUT
from dote.formats.settings import ReadSettings
from dote.formats.tabular.csv_table import read_csv
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology

_OPTIONS = ReadSettings(capacity="10G")
_TIME_LIMIT_S = 120.0
_LINKS = "source,target,capacity\nBern,Genève,1500.5\nGenève,Bern,2500.5\n"
_CSV_FORMS = {
    "plain": _LINKS.encode(),
    "byte-order mark, CRLF": _LINKS.replace("\n", "\r\n").encode("utf-8-sig"),
    "semicolons, decimal commas": _LINKS.replace(",", ";").replace(".", ",").encode(),
    "tabs": _LINKS.replace(",", "\t").encode(),
    "UTF-16": _LINKS.encode("utf-16"),
    "Windows-1252": _LINKS.encode("cp1252"),
    "title": ("Links of January\n\n" + _LINKS).encode(),
    "row of units": _LINKS.replace("capacity\n", "capacity\n,,bit/s\n").encode(),
    "separator ends each row": _LINKS.replace(".5\n", ".5,\n").encode(),
    "row of empty cells": (_LINKS + ",,\n").encode(),
}


def lp(links: str, paths: str) -> dict[str, Any]:
    """Solve the oblivious LP by HiGHS's interior-point method, as dote does, and by its simplex method."""
    tunnels = read_tunnels(paths, read_topology(links, _OPTIONS))
    split, cpu_s = _timed(oblivious.oblivious_split, tunnels)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "solver": "simplex", "time_limit": _TIME_LIMIT_S}.items():
        highs.setOptionValue(name, value)
    highs.passModel(highs_model(oblivious._Layout(tunnels, None).lp(None)))
    simplex_cpu_s = _timed(highs.run)[1]
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return {
        "interior_point": {"cpu_s": cpu_s, "ratio": oblivious.worst_ratio(tunnels, split, "highs")},
        "simplex": {"cpu_s": simplex_cpu_s, "ratio": highs.getObjectiveValue() if is_solved else None},
    }


def gml(folder: str) -> dict[str, Any]:
    """Compare `networkx.read_gml` with our reader: as it is, by id, and by id with `multigraph 1` put in the file."""
    readers = {
        "default": nx.read_gml,
        "by_id": lambda file: nx.read_gml(file, label="id"),
        "by_id_as_multigraph": lambda file: nx.parse_gml(
            file.read_text().replace("graph [", "graph [ multigraph 1", 1), label="id"
        ),
    }
    files, options = sorted(Path(folder).glob("*.gml")), ReadSettings(capacity="10G", node_names="id")
    ours, cpu_s = _timed(lambda: {file: read_topology(str(file), options) for file in files})
    results: dict[str, Any] = {"files": len(files), "dote_cpu_s": cpu_s}
    for name, read in readers.items():
        refused, different, started = {}, [], time.process_time()
        for file in files:
            try:
                theirs = read_inputs(read(file), None, options)[0]
            except nx.NetworkXError as error:
                refused[file.stem] = str(error).splitlines()[0]
                continue
            same_sizes = sorted(theirs.capacity_bps) == sorted(ours[file].capacity_bps)
            if not same_sizes or (name != "default" and theirs.fingerprint != ours[file].fingerprint):
                different.append(file.stem)
        results[name] = {"refused": refused, "different": different, "cpu_s": time.process_time() - started}
    return results


def csv(rows: int = 1_000_000) -> dict[str, Any]:
    """Count the forms of one file that `pyarrow.csv` reads by itself, and time both readers on a long plain file."""
    expected = {("Bern", "Genève"): 1500.5, ("Genève", "Bern"): 2500.5}

    def by_arrow(file: Path) -> dict[Any, Any]:
        return {(row["source"], row["target"]): row["capacity"] for row in pyarrow.csv.read_csv(file).to_pylist()}

    readers = {"dote": lambda file: read_topology(str(file), ReadSettings()).capacities(), "pyarrow": by_arrow}
    failed: dict[str, list[str]] = {name: [] for name in readers}
    with tempfile.TemporaryDirectory() as folder:
        for form, data in _CSV_FORMS.items():
            (file := Path(folder, "links.csv")).write_bytes(data)
            for name, read in readers.items():
                try:
                    is_right = read(file) == expected
                except (InputError, pa.ArrowException, KeyError, UnicodeError):
                    is_right = False
                failed[name] += [] if is_right else [form]
    data = ("source,target,capacity\n" + "".join(f"n{i % 97},n{i % 89},{i}.5\n" for i in range(rows))).encode()
    ours_s = min(_timed(lambda: read_csv(Source("long", data), LAYOUT, _OPTIONS))[1] for _ in range(3))
    arrow_s = min(_timed(lambda: pyarrow.csv.read_csv(pa.BufferReader(data)))[1] for _ in range(3))
    return {"forms": len(_CSV_FORMS), "failed": failed, "rows": rows, "dote_cpu_s": ours_s, "pyarrow_cpu_s": arrow_s}


def paths(file: str, k: int = 8, sample: int = 200) -> dict[str, Any]:
    """Find tunnels for all pairs. The libraries' times are scaled up from a sample of the pairs."""
    topology = read_topology(file, _OPTIONS)
    nodes, links = len(topology.nodes), topology.links
    sampled = np.random.default_rng(0).permutation(topology.pairs)[:sample].tolist()
    graph, matrix = nx.DiGraph(links.tolist()), sparse.csr_array((np.ones(len(links)), tuple(links.T)), (nodes, nodes))
    results: dict[str, Any] = {"nodes": nodes, "pairs": len(topology.pairs)}
    for settings in TunnelSettings(kind="ksp", k=k), TunnelSettings(kind="disjoint"):
        find_tunnels(Topology.from_links({("A", "B"): 1.0}), settings)  # compiles the kernels
        results[f"dote_{settings.kind}_cpu_s"] = _timed(find_tunnels, topology, settings)[1]
    searches = {
        "scipy_ksp": lambda pair: yen(matrix, *pair, k, return_predecessors=True),
        "networkx_ksp": lambda pair: list(islice(nx.shortest_simple_paths(graph, *pair), k)),
        "networkx_disjoint": lambda pair: _greedy_disjoint(graph, *pair),
    }
    for name, search in searches.items():
        results[f"{name}_cpu_s"] = _timed(list, map(search, sampled))[1] * len(topology.pairs) / len(sampled)
    return results


def _greedy_disjoint(graph: nx.DiGraph, source: int, target: int) -> None:
    removed = []
    try:
        while True:
            links = list(nx.utils.pairwise(nx.shortest_path(graph, source, target)))
            links += [link[::-1] for link in links if graph.has_edge(*link[::-1])]
            graph.remove_edges_from(links)
            removed += links
    except nx.NetworkXNoPath:
        graph.add_edges_from(removed)


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    commands = {command.__name__: command for command in (lp, gml, csv, paths)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    print(json.dumps(commands[sys.argv[1]](*sys.argv[2:]), indent=1))
