"""The sparse and compiled paths, against dense algebra and against the PyTorch path."""

import numpy as np
import pytest
import torch

from dote.models.built_in.mlp import MlpSettings
from dote.models.factory import build_model, footprint
from dote.models.price.kernels.tree import link_loads, tree_of, tunnel_costs
from dote.models.price.settings import PriceSettings
from dote.models.tunnel_ops import TunnelOps
from dote.network.failures import link_capacities
from dote.network.tunnels import Tunnels
from dote.routing.settings import OperableSettings
from dote.training.losses import window_losses
from learning import MODELS, OBJECTIVES, kind_of, noisy_trace, random_tunnels
from support import random_topology


def dense_incidence(tunnels):
    matrix = np.zeros((len(tunnels), len(tunnels.topology.links)))
    for row, path in enumerate(tunnels.labels["path"].to_pylist()):
        nodes = path.split(">")
        matrix[row, [tunnels.topology.link(*ends) for ends in zip(nodes, nodes[1:], strict=False)]] = 1  # noqa: RUF007
    return matrix


@pytest.mark.parametrize("seed", range(3))
def test_the_prefix_tree_gives_the_loads_and_costs_of_dense_algebra(seed):
    rng, tunnels = np.random.default_rng(seed), random_tunnels(seed, nodes=9, chords=8)
    tunnels = tunnels.keep(rng.random(len(tunnels)) < 0.6)  # uneven pairs, and prefixes that are no tunnel
    tree, incidence = tree_of(tunnels), dense_incidence(tunnels)
    sizes = len(tunnels.pairs), incidence.shape[1], incidence.shape[1], tree.most_branches
    demand, prices, loads, scratch = (rng.random((rows, 16), dtype=np.float32) for rows in sizes)
    share, costs = rng.random((2, len(tunnels)), dtype=np.float32)
    link_loads(tree, share, demand, loads, scratch)
    tunnel_costs(tree, prices, demand, costs, scratch)
    np.testing.assert_allclose(loads, incidence.T @ (share[:, None] * demand[tunnels.pair_of]), rtol=1e-5)
    np.testing.assert_allclose(costs, (incidence @ prices * demand[tunnels.pair_of]).sum(axis=1), rtol=1e-5)
    assert len(tree.link) < len(tunnels.links)


def test_sparse_sums_have_the_values_and_gradients_of_dense_algebra():
    tunnels = Tunnels.from_paths(random_topology(0), [["n0", "n1"], ["n0", "n1", "n2"], ["n0", "n5", "n4", "n3", "n2"]])
    wiring, flows = TunnelOps(tunnels), torch.rand(3, 2, dtype=torch.float64, requires_grad=True)
    np.testing.assert_allclose(wiring.link_sum(flows).detach(), dense_incidence(tunnels).T @ flows.detach().numpy())
    assert torch.autograd.gradcheck(lambda x: wiring.path_sum(wiring.link_sum(wiring.softmax(x) * x)), flows)


@pytest.mark.parametrize(
    ("seed", "failed", "share"), [(0, [], None), (1, [("n0", "n1")], None), (2, [("n2", "n3")], 0.3)]
)
def test_the_compiled_path_has_the_values_and_gradients_of_the_pytorch_path(seed, failed, share):
    tunnels = random_tunnels(seed, capacity_spread=10)
    pinned_share = share and np.full(len(tunnels.pairs), share)
    model = build_model(tunnels, "mlu", 4, PriceSettings(rounds=13, banks=3), seed, pinned_share)
    matrices = model.tensor(noisy_trace(tunnels, seed, noise=0.6).windows(np.arange(10, 13), 5))
    capacity = model.tensor(link_capacities(tunnels.topology, failed)[:, None]) if failed else None
    results = []
    for model.compiled in (True, False):
        windows = matrices[:, :-1].clone().requires_grad_()
        splits = model(windows, capacity)
        loss = window_losses(model.wiring, "mlu", splits, matrices[:, -1].T, 0.05, capacity).sum()
        results.append([splits, *torch.autograd.grad(loss, [windows, *model.parameters()])])
    for fast, plain in zip(*results, strict=True):
        assert plain.norm() > 0
        assert (fast - plain).norm() < 1e-3 * plain.norm()


@pytest.mark.parametrize(
    ("seed", "failed", "share", "most", "is_first"),
    [
        (0, [], None, 2, False),
        (1, [("n0", "n1")], None, 3, False),
        (2, [("n2", "n3")], 0.3, 2, False),
        (3, [], None, 2, True),
        (4, [], None, None, False),
    ],
)
def test_the_two_paths_agree_under_limits_too(seed, failed, share, most, is_first):
    tunnels = random_tunnels(seed, capacity_spread=10)
    pinned_share = share and np.full(len(tunnels.pairs), share)
    model = build_model(tunnels, "mlu", 4, PriceSettings(rounds=13, banks=3), seed, pinned_share)
    operable = OperableSettings(max_tunnels=most, stretch_cost=0.05, churn_cost=0.2)
    matrices = model.tensor(noisy_trace(tunnels, seed, noise=0.6).windows(np.arange(10, 13), 5))
    capacity = model.tensor(link_capacities(tunnels.topology, failed)[:, None]) if failed else None
    previous = None if is_first else model(matrices[:, 1:].flip(0)).detach()
    results = []
    for model.compiled in (True, False):
        splits = model.propose(matrices[:, :-1], capacity, operable, previous).split
        loss = window_losses(model.wiring, "mlu", splits, matrices[:, -1].T, 0.05, capacity).sum()
        results.append([splits, *torch.autograd.grad(loss, list(model.parameters()))])
        assert model.wiring.pair_sum((splits > 1e-12).float()).max() == (most or 4)
    for fast, plain in zip(*results, strict=True):
        assert plain.norm() > 0
        assert (fast - plain).norm() < 1e-3 * plain.norm()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("options", [*MODELS, MlpSettings(published=True)], ids=kind_of)
def test_the_estimate_of_parameters_is_near_the_truth(options, objective):
    tunnels = random_tunnels(0)
    count = sum(parameter.numel() for parameter in build_model(tunnels, objective, 12, options).parameters())
    estimate = footprint(len(tunnels.pairs), len(tunnels), objective, 12, options).parameters
    assert estimate == pytest.approx(count, rel=0.15)
