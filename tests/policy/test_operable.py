"""Policies that carry limits: every routing keeps them, and the costs have the effects that their names say."""

import dataclasses

import numpy as np
import pytest

from dote.models.built_in.mlp import MlpSettings
from dote.models.price.settings import PriceSettings
from dote.network.failures import link_capacities
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.routing.closed_loop import run_closed_loop
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings, OperableSettings
from learning import noisy_trace, random_tunnels, untrained
from support import trace_of

USUAL = {"max_tunnels": 3, "weights": 64, "stretch_cost": 0.03, "churn_cost": 0.07, "rewrite_cost": 0.005}


def limited(policy, **operable):
    return dataclasses.replace(policy, decision=DecisionSettings(operable=OperableSettings(**operable), screen="off"))


def by_pair(routing):
    """Each pair's rows of the table, so that the checks use nothing of ours but that."""
    pairs = {}
    for row in routing.to_arrow().to_pylist():
        nodes = row["path"].split(">")
        pairs.setdefault((row["source"], row["target"]), []).append(
            row | {"links": list(zip(nodes, nodes[1:], strict=False))}  # noqa: RUF007
        )
    return list(pairs.values())


def moved_shares(routing, previous):
    return np.array(
        [
            sum(max(new["split"] - old["split"], 0) for new, old in zip(*rows, strict=True))
            for rows in zip(by_pair(routing), by_pair(previous), strict=True)
        ]
    )


def broken_limit(rows, operable, down, pinned_share):
    """Name the limit that one pair's rows break, or return None."""
    alive = [row for row in rows if not down.intersection(row["links"])]
    used = [row for row in rows if row["split"] != 0]
    shortest = min(alive, key=lambda row: len(row["links"]), default={"split": 1})
    weights = np.array([row["split"] for row in used]) * (operable.weights or 0)
    checks = {
        "dead link": all(row in alive for row in used),
        "sign": all(row["split"] > 0 for row in used),
        "sum": sum(row["split"] for row in rows) == pytest.approx(1 if alive else 0, abs=1e-9),
        "max_tunnels": len(used) <= (operable.max_tunnels or len(rows)),
        "weights": np.allclose(weights, weights.round(), rtol=0, atol=1e-9),
        "pinned": shortest["split"] >= pinned_share - 1e-6,
    }
    return next((name for name, holds in checks.items() if not holds), None)


def random_window(rng, pairs):
    window = 1e8 * rng.lognormal(0, rng.choice([0.3, 3]), pairs) * rng.lognormal(0, rng.choice([0.1, 1]), (4, pairs))
    return window * (rng.random(window.shape) >= rng.choice([0, 0, 0.5, 1])) * rng.choice([1e-9, 1, 1, 1e6])


