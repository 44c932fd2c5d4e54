import numpy as np
import pytest
import torch

from dote.core.errors import InputError
from dote.models.built_in.mlp import MlpSettings
from dote.models.factory import footprint
from dote.models.price.settings import PriceSettings
from dote.models.tunnel_ops import TunnelOps
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.routing.rescale import rescale
from dote.routing.scores import score
from dote.training.failures import random_failures
from dote.training.loop import DivergedError
from dote.training.losses import burst_penalty, window_losses
from dote.training.memory import require_memory
from dote.training.sampler import Sampler
from dote.training.state import TrainingState, snapshot
from dote.training.tunnel_choice import learn_tunnels, union
from learning import MODELS, OBJECTIVES, kind_of, noisy_trace, random_tunnels, trained, trainer_for, untrained
from support import both_ways, figure_2, trace_of

TUNNELS = random_tunnels(0)
TRACE = noisy_trace(TUNNELS)


def first_state(policy):
    return TrainingState(snapshot(policy.model.state_dict()))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("failed", [[], [("n0", "n1")]])
@pytest.mark.parametrize("pinned", [0, 0.4])
def test_the_loss_is_the_logarithm_of_the_score_that_evaluation_gives(objective, failed, pinned):
    pinned_share = np.full(len(TUNNELS.pairs), pinned) if pinned else None
    policy, targets = untrained(TUNNELS, objective, MODELS[0], pinned_share=pinned_share), np.arange(10, 20)
    model, demand_bps = policy.model, TRACE.take(targets)
    capacity_bps = link_capacities(TUNNELS.topology, failed)
    outputs = model(model.tensor(TRACE.windows(targets, 4)))
    capacity = model.tensor(capacity_bps[:, None]) if failed else None
    losses = window_losses(model.wiring, objective, outputs, model.tensor(demand_bps).T, 0, capacity).detach().numpy()
    routing = rescale(policy.decide(TRACE.windows(targets, 4)), capacity_bps, pinned_share, demand_bps)
    exact = score(objective, routing, demand_bps)
    expected = {
        "mlu": exact * model.wiring.unit_bps / demand_bps.mean(axis=1),
        "flow": demand_bps.sum(axis=1) / exact,
        "concurrent": 1 / exact,
    }
    np.testing.assert_allclose(np.exp(losses), expected[objective], rtol=1e-4)


@pytest.mark.parametrize(
    ("objective", "demand", "ratio"),
    [("flow", [0.9, 1], 1.5 / 1.9), ("concurrent", [0.9, 1], 1 / 1.4), ("concurrent", [0.25, 0.2], 4)],
)
def test_the_loss_moves_a_dead_tunnels_cap_and_charges_for_overflow(objective, demand, ratio):
    """A's cap of 1 moves to C>D, which carries 1 and has half of B's traffic. What is not lost keeps its headroom."""
    tunnels = figure_2()
    caps, demand = torch.tensor([[1], [0], [0.6], [0.6]], requires_grad=True), torch.tensor([demand]).T
    capacity = torch.tensor(link_capacities(tunnels.topology, [("A", "D")]), dtype=torch.float32)[:, None]
    loss = window_losses(TunnelOps(tunnels), objective, caps, demand, 0, capacity)
    assert loss.item() == pytest.approx(-np.log(ratio), abs=1e-5)
    assert torch.autograd.grad(loss, caps)[0].isfinite().all()


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_an_epoch_sees_every_window_once_in_the_same_batches(workers):
    targets, alone = np.arange(100, 150), Sampler(np.arange(100, 150), 8, seed=1)
    process_group = [Sampler(targets, 8, 1, rank, workers) for rank in range(workers)]
    seen = []
    for step in range(7, 14):
        batch, weights = (
            np.concatenate(parts) for parts in zip(*(worker.batch(step) for worker in process_group), strict=True)
        )
        np.testing.assert_array_equal(batch, alone.batch(step)[0])
        np.testing.assert_array_equal(
            np.concatenate([worker.noise(step, 3) for worker in process_group]), alone.noise(step, 3)
        )
        assert weights.sum() == pytest.approx(1)
        seen += batch[weights > 0].tolist()
    assert sorted(seen) == targets.tolist()


