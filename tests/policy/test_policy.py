import json

import numpy as np
import pytest
import torch

import dote
from dote.baselines.equal import Equal
from dote.baselines.lp import LastMatrixLp
from dote.core.errors import DoteError
from dote.core.storage import Location
from dote.evaluation.scoring import Scorer, scores_at
from dote.models.built_in.mlp import MlpSettings
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.policy.store import save_policy
from learning import MODELS, OBJECTIVES, kind_of, noisy_trace, random_tunnels, ratios_on_test_set, untrained
from support import both_ways, trace_of

ALL_MODELS = [*MODELS, MlpSettings(width=32, published=True)]
TUNNELS = random_tunnels(0)
WINDOW = noisy_trace(TUNNELS).take(np.arange(4))


def shaken(policy, seed):
    """With weights far from their start, as if trained on who knows what."""
    torch.manual_seed(seed)
    with torch.no_grad():
        for parameter in policy.model.parameters():
            parameter += 0.2 * torch.randn_like(parameter)
    return policy


def awkward_windows(rng, shape):
    usual = rng.lognormal(18, 2, shape)
    outlier, mostly_zero = usual.copy(), usual * (np.arange(shape[0]) == 0)[:, None]
    outlier[rng.integers(shape[0]), rng.integers(shape[1])] = 1e30
    return [
        usual,
        np.zeros(shape),
        outlier,
        mostly_zero,
        usual * (rng.random(shape) < 0.05),
        usual * 1e-30,
        usual * 1e9,
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("options", ALL_MODELS, ids=kind_of)
def test_splits_sum_to_one_and_caps_never_overflow(options, objective, seed):
    rng, tunnels = np.random.default_rng(seed), random_tunnels(seed, capacity_spread=100)
    topology, share = tunnels.topology, rng.choice([0, 0.3, 1], len(tunnels.pairs)) if seed == 3 else None
    policy = shaken(untrained(tunnels, objective, options, pinned_share=share), seed)
    for count, window_bps in enumerate(awkward_windows(rng, (4, len(policy.pairs)))):
        failed = topology.named(topology.links[rng.choice(len(topology.links), count)])
        capacity_bps = link_capacities(topology, failed)
        routing, alive = policy.route(window_bps, failed), tunnels.alive(capacity_bps)
        assert (routing.split >= 0).all()
        assert not routing.split[~alive].any()
        np.testing.assert_allclose(tunnels.pair_sum(routing.split), tunnels.pair_sum(alive) > 0, atol=1e-12)
        assert (routing.cap_bps is None) == (objective == "mlu")
        if objective != "mlu":
            assert (routing.cap_bps >= 0).all()
            assert (tunnels.link_sum(routing.cap_bps) <= capacity_bps * (1 + 1e-12)).all()
        if share is not None:
            shortest = alive & (tunnels.ranks(np.where(alive, -tunnels.hops, -99)) == 0)
            assert (routing.split[shortest] >= share[tunnels.pair_of[shortest]] - 1e-5).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_scheme_beats_the_oracle(objective, seed):
    tunnels = random_tunnels(seed)
    trace = noisy_trace(tunnels, seed, matrices=32, noise=0.2 * seed)
    policies = [untrained(tunnels, objective, options) for options in ALL_MODELS]
    for scheme in [*policies, Equal(tunnels, objective), LastMatrixLp(tunnels, objective, "highs")]:
        ratio = ratios_on_test_set(scheme, trace, tunnels, objective)
        assert (ratio >= 1 - 1e-6).all() if objective == "mlu" else (ratio <= 1 + 1e-6).all()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_matrix_t_and_later_ones_never_change_the_routing_for_t(objective):
    class Recorder:
        def __init__(self, scheme):
            self.scheme, self.history, self.splits = scheme, scheme.history, []

        def decide(self, *asked):
            self.splits.append((routing := self.scheme.decide(*asked)).split)
            return routing

    before = noisy_trace(TUNNELS, matrices=20).take(np.arange(20))
    after = np.concatenate([before[:10], before[10:, ::-1] * 3])
    policies = [shaken(untrained(TUNNELS, objective, options), 0) for options in MODELS]
    for scheme in map(Recorder, [*policies, LastMatrixLp(TUNNELS, objective, "highs")]):
        for demand_bps in (before, after):
            scores_at(Scorer(scheme, objective), trace_of(TUNNELS, demand_bps), np.array([9, 10, 11]))
        one, other = scheme.splits
        np.testing.assert_array_equal(one[:2], other[:2])
        assert not np.allclose(one[2], other[2])


@pytest.mark.parametrize("objective", ["mlu", "flow"])
@pytest.mark.parametrize("options", ALL_MODELS, ids=kind_of)
def test_a_stored_policy_routes_the_same(tmp_path, options, objective):
    policy = shaken(untrained(TUNNELS, objective, options, pinned_share=np.linspace(0, 0.5, len(TUNNELS.pairs))), 0)
    save_policy(policy, Location.of(tmp_path))
    loaded = dote.load_policy(tmp_path)
    table = loaded.route(WINDOW).to_arrow()
    assert (loaded.pairs, loaded.history) == (policy.pairs, 4)
    assert table.equals(policy.route(WINDOW).to_arrow())
    assert table.column_names == ["source", "target", "path", "split", *(["cap_bps"] if objective == "flow" else [])]
    assert table["path"].equals(loaded.route(WINDOW, failed=[("n0", "n1")]).to_arrow()["path"])
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors", ".arrow"}


def test_saving_again_replaces_the_policy_and_keeps_other_files(tmp_path):
    (tmp_path / "notes.txt").touch()
    for options in MODELS:
        save_policy(untrained(TUNNELS, "mlu", options), Location.of(tmp_path))
    assert dote.load_policy(tmp_path).options.kind == "price"
    assert sorted(path.name.partition("-")[0] for path in tmp_path.iterdir()) == [
        "notes.txt",
        "policy.json",
        "tunnels",
        "weights",
    ]


def test_a_damaged_policy_is_refused_by_name(tmp_path):
    save_policy(untrained(TUNNELS, "mlu", MODELS[0]), Location.of(tmp_path))
    manifest = tmp_path / "policy.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"history": 5}))
    with pytest.raises(dote.InputError, match=r"policy\.json: does not describe the weights"):
        dote.load_policy(tmp_path)
    (weights,) = tmp_path.glob("weights-*")
    weights.write_bytes(weights.read_bytes()[:-1])
    with pytest.raises(dote.InputError, match=f"{weights.name}: its checksum"):
        dote.load_policy(tmp_path)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (WINDOW[1:], r"shape \(3, 30\).*\(4, 30\)"),
        (np.where(np.arange(30) == 1, np.nan, WINDOW), "row 0, pair n0>n2: nan"),
        (-WINDOW, "row 0, pair n0>n1: -"),
        ("text", "not an array of numbers"),
    ],
)
def test_a_bad_window_is_refused(window, message):
    with pytest.raises(dote.InputError, match=message):
        untrained(TUNNELS, "mlu", MODELS[0]).route(window)


