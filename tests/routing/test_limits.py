import numpy as np
import pytest

from dote.baselines.equal import Fixed
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.tunnels import Tunnels
from dote.routing.limits import churn, restrict, stretch
from dote.routing.pinning import pinned
from dote.routing.rescale import rescale
from dote.routing.routing import Routing
from dote.routing.settings import RouterLimits
from support import both_ways, figure_2, random_topology

ONE_PAIR = Tunnels.from_paths(both_ways(["AB", "AC", "CB", "AD", "DB"]), ["ACB", "AB", "ADB"])


def routing(*split):
    return Routing(ONE_PAIR, np.array(split, float))


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, [0.55, 0.3, 0.15]),
        ({"weights": 8}, [5 / 8, 2 / 8, 1 / 8]),
        ({"weights": 1}, [1, 0, 0]),
        ({"max_tunnels": 2}, [0.55, 0.45, 0]),  # the smallest joins the one that is less full
        ({"max_tunnels": 2, "weights": 4}, [0.5, 0.5, 0]),
    ],
)
def test_known_restrictions(limits, expected):
    np.testing.assert_allclose(restrict(routing(0.55, 0.3, 0.15), RouterLimits(**limits), np.ones(1)).split, expected)


def test_fewer_tunnels_leave_the_load_on_the_bottlenecks_as_it_was():
    """A's two links each take half. The two largest splits, scaled up, would put 5/7 on one."""
    paths = ["ABZ", "ACZ", "ACDZ", "ACEZ"]
    tunnels = Tunnels.from_paths(both_ways(["AB", "BZ", "AC", "CZ", "CD", "DZ", "CE", "EZ"]), paths)
    fewer = restrict(Routing(tunnels, np.array([0.5, 0.2, 0.15, 0.15])), RouterLimits(max_tunnels=2), np.ones(1))
    assert fewer.split[0] == 0.5
    np.testing.assert_allclose(np.sort(fewer.split), [0, 0, 0.5, 0.5])


@pytest.mark.parametrize("demand_bps", [0.0, 1e-9, 1e15])
def test_one_tunnel_is_left_under_any_demand_and_it_is_the_pinned_one(demand_bps):
    split = pinned(routing(0.9, 0, 0.1), np.array([0.01]))
    one = restrict(split, RouterLimits(max_tunnels=1), np.array([demand_bps]), pinned_share=np.array([0.01]))
    np.testing.assert_allclose(one.split, [0, 1, 0])


def test_churn_and_stretch_weigh_pairs_by_their_traffic():
    before, after = (Routing(figure_2(), np.array(split)) for split in ([1.0, 0, 1, 0], [0.5, 0.5, 1, 0]))
    assert churn(after, before, np.array([3.0, 1])) == pytest.approx(1.5 / 4)
    assert stretch(after, np.array([3.0, 1])) == pytest.approx(5.5 / 4)


def test_a_churn_bound_is_used_up_and_not_exceeded():
    moved = restrict(routing(0, 0, 1), RouterLimits(max_churn=0.25), np.ones(1), previous=routing(1, 0, 0))
    np.testing.assert_allclose(moved.split, [0.75, 0, 0.25], atol=1e-4)
    assert moved.split[2] <= 0.25


def test_traffic_leaves_a_failed_tunnel_whatever_the_churn_bound():
    capacity_bps = link_capacities(ONE_PAIR.topology, [("A", "C")])
    moved = restrict(routing(0, 0.2, 0.8), RouterLimits(max_churn=0), np.ones(1), routing(1, 0, 0), capacity_bps)
    np.testing.assert_allclose(moved.split, [0, 0.2, 0.8])


def test_pinned_traffic_takes_the_shortest_live_tunnel():
    np.testing.assert_allclose(pinned(routing(0.5, 0, 0.5), np.array([0.2])).split, [0.4, 0.2, 0.4])
    capacity_bps = link_capacities(ONE_PAIR.topology, [("A", "B")])
    np.testing.assert_allclose(pinned(routing(0.5, 0, 0.5), np.array([0.2]), capacity_bps).split, [0.6, 0, 0.4])


@pytest.mark.parametrize("seed", range(12))
def test_all_limits_hold_at_once(seed):
    rng = np.random.default_rng(seed)
    tunnels = find_tunnels(random_topology(seed), TunnelSettings())
    demand_bps, share = rng.lognormal(size=len(tunnels.pairs)), np.full(len(tunnels.pairs), 0.15)
    limits = RouterLimits(weights=int(rng.integers(4, 65)), max_tunnels=int(rng.integers(2, 5)), max_churn=0.1)
    old, new = (pinned(Routing.from_caps(tunnels, rng.lognormal(20, 2, len(tunnels))), share) for _ in range(2))
    previous = restrict(old, limits, demand_bps, pinned_share=share)
    result = restrict(new, limits, demand_bps, previous, pinned_share=share)
    weights = result.split * limits.weights
    np.testing.assert_allclose(weights, weights.round(), atol=1e-9)
    np.testing.assert_allclose(tunnels.pair_sum(result.split), 1)
    assert tunnels.pair_sum(result.split > 0).max() <= limits.max_tunnels
    assert 0 < churn(result, previous, demand_bps) <= 0.1
    assert (result.split[tunnels.pair_start[:-1]] >= 0.15 - 1e-9).all()
    assert (tunnels.link_sum(result.cap_bps) <= tunnels.topology.capacity_bps * (1 + 1e-12)).all()


def test_pinned_traffic_moves_whole_under_a_failure_and_a_second_rescale_changes_nothing():
    """0.5 is pinned. The other 0.5 is split 0.05, 0.3 and 0.15, and the first tunnel fails."""
    tunnels = Tunnels.from_paths(both_ways(["AZ", "AB", "BZ", "AC", "CD", "DZ"]), ["AZ", "ABZ", "ACDZ"])
    before, share = Routing(tunnels, np.array([0.55, 0.3, 0.15])), np.array([0.5])
    capacity_bps, expected = link_capacities(tunnels.topology, [("A", "Z")]), [0, 0.5 + 1 / 3, 1 / 6]
    after = rescale(before, capacity_bps, share)
    assert after.split == pytest.approx(expected)
    assert rescale(after, capacity_bps, share).split == pytest.approx(expected)
    fixed = Fixed(tunnels, "mlu", before.split, pinned_share=share)
    assert fixed.decide(np.ones((1, 1, 1)), capacity_bps).split == pytest.approx(expected)
    wanted = Routing(tunnels, np.array([0, 0.5, 0.5]))
    frozen = restrict(wanted, RouterLimits(max_churn=0), np.ones(1), before, capacity_bps, share)
    assert frozen.split[2] <= 1 / 6 + 1e-4