@pytest.mark.parametrize("options", MODELS, ids=kind_of)
def test_a_stored_state_resumes_to_the_very_same_weights(options):
    policy, other = untrained(TUNNELS, "mlu", options), untrained(TUNNELS, "mlu", options, seed=9)
    trainer = trainer_for(policy, TRACE, steps=8, failures=0.5)
    _, middle, end = trainer.run(first_state(policy))
    (resumed,) = trainer_for(other, TRACE, steps=8, failures=0.5).run(TrainingState.from_bytes(middle.to_bytes()))
    torch.testing.assert_close(resumed.weights, end.weights, rtol=0, atol=0)
    assert any(not torch.equal(value, middle.weights[name]) for name, value in end.weights.items())


def test_only_the_refit_learns_from_the_validation_times_and_it_resumes_too():
    changed = TRACE.take(np.arange(len(TRACE)))
    changed[85:90] = changed[85:90, ::-1]
    runs = []
    for trace in (TRACE, trace_of(TUNNELS, changed)):
        policy = untrained(TUNNELS, "mlu", MODELS[0])
        trainer = trainer_for(policy, trace, steps=8, checks=4, refit=0.5)
        runs.append(list(trainer.run(first_state(policy))))
    torch.testing.assert_close(runs[0][2].weights, runs[1][2].weights, rtol=0, atol=0)
    assert not torch.equal(runs[0][-1].weights["layers.0.weight"], runs[1][-1].weights["layers.0.weight"])
    _, _, held_out, midway, end = runs[1]
    torch.testing.assert_close(end.best_weights, held_out.best_weights, rtol=0, atol=0)
    assert ["validation_loss" in point for point in end.curve] == [True, True, True, False, False]
    for state in (held_out, midway):
        *_, resumed = trainer.run(state)
        torch.testing.assert_close(resumed.weights, end.weights, rtol=0, atol=0)


@pytest.mark.parametrize("options", MODELS, ids=kind_of)
def test_a_batch_taken_in_parts_has_the_same_gradient(options):
    gradients = []
    for at_once in (64, 5):
        policy = untrained(TUNNELS, "mlu", options)
        trainer_for(policy, TRACE, at_once=at_once).backward(0)
        gradients.append([parameter.grad for parameter in policy.model.parameters()])
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("options", [*MODELS, MlpSettings(width=8, published=True)], ids=kind_of)
def test_every_parameter_gets_a_gradient_as_ddp_requires(options, objective):
    policy = untrained(TUNNELS, objective, options)
    trainer_for(policy, TRACE).backward(0)
    assert [name for name, parameter in policy.model.named_parameters() if parameter.grad is None] == []


def test_a_loss_that_is_not_finite_stops_before_the_weights_change():
    policy = untrained(TUNNELS, "mlu", MODELS[0])
    states = trainer_for(policy, TRACE, steps=4).run(first_state(policy))
    before = next(states).weights
    policy.model.lag_gain[0] = np.nan
    with pytest.raises(DivergedError, match="step 0"):
        next(states)
    torch.testing.assert_close(snapshot(policy.model.state_dict()), before, rtol=0, atol=0)


@pytest.mark.parametrize("options", MODELS, ids=kind_of)
def test_the_test_set_changes_no_weight(options):
    changed = TRACE.take(np.arange(len(TRACE)))
    changed[90:] = changed[90:, ::-1] * 7
    one, other = (
        trained(untrained(TUNNELS, "mlu", options), trace, steps=6) for trace in (TRACE, trace_of(TUNNELS, changed))
    )
    torch.testing.assert_close(one.model.state_dict(), other.model.state_dict(), rtol=0, atol=0)


def test_the_hedging_penalty_has_its_known_value_and_spreads_a_bursty_pair():
    tunnels = Tunnels.from_paths(both_ways(["AB", "AC", "CB", "DE"]), ["AB", "ACB", "DE"])
    rng = np.random.default_rng(0)
    # D>E is always the bottleneck, so only the penalty cares how A>B is split.
    trace = trace_of(tunnels, np.stack([rng.choice([0.1, 5], 100), np.full(100, 10)], axis=1))
    plain, hedged = (
        trained(
            untrained(tunnels, "mlu", MODELS[0]), trace, steps=60, smoothing=0, augmentation=0, surges=0, hedging=weight
        )
        for weight in (0, 1)
    )
    assert burst_penalty(plain.model.wiring, torch.tensor([[3.0], [1], [1]]), torch.tensor([2.0, 1])) == pytest.approx(
        1.25
    )
    assert plain.route(trace.take(np.arange(4))).split[0] > 0.7
    assert hedged.route(trace.take(np.arange(4))).split[0] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(("share", "count", "down"), [(1, 2, 4), (0.25, 1, 2), (1, 9, 6)])
