import numpy as np
import pytest
from scipy.optimize import linprog

from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.routing.limits import churn, stretch
from dote.routing.pinning import pinned, pinned_splits
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.solvers import costed_mlu
from dote.solvers.commodities import Commodities
from dote.solvers.costed_mlu import CostedMlu
from dote.solvers.lp import gurobi_refusal
from dote.solvers.split_costs import SplitCosts
from support import random_topology

WEIGHT = np.array([0.4, 0.7, 1.0])
STRETCH_COST, CHURN_COST = 0.2, 0.4


def least_cost(tunnels, demand_bps, capacity_bps, level, previous, lowest, highest):
    """The variables are the splits, each one's rise above the previous split, and each matrix's MLU."""
    count, matrices, mean_bps = len(tunnels), len(demand_bps), WEIGHT @ demand_bps
    serves, crosses = tunnels.pair_of == np.arange(len(mean_bps))[:, None], tunnels.incidence.T.toarray()
    loads = np.vstack([crosses * demand[tunnels.pair_of] / 1e9 for demand in demand_bps])
    rows = np.block(
        [
            [loads, np.zeros_like(loads), -np.kron(np.eye(matrices), capacity_bps[:, None] / 1e9)],
            [np.eye(count), -np.eye(count), np.zeros((count, matrices))],
        ]
    )
    least_hops = sum(demand * tunnels.hops[own].min() for demand, own in zip(mean_bps, serves, strict=True))
    each_bps = mean_bps[tunnels.pair_of]
    cost = STRETCH_COST * each_bps * tunnels.hops / least_hops, CHURN_COST * each_bps / mean_bps.sum(), WEIGHT / level
    whole = np.c_[serves, np.zeros((len(serves), count + matrices))], np.ones(len(serves))
    bounds = [*zip(lowest, highest, strict=True), *[(0, None)] * (count + matrices)]
    return linprog(np.concatenate(cost), rows, np.append(np.zeros(len(loads)), previous), *whole, bounds).fun


@pytest.mark.parametrize(
    ("seed", "solver", "failed", "pinned_share", "most_tunnels", "groups", "gap"),
    [
        (0, "highs", [], 0, 4, 1000, 1e-7),
        (1, "gurobi", [], 0.3, 4, 1000, 1e-7),
        (2, "highs", [("n1", "n2")], 0, 4, 1000, 1e-7),
        (3, "highs", [], 0.2, 2, 1000, 1e-7),
        (4, "highs", [], 0, 4, 5, 1e-7),
        (5, "highs", [], 0, 4, 1000, 1e-2),
    ],
)
def test_the_least_mlu_plus_costs_is_that_of_the_direct_lp(
    monkeypatch, seed, solver, failed, pinned_share, most_tunnels, groups, gap
):
    if solver == "gurobi" and (reason := gurobi_refusal(1, 1)):
        pytest.skip(reason)
    monkeypatch.setattr(costed_mlu, "_MOST_GROUPS", groups)
    rng, tunnels = np.random.default_rng(seed), find_tunnels(random_topology(seed, 7, 8), TunnelSettings(k=4))
    demand_bps = rng.lognormal(20, 1, (len(WEIGHT), len(tunnels.pairs)))
    capacity_bps, share = link_capacities(tunnels.topology, failed), np.full(len(tunnels.pairs), pinned_share)
    previous = pinned(Routing.from_weights(tunnels, rng.random(len(tunnels)) ** 4), share)
    is_kept = tunnels.ranks(-tunnels.lengths) < most_tunnels

    commodities, mean_bps = Commodities.of(tunnels, capacity_bps, share), WEIGHT @ demand_bps
    costs = SplitCosts.of(commodities, mean_bps, STRETCH_COST, CHURN_COST, previous.split).only_on(is_kept)
    start, offered_bps = costs.staying(np.ones(len(commodities.tunnel))), demand_bps[:, commodities.pair]
    answer = CostedMlu(commodities, solver).solve(offered_bps * commodities.portion, WEIGHT, costs, start, gap)

    first, found = (
        Routing(tunnels, commodities.per_tunnel(shares * commodities.portion[commodities.commodity_of]))
        for shares in (start, answer.shares())
    )
    level = WEIGHT @ score("mlu", first, demand_bps, capacity_bps)
    lowest, highest = pinned_splits(tunnels, share, capacity_bps), 1.0 * (is_kept & tunnels.alive(capacity_bps))
    expected = least_cost(tunnels, demand_bps, capacity_bps, level, previous.split, lowest, highest)
    paid = STRETCH_COST * stretch(found, mean_bps) + CHURN_COST * churn(found, previous, mean_bps)
    assert tunnels.pair_sum(found.split) == pytest.approx(1)
    assert ((lowest - 1e-9 <= found.split) & (found.split <= highest * (1 + 1e-9))).all()
    assert WEIGHT @ score("mlu", found, demand_bps, capacity_bps) / level + paid == pytest.approx(
        expected, abs=gap + 1e-6
    )
    assert answer.value - answer.bound <= gap
