from dataclasses import dataclass, replace

import numpy as np
import pytest

from dote.evaluation.bootstrap import resampled_means
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.retraining import gate
from dote.retraining.drift import MeanRatio, demand_shift
from dote.routing.routing import Routing
from support import both_ways, figure_2, trace_of


def wandering(rng, count=1000, memory=0.9):
    """An AR(1) series of mean 0, with unit innovations."""
    from scipy.signal import lfilter

    return lfilter([1], [1, -memory], rng.normal(size=count + 100))[100:]


def test_the_bootstrap_sees_that_neighbouring_times_are_alike():
    rng = np.random.default_rng(0)
    errors = [resampled_means(wandering(rng), 10).std() for _ in range(50)]
    # The mean of n such values has the deviation 1 / ((1 - memory) √n); independent ones would give 0.073.
    assert np.mean(errors) == pytest.approx(10 / 1000**0.5, rel=0.15)


def test_a_challenger_that_is_no_better_seldom_passes():
    rng = np.random.default_rng(0)
    passes = [gate.mean_check("mlu", 1.2 + 0.01 * wandering(rng), np.full(1000, 1.2), 0, 0.95, 10) for _ in range(300)]
    assert 0.02 < np.mean([check.passed for check in passes]) < 0.12


@pytest.mark.parametrize(("objective", "sign"), [("mlu", 1), ("flow", -1), ("concurrent", -1)])
def test_the_checks_know_which_way_is_better(objective, sign):
    def ratio(gap):
        return 1 + sign * np.broadcast_to(gap, 200)

    def wins(ours):
        return gate.mean_check(objective, ratio(ours), ratio(0.1), 0.005, 0.95, 10).passed

    lucky, spiky = np.where(np.arange(200) < 20, 0, 0.1), np.where(np.arange(200) < 5, 0.3, 0.01)
    assert [wins(gap) for gap in (0.09, 0.099, 0.11, lucky, spiky, np.nan)] == [True, False, False, False, True, False]
    tails = [gate.tail_check(objective, ratio(gap), ratio(0.1), 0).passed for gap in (0.1, spiky, np.nan)]
    assert tails == [True, False, False]
    firsts = [gate.last_check(objective, ratio(gap), ratio(0.1)).passed for gap in (0.1, 0.101, np.nan)]
    assert firsts == [True, False, False]
    assert MeanRatio(1 + sign * 0.3, 0.03).loss_since(MeanRatio(1 + sign * 0.1, 0.04), objective) == pytest.approx(0.1)
    assert MeanRatio(1, 0).loss_since(MeanRatio(1 + sign * 0.1, 0), objective) == 0


@pytest.mark.parametrize(
    ("split", "cap_bps", "failed", "fault"),
    [
        ([0.5, 0.5, 1, 0], [1, 0.5, 1, 0.5], [], None),
        ([1, 0, 0, 0], None, [("B", "D"), ("B", "C")], None),
        ([0.5, 0.4, 1, 0], None, [], "a pair's splits do not sum to 1"),
        ([1.5, -0.5, 1, 0], None, [], "a split or cap is negative or not finite"),
        ([np.nan, 1, 1, 0], None, [], "a split or cap is negative or not finite"),
        ([0.5, 0.5, 1, 0], None, [("A", "D")], "traffic is sent into a failed link"),
        ([0.5, 0.5, 0.5, 0.5], [0.6, 0.6, 0.6, 0.6], [], "the caps overflow a link"),
    ],
)
def test_invalid_routings_are_named(split, cap_bps, failed, fault):
    tunnels = figure_2()
    routing = Routing(tunnels, np.array(split, float), cap_bps and np.array(cap_bps))
    assert gate.routing_fault(routing, link_capacities(tunnels.topology, failed)) == fault


@dataclass
class Fixed:
    tunnels: Tunnels
    weights: list
    objective: str = "mlu"
    history: int = 1

    @property
    def topology(self):
        return self.tunnels.topology

    def decide(self, windows_bps, capacity_bps=None):
        return Routing.from_weights(self.tunnels, np.array(self.weights, float), capacity_bps)


def test_the_failure_check_sees_what_the_whole_network_hides():
    tunnels = Tunnels.from_paths(both_ways(["AD", "AB", "BD", "AC", "CD"]), ["AD", "ABD", "ACD"])
    even, lopsided = Fixed(tunnels, [2, 1, 1]), Fixed(tunnels, [4, 3, 1])  # both have an MLU of 1/2

    def check(challenger, champion):
        return gate.failure_check(challenger, champion, np.ones((1, 2, 1)), [("A", "D")], 0.1)

    assert (check(lopsided, even).passed, check(lopsided, even).figure) == (False, pytest.approx(0.5))  # 3/4 for 1/2
    assert check(even, lopsided).passed
    assert "no tunnel for A>D" in check(replace(even, tunnels=tunnels.first(1), weights=[1]), even).detail


def test_demand_shift_is_the_share_that_moved():
    trace = trace_of(figure_2(), np.array([[3.0, 1], [30, 10], [2, 2]]))
    assert [demand_shift(trace, np.array([0]), np.array([later])) for later in (1, 2)] == [0, 0.25]
