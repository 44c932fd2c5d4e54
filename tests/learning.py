"""Models trained in memory, for the tests of models, training and policies."""

import dataclasses

import numpy as np
import yaml

from dote.evaluation.scoring import Scorer, scores_at
from dote.models.built_in.mlp import MlpSettings
from dote.models.factory import build_model, footprint
from dote.models.price.settings import PriceSettings
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.policy.policy import Lineage, Policy
from dote.solvers.oracle import Oracle
from dote.traffic.windows import TimeSplit, first_test_index
from dote.training.loop import Trainer, TrainingInputs
from dote.training.plan import Plan
from dote.training.settings import TrainingSettings
from dote.training.state import TrainingState, snapshot
from support import ROOT, random_topology, trace_of

OBJECTIVES = ["mlu", "flow", "concurrent"]
MODELS = [MlpSettings(width=32), PriceSettings()]
LINEAGE = Lineage(
    dataset="d", dataset_version=1, dataset_fingerprint="", interval_s=300, scale=1, last_seen="2024-01-01T00:00:00Z"
)


def kind_of(options):
    return "published" if getattr(options, "published", False) else options.kind


def random_tunnels(seed, **network):
    return find_tunnels(random_topology(seed, **network), TunnelSettings(k=4))


def noisy_trace(tunnels, seed=0, matrices=120, noise=0.2, mlu=1.5):
    """Log-normal demands around fixed means, scaled so that the best MLU of those means is `mlu`."""
    rng = np.random.default_rng(seed)
    mean = rng.lognormal(size=len(tunnels.pairs))
    mean *= mlu / Oracle(tunnels, "mlu", "highs").optimum(mean).value
    return trace_of(tunnels, mean * rng.lognormal(0, noise, (matrices, len(mean))))


def untrained(tunnels, objective, options, history=4, **building):
    return Policy(build_model(tunnels, objective, history, options, **building), options, LINEAGE)


def trainer_for(policy, trace, seed=0, at_once=None, **changes):
    """With the model's shipped recipe, but for `changes`."""
    shipped = yaml.safe_load((ROOT / "conf" / "model" / f"{policy.options.kind}.yaml").read_text())["training"]
    recipe = TrainingSettings(**shipped | {"checks": 2} | changes)
    split = TimeSplit.of(trace, policy.history, recipe.validation_share)
    cost = footprint(len(policy.pairs), len(policy.tunnels), policy.objective, policy.history, policy.options)
    plan = Plan.of(recipe, split, cost)
    policy.model.observe(trace, split.training)
    return Trainer(
        policy.model, TrainingInputs(trace, split, recipe, dataclasses.replace(plan, at_once=at_once or 64), seed)
    )


def trained(policy, trace, **changes):
    trainer = trainer_for(policy, trace, **changes)
    *_, state = trainer.run(TrainingState(snapshot(policy.model.state_dict())))
    policy.model.load_state_dict(state.best_weights)
    return policy


def ratios_on_test_set(scheme, trace, tunnels, objective, capacity_bps=None, pinned_share=None):
    targets = np.arange(first_test_index(trace), len(trace))
    oracle = Oracle(tunnels, objective, "highs", capacity_bps, pinned_share)
    optima = [oracle.optimum(matrix).value for matrix in trace.take(targets)]
    return scores_at(Scorer(scheme, objective, capacity_bps), trace, targets) / optima