def test_an_mlp_rescales_around_a_failure_and_refuses_new_capacities():
    policy = shaken(untrained(TUNNELS, "mlu", MODELS[0]), 0)
    rescaled = policy.route(WINDOW).after_failure(link_capacities(TUNNELS.topology, [("n0", "n1")]))
    np.testing.assert_allclose(policy.route(WINDOW, failed=[("n1", "n0")]).split, rescaled.split)
    with pytest.raises(dote.InputError, match=r"n0>n1.*model=price"):
        policy.route(WINDOW, capacities={("n0", "n1"): 5e8})


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("options", MODELS, ids=kind_of)
def test_a_network_with_every_link_down_routes_nothing(options, objective):
    policy = untrained(find_tunnels(both_ways(["AB"]), TunnelSettings()), objective, options, history=1)
    assert policy.route(np.ones((1, 2)), failed=[("A", "B")]).unroutable == [("A", "B"), ("B", "A")]


def test_a_model_that_gives_negative_weights_is_refused(monkeypatch):
    policy = untrained(TUNNELS, "mlu", MODELS[0])
    weights = torch.ones(len(TUNNELS), 1)
    weights[0] = -0.5
    monkeypatch.setattr(policy.model, "forward", lambda *_: weights)
    with pytest.raises(DoteError, match="negative weight"):
        policy.route(WINDOW)


def test_a_window_does_not_wrap_round_to_the_end_of_the_trace():
    with pytest.raises(dote.InputError, match="matrix 3 has no 4 matrices before it"):
        noisy_trace(TUNNELS).windows(np.array([5, 3]), 4)
