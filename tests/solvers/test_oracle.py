import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.optimize import linprog

from dote.core.errors import InputError
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing, fill_spare_capacity
from dote.routing.scores import score, utilisation
from dote.solvers import generation
from dote.solvers.backend import SolverError
from dote.solvers.direct import DirectLp
from dote.solvers.lp import gurobi_refusal
from dote.solvers.oracle import Oracle
from support import both_ways, figure_2, random_topology, real_data

each_objective = pytest.mark.parametrize("objective", ["mlu", "flow", "concurrent"])


@pytest.fixture(params=["gurobi", "highs"])
def solver(request):
    if request.param == "gurobi" and (reason := gurobi_refusal(1, 1)):
        pytest.skip(reason)
    return request.param


@pytest.fixture(params=["generation", "direct"])
def method(request, monkeypatch):
    """Leave the oracle only one of its two methods."""
    give_up_in(monkeypatch, DirectLp if request.param == "generation" else generation.ColumnGeneration)


def give_up_in(monkeypatch, method):
    def give_up(*_, **__):
        raise SolverError("switched off")

    monkeypatch.setattr(method, "solve", give_up)


def random_case(seed, nodes=8, capacity_spread=4.0):
    tunnels = find_tunnels(random_topology(seed, nodes, nodes, capacity_spread), TunnelSettings(k=4))
    rng = np.random.default_rng(seed)
    demand_bps = rng.lognormal(20, 1, (3, len(tunnels.pairs)))
    return tunnels, demand_bps * (rng.random(demand_bps.shape) > 0.2)


def by_the_definition(tunnels, objective, demand_bps):
    """The paper's LPs, written densely and apart from the product's."""
    serves = (tunnels.pair_of == np.arange(len(tunnels.pairs))[:, None]).astype(float)
    crosses, demand, capacity = tunnels.incidence.T.toarray(), demand_bps / 1e9, tunnels.topology.capacity_bps / 1e9
    if objective == "flow":
        return -1e9 * linprog(-np.ones(len(tunnels)), np.vstack([serves, crosses]), np.append(demand, capacity)).fun
    last = np.append(np.zeros(len(tunnels)), 1)
    if objective == "mlu":
        return linprog(last, np.c_[crosses, -capacity], 0 * capacity, np.c_[serves, 0 * demand], demand).fun
    rows = np.vstack([np.c_[crosses, 0 * capacity], np.c_[-serves, demand], last])
    return -linprog(-last, rows, np.concatenate([capacity, 0 * demand, [1]])).fun


@pytest.mark.parametrize(
    ("objective", "demand", "expected"),
    [
        ("mlu", [5 / 3, 5 / 6], 5 / 6),
        ("mlu", [3, 0], 1.5),
        ("mlu", [0, 0], 0),
        ("flow", [5, 0.5], 2.5),
        ("flow", [5, 5], 3),
        ("flow", [0, 0], 0),
        ("concurrent", [4, 1], 0.5),
        ("concurrent", [1, 1], 1),
        ("concurrent", [0, 0], 1),
    ],
)
def test_figure_2(solver, method, objective, demand, expected):
    oracle, demand = Oracle(figure_2(), objective, solver), np.array(demand)
    assert oracle.optimum(demand) == pytest.approx((expected, expected))
    assert score(objective, oracle.routing(demand), demand) == pytest.approx(expected)


@each_objective
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_routing_enclose_the_true_optimum(solver, method, objective, seed):
    tunnels, demands_bps = random_case(seed)
    oracle, sign = Oracle(tunnels, objective, solver), 1 if objective == "mlu" else -1
    for demand_bps in demands_bps:
        true, (value, bound) = by_the_definition(tunnels, objective, demand_bps), oracle.optimum(demand_bps)
        assert (value, bound) == pytest.approx((true, true), rel=1e-6)
        assert sign * bound <= sign * true + 1e-10 * true <= sign * value + 2e-10 * true
    warm = oracle.routing(demands_bps[0], warm=True)
    assert score(objective, warm, demands_bps[0]) == pytest.approx(oracle.optimum(demands_bps[0]).value, rel=1e-6)
    routing = oracle.routing(demand_bps)
    assert score(objective, routing, demand_bps) == pytest.approx(true, rel=1e-6)
    assert tunnels.pair_sum(routing.split) == pytest.approx(1)
    assert objective == "mlu" or utilisation(routing, 1e3 * demand_bps).max() <= 1 + 1e-12