@pytest.mark.parametrize("seed", range(48))
def test_every_routing_keeps_every_limit_and_uses_no_dead_link(seed):
    rng = np.random.default_rng(seed)
    tunnels = random_tunnels(seed, nodes=int(rng.integers(4, 8)), chords=2, capacity_spread=10)
    objective, options = [
        ("mlu", PriceSettings(rounds=int(rng.choice([1, 12])))),
        ("mlu", PriceSettings(rounds=20)),
        ("mlu", MlpSettings(width=8)),
        (["flow", "concurrent"][seed // 4 % 2], [MlpSettings(width=8), PriceSettings(rounds=3)][seed // 8 % 2]),
    ][seed % 4]
    pinned = rng.choice([0, 0.1, 0.37, 1], len(tunnels.pairs)) * (rng.random() < 0.4)
    choices = {
        "max_tunnels": [None, 1, 2, 3],
        "weights": [None, 1, 10, 64, 1000],
        "max_churn": [None, 0.0, 0.02, 0.2],
        "stretch_cost": [1e-3, 0.03, 5],
        "churn_cost": [0, 0.07, 5],
        "rewrite_cost": [0, 0.005, 5],
    }
    policy = limited(
        untrained(tunnels, objective, options, seed=seed, pinned_share=pinned if pinned.any() else None),
        **{name: values[rng.integers(len(values))] for name, values in choices.items()},
    )
    operable, links, previous = policy.decision.operable, list(tunnels.topology.capacities()), None
    for _ in range(8):
        failed = [links[i] for i in rng.choice(len(links), rng.choice([0, 0, 1, 3]))]
        down = {*failed, *(link[::-1] for link in failed)}
        changed = [link for link in links if link not in down and options.kind == "price" and rng.random() < 0.1]
        capacities = {link: 1e9 * rng.lognormal() for link in changed}
        if rng.random() < 0.25:
            previous = Routing.from_weights(tunnels, rng.random(len(tunnels)) ** 4)
        window = random_window(rng, len(tunnels.pairs))
        routing = policy.route(window, failed, capacities, previous=previous)
        assert {broken_limit(rows, operable, down, pinned[q]) for q, rows in enumerate(by_pair(routing))} == {None}
        if routing.cap_bps is not None:
            loads = dict.fromkeys(links, 0.0)
            for row in (row for rows in by_pair(routing) for row in rows):
                assert row["split"] > 0 or row["cap_bps"] == 0
                loads.update({link: loads[link] + row["cap_bps"] for link in row["links"]})
            limits = tunnels.topology.capacities() | capacities | dict.fromkeys(down, 0)
            assert all(loads[link] <= limits[link] * (1 + 1e-6) for link in links)
        if previous is not None and operable.max_churn is not None:
            must_move = np.array(
                [bool(broken_limit(r, operable, down, pinned[q])) for q, r in enumerate(by_pair(previous))]
            )
            traffic = window[-1] / window[-1].sum() if window[-1].any() else np.full(len(pinned), 1 / len(pinned))
            assert (moved_shares(routing, previous) * traffic)[~must_move].sum() <= operable.max_churn + 1e-9
        previous = routing


@pytest.fixture(scope="module", params=[PriceSettings(), MlpSettings(width=8)], ids=lambda options: options.kind)
def looped(request):
    """Mean figures on drifting traffic, where it pays to move."""
    tunnels = random_tunnels(1, nodes=7, chords=5)
    steps = np.random.default_rng(0).normal(0, 0.15, (80, len(tunnels.pairs)))
    trace, policy = trace_of(tunnels, 1e8 * np.exp(steps.cumsum(axis=0))), untrained(tunnels, "mlu", request.param)
    policy.model.observe(trace, np.arange(4, 60))

    def looped(**changes):
        figures = run_closed_loop(limited(policy, **USUAL | changes), "mlu", trace, np.arange(60, 80))
        return {name: np.nanmean(values) for name, values in vars(figures).items()}

    return looped


@pytest.mark.parametrize(
    ("cost", "figure", "least"),
    [("stretch_cost", "stretch", 1), ("churn_cost", "churn", 0), ("rewrite_cost", "rewritten", 0)],
)
def test_a_higher_cost_buys_less_of_its_figure_with_a_higher_mlu(looped, cost, figure, least):
    none, some, most = (looped(**{cost: value}) for value in (0, 0.3, 100))
    assert none[figure] > some[figure] >= most[figure]
    assert most[figure] == pytest.approx(least, abs=0.01)
    assert none["score"] < most["score"]


def three_paths():
    """A to D through B, C or E, with capacities 1 : 1 : 2. The best splits are in that proportion."""
    capacities = {
        link: bps for node, bps in zip("BCE", (1e9, 1e9, 2e9), strict=True) for link in [("A", node), (node, "D")]
    }
    tunnels = Tunnels.from_paths(Topology.from_links(capacities), ["ABD", "ACD", "AED"])
    return untrained(tunnels, "mlu", PriceSettings()), np.full((4, 1), 1e9)


@pytest.mark.parametrize(("most", "expected"), [(3, [0.25, 0.25, 0.5]), (2, [0, 1 / 3, 2 / 3]), (1, [0, 0, 1])])
def test_the_budget_is_spent_on_the_best_tunnels(most, expected):
    policy, window = three_paths()
    split = limited(policy, **USUAL | {"max_tunnels": most}).route(window).split
    assert sorted(split) == pytest.approx(expected, abs=1.01 / 64)
    assert split[2] == max(split)


def test_a_pair_is_left_alone_unless_the_change_is_worth_it():
    policy, window = three_paths()
    previous = Routing(policy.tunnels, np.array([20, 16, 28]) / 64)  # its MLU is 25% above the least
    for cost, stays in (0.4, True), (0.1, False):
        routing = limited(policy, **USUAL | {"rewrite_cost": cost}).route(window, previous=previous)
        assert np.array_equal(routing.split, previous.split) == stays


@pytest.mark.parametrize("wish", [{"churn_cost": 100, "rewrite_cost": 100}, {"max_churn": 0}])
def test_a_failure_overrides_the_wish_to_stay_put(wish):
    """Rescaling alone would put all of the traffic through C."""
    policy, window = three_paths()
    previous = Routing(policy.tunnels, np.array([48, 16, 0]) / 64)
    routing = limited(policy, **USUAL | wish).route(window, failed=[("A", "B")], previous=previous)
    assert routing.split == pytest.approx([0, 1 / 3, 2 / 3], abs=2 / 64)


def test_new_capacities_move_the_traffic():
    policy, window = three_paths()
    policy = limited(policy, **USUAL)
    routing = policy.route(window, capacities={("A", "E"): 5e8}, previous=policy.route(window))
    assert routing.split == pytest.approx([0.4, 0.4, 0.2], abs=2 / 64)


def test_a_batch_decides_as_its_windows_do_alone():
    tunnels = random_tunnels(2)
    policy, trace = limited(untrained(tunnels, "mlu", PriceSettings()), **USUAL), noisy_trace(tunnels, noise=0.5)
    capacity_bps = link_capacities(tunnels.topology, [("n0", "n1")])
    previous, windows = policy.decide(trace.windows(np.arange(10, 13), 4)), trace.windows(np.arange(20, 23), 4)
    together = policy.decide(windows, capacity_bps, previous)
    for row, window in enumerate(windows):
        alone = policy.decide(window[None], capacity_bps, Routing(tunnels, previous.split[row]))
        np.testing.assert_array_equal(alone.split[0], together.split[row])