def test_random_failures_take_whole_links_evenly_and_leave_one(share, count, down):
    ring = both_ways(["AB", "BC", "CD", "DA"])
    is_down = random_failures(ring, share, count, [(seed,) for seed in range(1000)], draws=4) == 0
    assert set(is_down.sum(axis=0)) - {0} == {down}
    np.testing.assert_array_equal(is_down[ring.link("A", "B")], is_down[ring.link("B", "A")])
    np.testing.assert_allclose(is_down.mean(axis=1), share * down / 8, atol=0.03)


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize("share", [None, np.full(len(TUNNELS.pairs), 0.4)], ids=["free", "pinned"])
def test_the_loss_under_failures_is_that_of_the_routing_that_would_be_in_service(is_known, share):
    policy = untrained(TUNNELS, "mlu", MODELS[1], pinned_share=share)
    plain = {"augmentation": 0, "smoothing": 0, "batch_size": 6}
    trainer = trainer_for(policy, TRACE, failures=0.7, failures_known=is_known, **plain)

    def loss(target, capacity_bps):
        window_bps = TRACE.windows(np.array([target]), 4)
        routing = policy.decide(window_bps, capacity_bps if is_known else None)
        routing = routing if is_known else rescale(routing, capacity_bps, share, window_bps[:, -1])
        demand_bps = TRACE.take(np.array([target])) * (TUNNELS.pair_sum(routing.split) > 0)
        return np.log(score("mlu", routing, demand_bps)[0] * policy.model.wiring.unit_bps / demand_bps.mean())

    expected = []
    for target in trainer.sampler.batch(0)[0].tolist():
        states = random_failures(TUNNELS.topology, 0.7 if is_known else 1, 1, [(0, 1, target)], 1 if is_known else 4)
        failed = np.mean([loss(target, state) for state in states.T])
        expected.append(failed if is_known else 0.3 * loss(target, TUNNELS.topology.capacity_bps) + 0.7 * failed)
    assert trainer.backward(0).item() == pytest.approx(np.mean(expected), abs=1e-3)


def test_training_under_failures_learns_where_traffic_should_go_after_one():
    links = ["AB", "AC", "CB", "AD", "DB"]
    tunnels = Tunnels.from_paths(both_ways(links), ["AB", "ACB", "ADB", "CB", "CAB"])
    trace = trace_of(tunnels, np.tile([2.0, 1], (200, 1)))
    states = [link_capacities(tunnels.topology, [tuple(link)]) for link in links]
    mean_mlu = []
    for share in (0, 1):
        policy = trained(
            untrained(tunnels, "mlu", MODELS[0]), trace, steps=150, augmentation=0, surges=0, failures=share
        )
        routing = policy.route(trace.take(np.arange(4)))
        mean_mlu.append(np.mean([score("mlu", routing.after_failure(state), np.array([2.0, 1])) for state in states]))
    assert mean_mlu[1] < mean_mlu[0] - 0.03


def test_a_pair_learns_to_keep_the_tunnel_that_avoids_the_busy_link():
    topology = both_ways(["AB", "AC", "CB", "AD", "DE", "EB"])
    candidates = union([Tunnels.from_paths(topology, paths) for paths in (["ADEB", "AB", "CB"], ["AB", "ACB", "CB"])])
    assert candidates.labels["path"].to_pylist() == ["A>B", "A>C>B", "A>D>E>B", "C>B"]
    trace = trace_of(candidates, np.tile([2.0, 1], (20, 1)))
    kept = learn_tunnels(candidates, 2, trace, np.arange(4, 15), history=4)
    assert kept.labels["path"].to_pylist() == ["A>B", "A>D>E>B", "C>B"]


def test_a_model_that_cannot_fit_is_refused_with_its_size_and_an_alternative():
    pairs, limit_bytes = 754 * 753, 24 * 2**30
    require_memory(footprint(pairs, 2 * pairs, "mlu", 12, PriceSettings()), PriceSettings(), pairs, limit_bytes)
    with pytest.raises(InputError, match=r"945,373,\d+ parameters.* GiB.*model=price"):
        require_memory(footprint(pairs, pairs, "mlu", 12, MlpSettings()), MlpSettings(), pairs, limit_bytes)