@each_objective
def test_no_routing_beats_the_bound(objective):
    tunnels, (demand_bps, *_) = random_case(3)
    oracle = Oracle(tunnels, objective)
    noise = np.random.default_rng(0).lognormal(0, np.logspace(-6, 1, 200)[:, None], (200, len(tunnels)))
    best, bound = oracle.routing(demand_bps), oracle.optimum(demand_bps).bound
    if objective == "mlu":
        assert score(objective, Routing.from_weights(tunnels, best.split * noise), demand_bps).min() >= bound
    else:
        rivals = Routing.from_caps(tunnels, fill_spare_capacity(tunnels, best.cap_bps * noise))
        assert score(objective, rivals, demand_bps).max() <= bound * (1 + 1e-12)


@each_objective
@pytest.mark.parametrize("unit", [1e-12, 1e3])
def test_the_unit_and_the_order_of_nodes_change_nothing(solver, method, objective, unit):
    tunnels, (demand_bps, *_) = random_case(4)
    topology = tunnels.topology
    name = dict(zip(topology.nodes, np.random.default_rng(0).permutation(topology.nodes).tolist(), strict=True))
    renamed = Topology.from_links({(name[a], name[b]): bps * unit for (a, b), bps in topology.capacities().items()})
    paths = [[name[node] for node in path.split(">")] for path in tunnels.labels["path"].to_pylist()]
    other = Tunnels.from_paths(renamed, paths)
    demand_of = {(name[a], name[b]): bps for (a, b), bps in zip(topology.named(tunnels.pairs), demand_bps, strict=True)}
    value = Oracle(other, objective, solver).optimum([demand_of[pair] * unit for pair in renamed.named(other.pairs)])[0]
    expected = by_the_definition(tunnels, objective, demand_bps)
    assert value / (unit if objective == "flow" else 1) == pytest.approx(expected, rel=1e-6)


@each_objective
def test_numbers_of_very_different_sizes(solver, method, objective):
    tunnels, _ = random_case(5, nodes=10, capacity_spread=100)
    oracle, rng = Oracle(tunnels, objective, solver), np.random.default_rng(0)
    for largest_bps in 1e3, 1e11, 1e16, 1e12:
        demand_bps = largest_bps * 10 ** rng.uniform(-12, 0, len(tunnels.pairs))
        value, bound = oracle.optimum(demand_bps)
        assert (score(objective, oracle.routing(demand_bps), demand_bps), bound) == pytest.approx(
            (value,) * 2, rel=2e-6, abs=0
        )


@pytest.mark.parametrize(
    ("failed", "mlu", "flow", "concurrent"),
    [(["AD"], 2, 2, 0.5), (["AD", "AC"], 0.75, 1.5, 0), (["AD", "BD", "CD"], 0, 0, 0)],
)
def test_failed_links(solver, method, failed, mlu, flow, concurrent):
    tunnels, demand = figure_2(), np.array([2, 1.5])
    capacity_bps = link_capacities(tunnels.topology, map(tuple, failed))
    for objective, expected in ("mlu", mlu), ("flow", flow), ("concurrent", concurrent):
        oracle = Oracle(tunnels, objective, solver, capacity_bps)
        assert oracle.optimum(demand) == pytest.approx((expected, expected))
        assert score(objective, oracle.routing(demand), demand, capacity_bps) == pytest.approx(expected)


def test_a_pair_that_is_cut_off_matters_only_if_it_has_demand():
    capacity_bps = link_capacities(figure_2().topology, [("A", "D"), ("A", "C")])
    assert Oracle(figure_2(), "concurrent", capacity_bps=capacity_bps).optimum([0, 4]).value == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("objective", "share", "failed", "expected"),
    [
        ("mlu", 0.25, [], 1),
        ("mlu", 0.75, [], 1.5),
        ("mlu", 0.75, [("A", "B")], 2),
        ("concurrent", 1, [], 0.5),
        ("flow", 0.75, [], 1.5),
    ],
)
def test_pinned_traffic_keeps_to_the_shortest_live_tunnel(method, objective, share, failed, expected):
    tunnels, demand = Tunnels.from_paths(both_ways(["AB", "BC", "CA"]), ["ACB", "AB"]), np.array([2.0])
    capacity_bps = link_capacities(tunnels.topology, failed)
    oracle = Oracle(tunnels, objective, capacity_bps=capacity_bps, pinned_share=np.array([share]))
    assert oracle.optimum(demand) == pytest.approx((expected, expected))
    assert score(objective, oracle.routing(demand), demand, capacity_bps) == pytest.approx(expected)


