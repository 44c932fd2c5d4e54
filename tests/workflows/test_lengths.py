"""`length=` from a file through datasets and policies to scores."""

import json

import networkx as nx
import numpy as np
import pytest

import dote as package
from dote.config.common import CommonConfig
from dote.config.registry import RetrainConfig
from dote.core.cache import Cache
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.network.settings import TunnelSettings
from dote.pipeline.runtime import Runtime
from dote.pipeline.tunnels import tunnels_for
from dote.retraining.recipe import challenger_tunnels, inherited
from released import workspace as stored

SMALL = {"model": "mlp", "history": 2, "training": {"steps": 0, "rated_times": 0}}


def triangle(direct_ms=9, matrices=60, **keys):
    """All traffic goes from A to B, whose direct link is slower than the way through C."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([("A", "B", direct_ms), ("A", "C", 1), ("C", "B", 2)], "latency_ms", capacity=10)
    demands = np.zeros((matrices, 3, 3))
    demands[:, 0, 1] = 1 + np.arange(matrices) / 100
    return package.ingest(graph, demands, **keys)


def first_paths(tunnels):
    return [row["path"] for row in tunnels.labels.to_pylist() if (row["source"], row["target"]) == ("A", "B")]


def test_a_stored_policy_keeps_its_length_and_evaluation_follows_it(tmp_path, caplog):
    data = triangle()
    package.train(data, length="latency", pinned={"share": 1}, out=tmp_path, **SMALL)
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 2
    policy = package.load_policy(tmp_path)
    rows = policy.route(np.ones((2, 6))).to_arrow().to_pylist()[:2]
    assert [(row["path"], row["split"]) for row in rows] == [("A>C>B", 1), ("A>B", 0)]
    assert package.evaluate(policy, data, schemes=["policy"]).details["policy"].stretch == pytest.approx(1)
    with pytest.raises(InputError, match="was trained for length=latency, not hops"):
        package.evaluate(policy, data, length="hops")
    assert "goes on using its own" not in caplog.text
    assert package.evaluate(policy, triangle(1), schemes=["policy"]).details["policy"].stretch == pytest.approx(1)
    assert "its links' latency is not the policy's, which goes on using its own" in caplog.text


def test_a_policy_by_hops_stays_in_the_first_format(tmp_path):
    package.train(triangle(), out=tmp_path, **SMALL)
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 1
    assert package.load_policy(tmp_path).to_networkx().edges["A", "B"]["latency_ms"] == 9


def test_stretch_and_shortest_go_by_the_length():
    details = package.evaluate(None, triangle(), length="latency", schemes=["equal", "shortest", "ecmp"]).details
    assert {name: each.stretch for name, each in details.items()} == pytest.approx(
        {"equal": (9 + 3) / 2 / 3, "shortest": 1, "ecmp": 1}
    )


@pytest.mark.parametrize("kind", ["ksp", "disjoint", "racke", "learned", "file"])
def test_every_kind_of_tunnels_is_bounded_and_cached_by_the_lengths_in_use(tmp_path, kind):
    (tmp_path / "tunnels.csv").write_text("source,target,path\nA,B,A>B\nA,B,A>C>B\n")
    path = str(tmp_path / "tunnels.csv") if kind == "file" else None
    options, cache = TunnelSettings(kind=kind, path=path, max_stretch=1.5), Cache()
    asked = [(9, "latency"), (1, "latency"), (9, "hops")]
    found = [tunnels_for(triangle(ms).trace, options, cache, length=length) for ms, length in asked]
    assert list(map(first_paths, found)) == [["A>C>B"], ["A>B"], ["A>B"]]


def test_a_challenger_inherits_the_length_and_takes_the_newest_values(tmp_path):
    champion = package.train(triangle(), length="latency", tunnels={"k": 1}, **SMALL)
    config = inherited(RetrainConfig(name="wan"), champion)
    runtime = Runtime(Location.of(tmp_path), Cache(), 1, CommonConfig().cluster)
    found = [challenger_tunnels(config, champion, triangle(ms).trace, runtime) for ms in (9, 1)]
    assert list(map(first_paths, found)) == [["A>C>B"], ["A>B"]]


def test_ingesting_again_changes_lengths_unless_appends_have_followed(tmp_path, caplog):
    keys = {"workspace": tmp_path, "dataset": "net"}
    versions = [triangle(9, **keys), triangle(9, **keys), triangle(8, **keys)]
    versions += [triangle(7, 70, append=True, **keys), triangle(9, **keys)]
    found = [(each.version, each.to_networkx().edges["A", "B"]["latency_ms"]) for each in versions]
    assert found == [(1, 9), (1, 9), (2, 8), (3, 7), (3, 7)]
    assert "latency changed: A>B, B>A" in caplog.text
    assert "has had appends, and keeps their lengths" in caplog.text


def test_a_released_dataset_gains_lengths_and_its_policies_still_fit(dote, tmp_path):
    folder = stored.unpack(dote.workspace)
    before = dote("inspect", "dataset=net")
    oracle = "oracle", "dataset=net", "length=metric", "every=50", f"out={tmp_path / 'optima.csv'}"
    assert "length=metric needs the metric of every link" in dote.refuses(*oracle)
    policy = package.load_policy(folder / "policies" / "mlp")
    rows = [f"{a},{b},{bps!r},{i + 1}" for i, ((a, b), bps) in enumerate(policy.topology.capacities().items())]
    (tmp_path / "links.csv").write_text("\n".join(["source,target,capacity,igp_metric", *rows]))
    after = dote("ingest", "dataset=net", "append=true", f"topology={tmp_path / 'links.csv'}")
    assert (after["version"], after["fingerprint"]) == (before["version"] + 1, before["fingerprint"])
    metric = {"links": len(rows), "missing": 0, "least": 1, "most": len(rows), "unit": None, "note": None}
    assert (before["lengths"], after["lengths"]) == ({}, {"metric": metric})
    assert dote(*oracle)["solved"] > 0
    again = package.ingest(None, folder / "files" / "second.csv", workspace=folder, dataset="net", append=True)
    assert (again.version, list(again.trace.topology.lengths)) == (after["version"], ["metric"])
    assert package.evaluate(policy, again, schemes=["policy"], every=20).schemes["policy"].mean >= 1
