"""Two traces that differ only in their test quarter give the same policies and the same fitted rivals.

Each trace has a workspace of its own, or a cache could hide a leak.
"""

from dataclasses import replace

import numpy as np
import pytest
import torch

import dote as package
from dote.baselines.kind import BASELINES
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.pipeline.problem import TraceProblem
from dote.pipeline.schemes import BaselineSelection
from dote.workspace.workspace import Workspace
from months import deliver, month

MATRICES, FIRST_TEST = 160, 120
SMALL = "dataset=net", "history=3", "model.width=8", "training.steps=12", "training.checks=4", "training.rated_times=4"


@pytest.fixture
def twins(dote, tmp_path):
    """The second test quarter has other pairs, another level, a spike and a gap."""
    other = replace(dote, workspace=tmp_path / "other")
    other.workspace.mkdir()
    (other.workspace / "mlflow.db").write_bytes((dote.workspace / "mlflow.db").read_bytes())
    times, demand_bps = (part[:MATRICES].copy() for part in month(1))
    deliver(dote, times, demand_bps)
    demand_bps[FIRST_TEST:] = 7 * demand_bps[FIRST_TEST:, ::-1]
    demand_bps[FIRST_TEST + 9, 0] *= 1000
    times[FIRST_TEST + 20 :] += 3000
    deliver(other, times, demand_bps)
    return dote, other


def assert_same_policy(*folders):
    one, other = map(package.load_policy, folders)
    assert one.tunnels.fingerprint == other.tunnels.fingerprint
    torch.testing.assert_close(one.model.state_dict(), other.model.state_dict(), rtol=0, atol=0)
    assert one.lineage.dataset_fingerprint != other.lineage.dataset_fingerprint


@pytest.mark.parametrize(
    "words",
    [
        "model=price tunnels.k=3",
        "model=price tunnels=learned objective=flow scale=3 training.refit=0.5",
        "model=mlp tunnels.k=3 training.refit=0.5 training.hedging=0.1 training.failures=0.5",
        "experiment=paper tunnels.k=3",
    ],
)
def test_train(twins, words):
    one, other = (dote("train", *SMALL, *words.split()) for dote in twins)
    assert_same_policy(one["policy"], other["policy"])
    assert one["validation"] == pytest.approx(other["validation"], rel=1e-6)


@pytest.mark.cluster
def test_sweep(twins):
    words = "model=mlp", "tunnels.k=3", "training.refit=0.5", "sweep.space.model.depth=[2,3]", "schemes=[policy]"
    one, other = (dote("sweep", *SMALL, *words, "cluster.cpus=1") for dote in twins)
    assert_same_policy(one["best"]["policy"], other["best"]["policy"])
    assert one["trials"] == [trial | {"score": pytest.approx(trial["score"], rel=1e-6)} for trial in other["trials"]]
    assert one["schemes"]["policy"]["mean"] != pytest.approx(other["schemes"]["policy"]["mean"])


def routings_of_baselines(dote, objective, windows_bps):
    words = f"workspace={dote.workspace}", "dataset=net", "tunnels.k=3", f"objective={objective}", "scale=3"
    config = compose(
        COMMANDS["evaluate"], [*words, "schemes=[all]", "rivals.rl_steps=500", "rivals.cope_matrices=best"]
    )
    workspace = Workspace.of(config)
    problem = TraceProblem.from_settings(
        compose(COMMANDS["train"], words), workspace.dataset("net"), workspace.runtime.cache
    )
    baselines = BaselineSelection.asked(config, problem.tunnels, objective, history=3).fitted(
        problem, config, workspace.runtime
    )
    return {rival.name: rival.decide(windows_bps) for rival in baselines}


@pytest.mark.parametrize("objective", ["mlu", "concurrent"])
def test_baselines(twins, objective):
    windows_bps = 3 * month(2)[1][:12].reshape(4, 3, -1)
    one, other = (routings_of_baselines(dote, objective, windows_bps) for dote in twins)
    assert objective != "mlu" or set(one) == set(BASELINES.built_in)
    for name, routing in one.items():
        np.testing.assert_allclose(routing.split, other[name].split, atol=1e-9, err_msg=name)
        if objective != "mlu":
            np.testing.assert_allclose(routing.cap_bps, other[name].cap_bps, atol=1, err_msg=name)
