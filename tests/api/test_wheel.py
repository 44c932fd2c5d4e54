"""The Python API from an installed wheel."""

import os
import subprocess
import sys

import pytest

from support import ROOT

PROGRAM = """
import os, sys
import networkx as nx, numpy as np, pyarrow as pa
import dote

assert dote.__file__.startswith(os.environ["PYTHONPATH"])
graph = nx.cycle_graph(5)
nx.set_edge_attributes(graph, 10e9, "capacity")
demands_bps = np.random.default_rng(0).uniform(1e8, 1e9, (100, 5, 5))

data = dote.ingest(graph, demands_bps)
policy = dote.train(data, history=4, training={"steps": 5})
result = dote.evaluate(policy, data, schemes=["policy", "ecmp"])
assert 1 <= result.schemes["policy"].mean < 2
assert not os.listdir() and not [name for name in os.listdir(os.environ["TMPDIR"]) if "dote" in name]
policy.save("DIR")
assert dote.load_policy("DIR").history == 4
circuits = pa.table({"Side A": ["A"], "Side Z": ["B"], "Commit Rate": [5]})
assert dote.ingest(circuits, np.ones((1, 2, 2)), preset="netbox").trace.topology.capacity_bps[0] == 5000
assert not {"mlflow", "ray"} & set(sys.modules)
"""


def test_importing_dote_loads_no_library():
    code = "import dote, sys; sys.exit(bool({'numpy', 'pydantic', 'torch', 'networkx'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.cluster
def test_an_installed_wheel_trains_in_an_empty_folder_with_neither_mlflow_nor_ray(tmp_path):
    site, empty, scratch, home = (tmp_path / name for name in ("site", "empty", "scratch", "home"))
    for folder in empty, scratch, home:
        folder.mkdir()
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT], check=True)
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--disable-pip-version-check"
    subprocess.run([*pip, "--target", site, *tmp_path.glob("*.whl")], check=True)
    environment = os.environ | {"PYTHONPATH": str(site), "TMPDIR": str(scratch), "HOME": str(home)}
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=empty, env=environment, check=True)
    assert ([path.name for path in empty.iterdir()], list(home.iterdir())) == (["DIR"], [])
