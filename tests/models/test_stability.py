"""The price model must not diverge, trained or not. On these traces, divergence shows as a ratio of 2 or worse."""

import numpy as np
import pytest
import torch

from dote.baselines.lp import LastMatrixLp
from dote.models.price.settings import PriceSettings
from dote.network.failures import link_capacities
from dote.routing.scores import score
from dote.solvers.oracle import Oracle
from learning import OBJECTIVES, noisy_trace, random_tunnels, ratios_on_test_set, trained, untrained
from support import trace_of


def gap(scheme, trace, tunnels, objective, **state):
    return abs(ratios_on_test_set(scheme, trace, tunnels, objective, **state).mean() - 1)


def bursty(tunnels, seed):
    demand_bps = noisy_trace(tunnels, seed, 200, mlu=1).take(np.arange(200))
    return trace_of(tunnels, demand_bps * np.where(np.random.default_rng(seed).random(demand_bps.shape) < 0.05, 10, 1))


def sparse(tunnels, seed):
    rng, demand_bps = np.random.default_rng(seed), noisy_trace(tunnels, seed, 300, mlu=4).take(np.arange(300))
    active = (rng.random(demand_bps.shape) < 0.7) & (rng.random(demand_bps.shape[1]) < 0.4)
    return trace_of(tunnels, demand_bps * active)


@pytest.mark.parametrize("rounds", [24, 40, 200])
@pytest.mark.parametrize("spread", [1, 100])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_untrained_rounds_settle_near_the_optimum_of_steady_traffic(objective, seed, spread, rounds):
    tunnels = random_tunnels(seed, nodes=8, chords=6, capacity_spread=spread)
    trace, policy = (
        noisy_trace(tunnels, seed, 24, noise=0.01),
        untrained(tunnels, objective, PriceSettings(rounds=rounds)),
    )
    policy.model.observe(trace, np.arange(1, 18))
    assert gap(policy, trace, tunnels, objective) < 0.15


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rounds", [32, 400])
def test_no_setting_that_training_can_reach_makes_the_rounds_oscillate(seed, rounds):
    tunnels = random_tunnels(seed, nodes=8, chords=6, capacity_spread=100)
    trace, policy = noisy_trace(tunnels, seed, 24, noise=0.01), untrained(tunnels, "mlu", PriceSettings(rounds=rounds))
    policy.model.observe(trace, np.arange(1, 18))
    with torch.no_grad():
        policy.model.schedule.knots[[0, 2]] = 100  # the largest step and the most momentum
    assert gap(policy, trace, tunnels, "mlu") < 0.15


@pytest.mark.parametrize(("seed", "rounds"), [(0, 16), (1, 32)])
@pytest.mark.parametrize("traffic", [bursty, sparse])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_training_on_hard_traffic_beats_the_lp_on_the_last_matrix(objective, traffic, seed, rounds):
    tunnels = random_tunnels(seed, capacity_spread=100 if seed else 2)
    trace = traffic(tunnels, seed)
    policy = trained(
        untrained(tunnels, objective, PriceSettings(rounds=rounds), 8, seed=seed), trace, steps=25, batch_size=16
    )
    assert gap(policy, trace, tunnels, objective) < gap(
        LastMatrixLp(tunnels, objective, "highs"), trace, tunnels, objective
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_one_outlier_in_a_window_does_little_harm(objective):
    tunnels = random_tunnels(0)
    trace, policy = noisy_trace(tunnels, noise=0.05), untrained(tunnels, objective, PriceSettings(), history=12)
    policy.model.observe(trace, np.arange(1, 90))
    window_bps, demand_bps = trace.take(np.arange(12)), trace.take(np.array(12))
    usual = score(objective, policy.route(window_bps), demand_bps)
    window_bps[5] *= 11376
    assert score(objective, policy.route(window_bps), demand_bps) == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("change", ["failure", "capacity", "pinned"])
def test_it_routes_around_what_it_is_told_of_without_retraining(objective, change):
    tunnels = random_tunnels(3, nodes=8, chords=8, capacity_spread=2)
    trace, topology = noisy_trace(tunnels, matrices=24, noise=0.01), tunnels.topology
    share = np.full(len(tunnels.pairs), 0.5) if change == "pinned" else None
    loads = tunnels.link_sum(
        Oracle(tunnels, "mlu").routing(trace.take(np.array(0))).split * trace.take(np.array(0))[tunnels.pair_of]
    )
    busiest = topology.named(topology.links)[loads.argmax()]
    changes = {"failure": {"failed": [busiest]}, "capacity": {"capacities": {busiest: 1e8}}, "pinned": {}}
    policy = untrained(tunnels, objective, PriceSettings(), pinned_share=share)
    policy.model.observe(trace, np.arange(1, 18))
    state = {"capacity_bps": link_capacities(topology, **changes[change]), "pinned_share": share}
    assert gap(policy, trace, tunnels, objective, **state) < 0.12
