"""The paper's Figure 2: A and B demand 5/3 and 5/6 in a random order, over links of capacity 1."""

import numpy as np
import pytest
import torch

from dote.models.built_in.mlp import MlpSettings
from dote.models.price.settings import PriceSettings
from dote.models.tunnel_ops import TunnelOps
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.solvers.oracle import Oracle
from dote.training.losses import window_losses
from learning import kind_of, trained, untrained
from support import figure_2, trace_of

MATRICES = np.array([[5 / 3, 5 / 6], [5 / 6, 5 / 3]])
BEST = [0.6, 0.4, 0.6, 0.4]


@pytest.mark.parametrize("options", [MlpSettings(), MlpSettings(published=True), PriceSettings()], ids=kind_of)
def test_training_finds_the_splits_that_fit_both_matrices(options):
    tunnels = figure_2()
    trace = trace_of(tunnels, MATRICES[np.random.default_rng(0).integers(2, size=800)])
    # Augmentation would change the distribution whose optimum is known.
    policy = trained(
        untrained(tunnels, "mlu", options, history=2), trace, steps=500, augmentation=0, surges=0, smoothing=0
    )
    for window in MATRICES[[[0, 0], [0, 1], [1, 0], [1, 1]]]:
        routing = policy.route(window)
        np.testing.assert_allclose(routing.split, BEST, atol=0.02)
        assert score("mlu", routing, MATRICES).mean() == pytest.approx(1, abs=0.02)


def test_optimising_for_the_mean_demand_overloads_a_link():
    routing = Oracle(figure_2(), "mlu").routing(MATRICES.mean(axis=0))
    np.testing.assert_allclose(score("mlu", routing, MATRICES), 10 / 9)


def test_the_projected_subgradient_method_converges_to_the_same_optimum():
    """Section 3.3: a table with splits for each history, one sample a step, and the mean of the iterates."""
    tunnels, rng, steps = figure_2(), np.random.default_rng(0), 6000
    wiring = TunnelOps(tunnels)
    table, total = np.tile([1.0, 0, 0, 1], (2, 1)), np.zeros((2, 4))
    draws = rng.integers(2, size=steps + 1)
    for history, demand in zip(draws[:-1], MATRICES[draws[1:]], strict=True):
        split = torch.tensor(table[history, :, None], requires_grad=True)
        # The loss is the logarithm of the MLU for demands of mean 1.
        (window_losses(wiring, "mlu", split, torch.tensor(demand[:, None])).exp() * demand.mean()).backward()
        moved = (table[history] - 0.01 * split.grad[:, 0].numpy()).reshape(2, 2)
        direct = np.clip((moved[:, 0] - moved[:, 1] + 1) / 2, 0, 1)  # the nearest point of each pair's simplex
        table[history] = np.stack([direct, 1 - direct], axis=1).ravel()
        total += table
    for split in total / steps:
        np.testing.assert_allclose(split, BEST, atol=0.02)
        assert score("mlu", Routing(tunnels, split), MATRICES).mean() == pytest.approx(1, abs=0.02)
