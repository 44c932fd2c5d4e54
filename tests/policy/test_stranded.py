"""Fallback paths, against NetworkX's shortest paths."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from dote.models.built_in.mlp import MlpSettings
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.routing.scores import score
from dote.routing.settings import DecisionSettings, OperableSettings
from learning import OBJECTIVES, random_tunnels, untrained
from support import both_ways


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_connected_pairs_get_a_shortest_path_and_the_others_stay_unroutable(objective, seed, caplog):
    rng, tunnels = np.random.default_rng(seed), random_tunnels(seed, nodes=7, chords=10).first(1 + seed % 3 // 2)
    policy, topology = untrained(tunnels, objective, MlpSettings(width=8)), tunnels.topology
    if seed % 2:
        policy = replace(policy, decision=DecisionSettings(operable=OperableSettings(weights=8, max_churn=0)))
    failed = [link for link in topology.link_index if link[0] == "n0"] + [("n2", "n3"), ("n4", "n5")]
    left = topology.to_networkx()
    left.remove_edges_from(failed + [link[::-1] for link in failed])
    window_bps = rng.uniform(1e8, 2e8, (4, len(policy.pairs)))
    plain, routing = policy.route(window_bps, failed), policy.route(window_bps, failed, fallback=True)

    assert routing.unroutable == [pair for pair in policy.pairs if not nx.has_path(left, *pair)]
    rows = routing.to_arrow().to_pylist()
    usual, extra = rows[: len(tunnels)], rows[len(tunnels) :]
    assert [(row["split"], row["fallback"]) for row in usual] == [(split, False) for split in plain.split]
    assert [(row["source"], row["target"]) for row in extra] == [p for p in plain.unroutable if nx.has_path(left, *p)]
    assert extra
    for row in extra:
        assert row["path"].split(">") in nx.all_shortest_paths(left, row["source"], row["target"])
        assert (row["split"], row["fallback"]) == (1, True)
        assert row.get("cap_bps", 1e9) > 1e6

    demand_bps = dict(zip(policy.pairs, window_bps[-1], strict=True))
    load_bps, caps_bps, carried_bps = dict.fromkeys(topology.link_index, 0), dict.fromkeys(topology.link_index, 0), 0
    for row in rows:
        flow_bps = min(row["split"] * demand_bps[row["source"], row["target"]], row.get("cap_bps", np.inf))
        carried_bps += flow_bps
        for link in pairwise(row["path"].split(">")):
            load_bps[link] += flow_bps
            caps_bps[link] += row.get("cap_bps", 0)
    assert nx.get_edge_attributes(routing.to_networkx(window_bps[-1]), "load") == pytest.approx(load_bps)
    assert (list(caps_bps.values()) <= link_capacities(topology, failed) * (1 + 1e-9)).all()
    assert score("flow", routing, window_bps[-1]) == pytest.approx(carried_bps)

    for previous in routing, routing.to_arrow():
        again = policy.route(window_bps, failed, previous=previous, fallback=True)
        assert again.to_arrow()["split"].to_pylist() == pytest.approx([row["split"] for row in rows])
        assert policy.route(window_bps, previous=previous).unroutable == []
    assert not caplog.text


@pytest.mark.parametrize(("length", "path"), [("hops", "A>C>B"), ("latency", "A>D>E>B")])
def test_the_path_is_the_shortest_by_the_policys_length(length, path):
    topology = both_ways(["AB", "AC", "CB", "AD", "DE", "EB"])
    topology = topology.with_lengths({"latency": {link: 9.0 if "C" in link else 1.0 for link in topology.link_index}})
    policy = untrained(Tunnels.from_paths(topology, ["AB"], length), "mlu", MlpSettings(width=8))
    routing = policy.route(np.ones((4, 1)), [("A", "B")], fallback=True)
    assert routing.to_arrow()["path"].to_pylist() == ["A>B", path]
