"""Figures of `dote.evaluate` in closed loop, against plain loops over `policy.decide`."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import dote
from dote.evaluation.decision_times import DecisionTimes
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings, OperableSettings

LIMITS = OperableSettings(weights=32, max_tunnels=2, max_churn=0.04)
TIMES = np.arange(300, 400)


@pytest.fixture(scope="module")
def data():
    graph = nx.relabel_nodes(nx.complete_graph(3), dict(enumerate("ABC")))
    nx.set_edge_attributes(graph, 1e9, "capacity")
    speeds = np.random.default_rng(0).uniform(0.3, 0.9, (3, 3))
    return dote.ingest(graph, 1e8 * np.exp(2 * np.sin(speeds * np.arange(400)[:, None, None])) * (1 - np.eye(3)))


@pytest.fixture(scope="module")
def free(data):
    return dote.train(data, model="mlp", history=2, training={"steps": 60, "lr": 0.01, "checks": 1, "rated_times": 0})


@pytest.fixture(scope="module")
def policy(free):
    return replace(free, decision=DecisionSettings(operable=LIMITS, screen="off"))


def by_hand(policy, data, times, previous=None):
    """For each time: the routing, and its MLU, stretch, churn and share of pairs rewritten."""
    demands, tunnels, delay, rows = data.trace.take(np.arange(400)), policy.tunnels, policy.decision.delay, {}
    for time in times:
        window = demands[time - delay - 2 : time - delay]
        routing = Routing(tunnels, policy.decide(window[None], previous=previous).split[0])
        sent = routing.split * np.repeat(demands[time], 2)
        moved = np.nan if previous is None else abs(routing.split - previous.split)[::2]  # a pair has two tunnels
        rows[time] = {
            "routing": routing,
            "score": tunnels.link_sum(sent).max() / 1e9,
            "stretch": sent @ tunnels.hops / sent.sum(),
            "churn": (moved * window[-1]).sum() / window[-1].sum(),
            "rewritten": np.nan if previous is None else np.mean(moved > 1e-9),
        }
        previous = routing
    return rows


def scored_times(result, data, scheme="policy"):
    table = result.to_arrow()
    return np.searchsorted(data.trace.times, table["time"].to_numpy())[table["scheme"].to_numpy() == scheme]


def assert_matches(result, rows, times, scheme="policy"):
    assert result.findings.evaluation.measurements[scheme].score == pytest.approx([rows[t]["score"] for t in times])
    for figure in "stretch", "churn", "rewritten":
        assert getattr(result.details[scheme], figure) == pytest.approx(np.nanmean([rows[t][figure] for t in times]))


def test_each_routing_is_the_next_ones_previous(policy, free, data):
    result = dote.evaluate(policy, data, schemes=["policy"])
    assert_matches(result, by_hand(policy, data, TIMES), TIMES)
    assert (result.operable, result.details["policy"].closed_loop) == (LIMITS, True)
    unlimited = dote.evaluate(free, data, schemes=["policy"])
    assert result.details["policy"].churn <= 0.04 < unlimited.details["policy"].churn
    assert result.to_arrow()["optimum"] == unlimited.to_arrow()["optimum"]
    assert (unlimited.operable, unlimited.details["policy"].closed_loop) == (None, False)


def test_sampled_times_are_whole_stretches_with_unscored_decisions_before_each(policy, data):
    result = dote.evaluate(policy, data, schemes=["policy", "equal"], every=3)
    times = np.r_[316:333, 366:383]
    assert scored_times(result, data).tolist() == scored_times(result, data, "equal").tolist() == times.tolist()
    assert result.left_out["not_sampled"] == 66
    assert_matches(result, by_hand(policy, data, np.r_[300:333, 350:383]), times)


def test_a_tight_bound_on_churn_gets_longer_to_catch_up():
    plan = DecisionTimes.in_loop(np.r_[200:210, 900:910], np.arange(1000), max_churn=0.005)
    assert plan.decided.tolist() == np.r_[100:210, 800:910].tolist()


def test_the_loop_starts_from_the_given_routing_and_a_delay_moves_the_window(policy, data):
    even = Routing.from_weights(policy.tunnels, np.ones(12))
    result = dote.evaluate(policy, data, schemes=["policy"], previous=even, delay=2)
    late = replace(policy, decision=replace(policy.decision, delay=2))
    assert_matches(result, by_hand(late, data, TIMES, even), TIMES)
    assert result.delay == 2


def test_keys_override_the_policys_own_one_by_one(policy, data):
    keys = {"operable": {"max_churn": "none", "max_tunnels": 1}, "weights": 8}
    result = dote.evaluate(policy, data, schemes=["policy"], every=25, **keys)
    assert result.operable == OperableSettings(weights=8, max_tunnels=1)
    assert list(result.schemes) == ["policy"]
    assert scored_times(result, data).tolist() == [300, 325, 350, 375]