@each_objective
def test_a_routing_does_not_depend_on_earlier_calls(solver, method, objective):
    tunnels, demands_bps = random_case(6, nodes=12)
    used = Oracle(tunnels, objective, solver)
    used.optimum(demands_bps[0])
    used.routing(demands_bps[1])
    fresh = Oracle(tunnels, objective, solver)
    assert np.array_equal(used.routing(demands_bps[2]).split, fresh.routing(demands_bps[2]).split)


def test_traffic_that_meets_no_full_link_takes_its_shortest_tunnel():
    tunnels = Tunnels.from_paths(both_ways(["AB", "BC", "CA", "CD"]), ["ACB", "AB", "BCA", "BA", "CD"])
    assert Oracle(tunnels, "mlu").routing([0.1, 0, 1]).split.tolist() == [0, 1, 0, 1, 1]


@each_objective
def test_an_uncertified_answer_is_never_an_optimum(monkeypatch, objective):
    tunnels, (demand_bps, *_) = random_case(0)
    monkeypatch.setattr(generation, "MOST_ROUNDS", 1)
    expected = by_the_definition(tunnels, objective, demand_bps)
    assert Oracle(tunnels, objective).optimum(demand_bps).value == pytest.approx(expected, rel=1e-6)
    solve = DirectLp.solve
    monkeypatch.setattr(DirectLp, "solve", lambda *args, warm: replace(solve(*args, warm=warm), bound=1e-9))
    with pytest.raises(SolverError, match="too far from its bound"):
        Oracle(tunnels, objective).optimum(demand_bps)


@pytest.mark.parametrize(
    ("demand", "message"), [([1, -1], r"\[1\] is -1"), ([np.nan, 1], "nan"), ([1, np.inf], "inf"), ([1], "shape")]
)
def test_bad_demands_are_refused(demand, message):
    with pytest.raises(InputError, match=message):
        Oracle(figure_2(), "mlu").optimum(demand)


def test_a_pinned_share_above_one_is_refused():
    with pytest.raises(InputError, match="from 0 to 1"):
        Oracle(figure_2(), "mlu", pinned_share=np.array([0, 1.5]))


@cache
def published_case(network, kind):
    def rows(name):
        return list(csv.DictReader(real_data(network, name).read_text().splitlines()))

    topology = Topology.from_links({(r["source"], r["target"]): float(r["capacity"]) for r in rows("links.csv")})
    tunnels = Tunnels.from_paths(topology, (r["path"].split(">") for r in rows(f"tunnels-{kind}.csv")))
    known = [r for r in rows("optima.csv") if r["tunnels"] == kind]
    table = pq.read_table(real_data(network, "demands.parquet"))
    table = table.take(table["time"].to_numpy().searchsorted([np.datetime64(r["time"][:-1]) for r in known]))
    return tunnels, known, np.column_stack([table[">".join(pair)] for pair in topology.named(tunnels.pairs)])


@each_objective
@pytest.mark.parametrize("kind", ["ksp8", "disjoint"])
@pytest.mark.parametrize("network", ["abilene", "geant"])
def test_reference_optima_of_the_real_traces(monkeypatch, solver, network, kind, objective):
    give_up_in(monkeypatch, DirectLp)
    tunnels, known, demands_bps = published_case(network, kind)
    scale = 1 if objective == "mlu" else float(known[0]["scale"])
    oracle = Oracle(tunnels, objective, solver)
    values = [oracle.optimum(demand_bps.astype(float) * scale).value for demand_bps in demands_bps]
    assert values == pytest.approx([float(r[objective.replace("flow", "flow_bps")]) for r in known], rel=1e-6)
