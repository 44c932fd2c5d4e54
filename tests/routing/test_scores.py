import numpy as np
import pytest

from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing, fill_spare_capacity
from dote.routing.scores import score
from support import both_ways, figure_2

DEMAND = np.array([5 / 3, 5 / 6])


def three_ways():
    return Tunnels.from_paths(both_ways(["AB", "AC", "CB", "AD", "DB"]), ["AB", "ACB", "ADB"])


def test_mlu_of_figure_2():
    tunnels = figure_2()
    assert score("mlu", Routing(tunnels, np.array([0.6, 0.4, 0.6, 0.4])), DEMAND) == pytest.approx(1)
    assert score("mlu", Routing(tunnels, np.array([2, 1, 2, 1]) / 3), DEMAND) == pytest.approx(10 / 9)


def test_a_flow_is_the_lesser_of_its_split_and_its_cap():
    routing = Routing(figure_2(), np.full(4, 0.5), np.array([1, 0.5, 1, 0.25]))
    # A carries 5/6 + 1/2 of its 5/3, and B carries 5/12 + 1/4 of its 5/6.
    assert score("flow", routing, DEMAND) == pytest.approx(2)
    assert score("concurrent", routing, DEMAND) == pytest.approx(0.8)
    assert score("concurrent", routing, np.array([0.1, 0])) == 1


@pytest.mark.parametrize(
    ("before", "failed", "after"),
    [
        ([0.6, 0.3, 0.1], ["AB"], [0, 0.75, 0.25]),
        ([1, 0, 0], ["AB"], [0, 0.5, 0.5]),
        ([0.6, 0.3, 0.1], ["AB", "AC", "DB"], [0, 0, 0]),
    ],
)
def test_proportional_rescaling(before, failed, after):
    tunnels = three_ways()
    routing = Routing(tunnels, np.array(before, float)).after_failure(
        link_capacities(tunnels.topology, map(tuple, failed))
    )
    np.testing.assert_allclose(routing.split, after)
    assert routing.unroutable == ([] if any(after) else [("A", "B")])


def test_traffic_sent_into_a_failed_link_is_never_a_good_score():
    tunnels = three_ways()
    capacity_bps = link_capacities(tunnels.topology, [("A", "B")])
    assert score("mlu", Routing(tunnels, np.array([0.1, 0.5, 0.4])), np.ones(1), capacity_bps) == np.inf


def test_caps_shrink_and_grow_by_their_own_fullest_link():
    tunnels = figure_2()
    np.testing.assert_allclose(Routing.from_caps(tunnels, np.array([0.5, 3, 2, 1])).cap_bps, [0.5, 0.75, 1, 0.25])
    np.testing.assert_allclose(fill_spare_capacity(tunnels, np.array([0.5, 0.3, 0.2, 0.1])), [1, 0.75, 1, 0.25])


def test_after_a_failure_only_the_caps_of_pairs_that_lost_a_tunnel_move():
    tunnels = figure_2()
    routing = Routing(tunnels, np.full(4, 0.5), np.array([1, 0.5, 1, 0.25]))
    assert score("flow", routing.after_failure(tunnels.topology.capacity_bps, DEMAND), DEMAND) == pytest.approx(2)
    # Without its first tunnel, A sends its whole 0.8 on the second. B's tunnels carry 0.3 and 0.1, as before.
    first = tunnels.topology.named(tunnels.topology.links[tunnels.links[:1]])
    routing = Routing(tunnels, routing.split, np.array([1, 0.5, 1, 0.1]))
    after = routing.after_failure(link_capacities(tunnels.topology, first), np.array([0.8, 0.6]))
    np.testing.assert_allclose(after.cap_bps, [0, 0.8, 0.3, 0.1])
