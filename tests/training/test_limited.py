"""Training through a policy's limits, and for late data."""

import dataclasses
import json

import networkx
import numpy as np
import pytest

import dote
from dote.models.built_in.mlp import MlpSettings
from dote.models.price.settings import PriceSettings
from dote.routing.settings import DecisionSettings, OperableSettings
from dote.traffic.windows import TimeSplit, runs_up_to, stretches
from dote.training.loop import Trainer
from dote.training.state import TrainingState, snapshot
from learning import noisy_trace, random_tunnels, trainer_for, untrained

COSTS = OperableSettings(max_tunnels=2, weights=16, stretch_cost=0.05, churn_cost=0.1, rewrite_cost=0.02)


def trainer_under(policy, trace, decision, run_length=1, **changes):
    plain = trainer_for(policy, trace, **changes).inputs
    split = TimeSplit.of(trace, policy.history + decision.delay, plain.recipe.validation_share)
    plan = dataclasses.replace(plain.plan, run_length=run_length)
    return Trainer(policy.model, dataclasses.replace(plain, split=split, plan=plan, decision=decision))


def test_runs_stop_at_gaps():
    targets = np.array([4, 5, 6, 7, 20, 21, 22])
    runs = runs_up_to(np.array([4, 7, 21, 22]), 3, targets)
    assert runs.tolist() == [[4, 4, 4], [5, 6, 7], [20, 20, 21], [20, 21, 22]]


def test_stretches_are_whole_and_evenly_spread():
    assert stretches(np.arange(100, 200), 6, 3).tolist() == [123, 124, 125, 173, 174, 175]
    assert stretches(np.arange(5), 9).tolist() == [0, 1, 2, 3, 4]
    assert not len(stretches(np.arange(5), 0))


@pytest.mark.parametrize("options", [PriceSettings(rounds=10), MlpSettings(width=8)], ids=["price", "mlp"])
def test_the_validation_loss_is_that_of_the_policy_in_closed_loop(options):
    tunnels, decision = random_tunnels(0), DecisionSettings(operable=COSTS, screen="off", delay=2)
    trace, policy = noisy_trace(tunnels, noise=0.4), untrained(tunnels, "mlu", options)
    trainer = trainer_under(policy, trace, decision, steps=0)
    (state,) = trainer.run(TrainingState(snapshot(policy.model.state_dict())))

    policy, previous, losses = dataclasses.replace(policy, decision=decision), None, []
    for time in trainer.inputs.split.validation:
        routing = policy.route(trace.take(np.arange(time - 6, time - 2)), previous=previous)
        demand = trace.take(np.array([time]))[0]
        flow = routing.split * demand[tunnels.pair_of]
        loads = flow @ tunnels.incidence.toarray() / tunnels.topology.capacity_bps
        loss = np.log(loads.max() * np.median(tunnels.topology.capacity_bps) / demand.mean())
        loss += 0.05 * (flow @ tunnels.hops / (flow @ tunnels.least_hops) - 1)
        if previous:
            change = routing.split - previous.split
            loss += 0.1 * np.maximum(change, 0) @ demand[tunnels.pair_of] / demand.sum()
            loss += 0.02 * len(set(tunnels.pair_of[change != 0])) / len(demand)
        previous, losses = routing, [*losses, loss]
    assert state.best_loss == pytest.approx(np.mean(losses), abs=1e-4)


def test_a_run_is_routed_in_order_and_each_routing_is_the_next_ones_previous(monkeypatch):
    tunnels = random_tunnels(0)
    trace, policy, calls = noisy_trace(tunnels), untrained(tunnels, "mlu", PriceSettings(rounds=10)), []
    decision = DecisionSettings(operable=COSTS, delay=1)
    trainer = trainer_under(policy, trace, decision, run_length=3, batch_size=2, augmentation=0)
    propose = policy.model.propose
    monkeypatch.setattr(policy.model, "propose", lambda *given: calls.append(given) or propose(*given))
    trainer.backward(0)
    assert all(parameter.grad.any() for parameter in policy.model.parameters())

    ends, steps = trainer.sampler.batch(0)[0], list(calls)
    policy, previous = dataclasses.replace(policy, decision=decision), None
    for back, (windows, _, _, before) in zip((2, 1, 0), steps, strict=True):
        windows_bps = trace.windows(ends - back - 1, 4)
        np.testing.assert_allclose(windows, windows_bps / policy.model.wiring.unit_bps, rtol=1e-6)
        assert before is None if previous is None else np.array_equal(before.T, previous.split)
        previous = policy.decide(windows_bps, previous=previous)


def alternating(matrices=200):
    """A ring on which two pairs take turns to be large. Each should split evenly, and the other keep out of its way."""
    graph, demands = networkx.cycle_graph(4), np.zeros((matrices, 4, 4))
    networkx.set_edge_attributes(graph, 1e9, "capacity")
    demands[::2, [0, 3], [1, 2]], demands[1::2, [0, 3], [1, 2]] = (8e8, 2e8), (2e8, 8e8)
    return dote.ingest(graph, demands, interval="5min")


def test_a_policy_learns_for_its_delay_and_keeps_it(tmp_path):
    data = alternating()
    keys = {"model": "mlp", "history": 1, "training": {"steps": 150, "lr": 0.01, "surges": 0, "augmentation": 0}}
    dote.train(data, delay=1, **keys).save(tmp_path)
    late, prompt = dote.load_policy(tmp_path), dote.train(data, **keys)
    assert dote.evaluate(late, data, schemes=["policy"]).schemes["policy"].mean < 1.05
    assert dote.evaluate(prompt, data, schemes=["policy"], delay=1).schemes["policy"].mean > 1.2


def test_the_operable_experiment_gives_a_policy_that_an_older_dote_refuses(tmp_path):
    data = alternating(60)
    keys = {"history": 2, "training": {"steps": 2, "checks": 1, "batch_size": 8}, "model": {"rounds": 5}}
    for name, experiment, version in ("free", {}, 1), ("operable", {"experiment": "operable"}, 2):
        dote.train(data, **keys, **experiment).save(tmp_path / name)
        assert json.loads((tmp_path / name / "policy.json").read_text())["format_version"] == version
    policy = dote.load_policy(tmp_path / "operable")
    split = policy.route(np.full((2, 12), 1e8)).split
    assert (policy.decision.screen, policy.decision.operable.max_tunnels) == ("repair", 3)
    np.testing.assert_array_equal(split * 64, (split * 64).round())
