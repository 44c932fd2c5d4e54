import numpy as np
import pytest
from scipy.optimize import linprog

from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.routing.pinning import pinned_splits
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.solvers.commodities import Commodities
from dote.solvers.lp import gurobi_refusal
from dote.solvers.window_flow import WindowFlow
from dote.solvers.window_mlu import WindowMlu
from support import random_topology

WEIGHT = np.array([0.3, 0.5, 0.7, 1.0])


@pytest.fixture(params=["gurobi", "highs"])
def solver(request):
    if request.param == "gurobi" and (reason := gurobi_refusal(1, 1)):
        pytest.skip(reason)
    return request.param


def random_case(seed, capacity_spread, has_failure):
    tunnels = find_tunnels(random_topology(seed, 8, 8, capacity_spread), TunnelSettings(k=4))
    demand_bps = np.random.default_rng(seed).lognormal(20, 1, (len(WEIGHT), len(tunnels.pairs)))
    capacity_bps = link_capacities(tunnels.topology, [("n1", "n2")] * has_failure)
    return tunnels, demand_bps, capacity_bps


def dense(tunnels):
    """pairs × tunnels, and links × tunnels."""
    return 1.0 * (tunnels.pair_of == np.arange(len(tunnels.pairs))[:, None]), tunnels.incidence.T.toarray()


def least_mlus(tunnels, demand_bps, capacity_bps, least_split):
    """The splits, then each matrix's MLU."""
    (serves, crosses), count = dense(tunnels), len(demand_bps)
    loads = np.vstack([crosses * demand[tunnels.pair_of] / 1e9 for demand in demand_bps])
    rows = np.c_[loads, -np.kron(np.eye(count), capacity_bps[:, None] / 1e9)]
    whole = np.c_[serves, np.zeros((len(serves), count))], np.ones(len(serves))
    bounds = [(least, None) for least in (*least_split, *np.zeros(count))]
    return linprog(np.append(np.zeros(len(tunnels)), WEIGHT), rows, np.zeros(len(rows)), *whole, bounds).fun


def most_flow(tunnels, demand_bps, capacity_bps):
    """The caps, then what each pair carries of each matrix."""
    (serves, crosses), carried = dense(tunnels), demand_bps.size
    rows = np.block(
        [[crosses, np.zeros((len(crosses), carried))], [-np.tile(serves, (len(WEIGHT), 1)), np.eye(carried)]]
    )
    cost = np.append(np.zeros(len(tunnels)), -np.repeat(WEIGHT, len(serves)))
    bounds = [(0, None)] * len(tunnels) + [(0, demand) for demand in demand_bps.ravel() / 1e9]
    return -1e9 * linprog(cost, rows, np.append(capacity_bps / 1e9, np.zeros(carried)), bounds=bounds).fun


@pytest.mark.parametrize(
    ("seed", "capacity_spread", "has_failure", "pinned"), [(0, 1, False, 0), (1, 100, False, 0.4), (2, 4, True, 0.2)]
)
@pytest.mark.parametrize("gap", [1e-7, 1e-2])
def test_the_least_sum_of_mlus_is_that_of_the_direct_lp(solver, seed, capacity_spread, has_failure, pinned, gap):
    tunnels, demand_bps, capacity_bps = random_case(seed, capacity_spread, has_failure)
    share = np.full(len(tunnels.pairs), pinned)
    least_split = pinned_splits(tunnels, share, capacity_bps)
    expected = least_mlus(tunnels, demand_bps, capacity_bps, least_split)

    commodities = Commodities.of(tunnels, capacity_bps, share)
    lp, offered_bps = WindowMlu(commodities, solver), demand_bps[:, commodities.pair] * commodities.portion
    answer = lp.solve(offered_bps, WEIGHT, lp.smoothed(offered_bps, WEIGHT), gap)
    split = commodities.per_tunnel(answer.shares() * commodities.portion[commodities.commodity_of])
    assert tunnels.pair_sum(split) == pytest.approx(1)
    assert (split >= least_split - 1e-9).all()
    assert WEIGHT @ score("mlu", Routing(tunnels, split), demand_bps, capacity_bps) == pytest.approx(answer.value)
    assert answer.value == pytest.approx(expected, rel=1.02 * gap + 1e-6)
    assert answer.bound <= expected * (1 + 1e-6)


def test_the_smoothed_start_is_near_the_optimum_without_an_lp():
    tunnels, demand_bps, capacity_bps = random_case(0, 4, has_failure=False)
    commodities = Commodities.of(tunnels, capacity_bps)
    split = commodities.per_tunnel(WindowMlu(commodities, "highs").smoothed(demand_bps, WEIGHT))
    expected = least_mlus(tunnels, demand_bps, capacity_bps, np.zeros(len(tunnels)))
    assert WEIGHT @ score("mlu", Routing(tunnels, split), demand_bps) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("seed", "capacity_spread", "has_failure", "scale"), [(0, 1, False, 1), (1, 100, False, 1e3), (2, 4, True, 0.5)]
)
def test_the_most_flow_is_that_of_the_direct_lp(solver, seed, capacity_spread, has_failure, scale):
    tunnels, demand_bps, capacity_bps = random_case(seed, capacity_spread, has_failure)
    demand_bps *= scale
    commodities = Commodities.of(tunnels, capacity_bps)
    answer = WindowFlow(commodities, solver).solve(demand_bps, WEIGHT, 1e-7)
    cap_bps = commodities.per_tunnel(answer.shares() * demand_bps.max(axis=0)[commodities.commodity_of])
    assert (tunnels.link_sum(cap_bps) <= capacity_bps * (1 + 1e-9)).all()
    carried_bps = WEIGHT @ score("flow", Routing.from_caps(tunnels, cap_bps, capacity_bps), demand_bps)
    expected_bps = most_flow(tunnels, demand_bps, capacity_bps)
    assert (carried_bps, answer.value, answer.bound) == pytest.approx([expected_bps] * 3, rel=1e-6)
