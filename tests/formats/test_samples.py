"""Published files, against the answers that come with them."""

import numpy as np
import pytest
from scipy.optimize import linprog

from dote.core.errors import InputError
from dote.formats.read import read_demands, read_topology, read_tunnels
from dote.formats.settings import ReadSettings
from support import real_data


def read_folder(name, **options):
    path = str(real_data(name))
    topology = read_topology(path, ReadSettings(**options))
    return topology, read_demands(path, topology, ReadSettings(**options))


@pytest.mark.parametrize(
    ("name", "nodes", "links", "count", "interval_s", "gaps"),
    [
        ("abilene", 12, 30, 48096, 300, 4),
        ("geant", 23, 74, 10772, 900, 7),
        ("samples/totem", 23, 74, 56, 900, 1),
        ("samples/zhang", 12, 30, 36, 300, 0),
        ("samples/figret-meta-pod-a", 4, 12, 10000, 300, 0),
    ],
)
def test_sizes(name, nodes, links, count, interval_s, gaps):
    topology, matrices = read_folder(name, capacity="10G")
    assert (len(topology.nodes), len(topology.links), len(matrices.times)) == (nodes, links, count)
    assert (np.diff(matrices.times).astype(np.int64) != interval_s).sum() == gaps


@pytest.mark.parametrize(("name", "total_bps"), [("samples/totem", 1.352483e12), ("samples/zhang", 2.570053e9)])
def test_mean_totals(name, total_bps):
    assert read_folder(name, capacity="10G")[1].demand_bps.sum(axis=1).mean() == pytest.approx(total_bps, rel=1e-6)


@pytest.mark.parametrize(("sample", "whole"), [("samples/totem", "geant"), ("samples/zhang", "abilene")])
def test_samples_match_the_converted_traces_pair_by_pair(sample, whole):
    (ours, part), (theirs, trace) = read_folder(sample, capacity="10G"), read_folder(whole)
    rows = np.searchsorted(trace.times, part.times)
    assert (trace.times[rows] == part.times).all()
    assert (ours.links == theirs.links).all()
    assert (ours.capacity_bps == theirs.capacity_bps).all()
    np.testing.assert_allclose(part.demand_bps, trace.demand_bps[rows], rtol=1e-6, atol=1)


def test_figret_optima():
    topology, matrices = read_folder("samples/figret-geant")
    tunnels = read_tunnels(str(real_data("samples/figret-geant")), topology)
    optima = np.loadtxt(real_data("samples/figret-geant/test/7.opt"))
    assert len(matrices.times) == len(optima)
    sums = np.c_[np.eye(len(tunnels.pairs))[:, tunnels.pair_of], np.zeros(len(tunnels.pairs))]
    for row in 0, 60, -1:
        use = tunnels.incidence.toarray().T * matrices.demand_bps[row, tunnels.pair_of] / topology.capacity_bps[:, None]
        cost = np.r_[np.zeros(len(tunnels)), 1]
        best = linprog(cost, np.c_[use, -np.ones(len(use))], np.zeros(len(use)), sums, np.ones(len(sums)))
        assert best.fun == pytest.approx(optima[row], rel=1e-5)


@pytest.mark.parametrize("name", ["Arn", "Cogentco", "Deltacom", "GtsCe", "Kdl", "Padi", "Uninett2011"])
def test_zoo_is_the_same_from_gml_and_graphml(name):
    paths = [str(real_data("zoo", f"{name}.{suffix}")) for suffix in ("gml", "graphml")]
    gml, graphml = (read_topology(path, ReadSettings(capacity="1G")) for path in paths)
    assert gml.fingerprint == graphml.fingerprint
    with pytest.raises(InputError, match="capacity="):
        read_topology(paths[0], ReadSettings())


@pytest.mark.parametrize(("name", "nodes", "edges"), [("GtsCe", 149, 193), ("Cogentco", 197, 243), ("Kdl", 754, 895)])
def test_zoo_sizes_are_those_of_the_papers_table_4(name, nodes, edges):
    topology = read_topology(str(real_data("zoo", f"{name}.gml")), ReadSettings(capacity="1G"))
    assert (len(topology.nodes), len(topology.links)) == (nodes, 2 * edges)
