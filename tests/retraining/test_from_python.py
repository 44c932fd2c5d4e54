"""Keys that a Python caller leaves unset follow the champion, as on the command line."""

from dataclasses import replace

import pytest

import dote as package
from dote.config.registry import RetrainConfig
from dote.core.arrays import iso
from dote.models.built_in.mlp import MlpSettings
from dote.retraining.recipe import inherited, request
from dote.workflows.retrain import retrain
from months import SMALL_MLP, deliver, month
from released import workspace as stored
from released.probes import config_of


@pytest.fixture
def champion(dote):
    """A price model for flow, with scale=3, history=3 and three tunnels a pair."""
    return package.load_policy(stored.unpack(dote.workspace) / "policies" / "flow")


def test_a_challenger_keeps_the_champions_objective_and_is_judged_against_it(dote, champion):
    early = "model=mlp", "objective=flow", "scale=3", "dataset=net@1"
    dote("promote", "name=flow", f"policy={dote('train', *stored.SMALL, *stored.RECIPE, *early)['policy']}")
    training = config_of(dote, *stored.INTERRUPTED_TRAIN).training
    keys = {"model": MlpSettings(width=8), "training": training, "gate": {"times": 8, "failures": 1}}
    result = retrain(RetrainConfig(name="flow", workspace=str(dote.workspace), dataset="net", force=True, **keys))
    challenger = package.load_policy(result.policy)
    assert (challenger.objective, challenger.lineage.scale, challenger.history) == ("flow", 3, 3)
    assert set(result.schemes) == {"challenger", "champion"}


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, ""),
        ({"objective": "mlu", "history": 12}, "objective=mlu history=12"),
        ({"training": {"lr": 0.006}, "model": {"rounds": 5}}, "training.lr=0.006 model.rounds=5"),
        ({"tunnels": {"kind": "disjoint"}}, "tunnels=disjoint"),
    ],
)
def test_the_same_keys_make_the_same_request(dote, champion, keywords, words):
    typed = config_of(dote, "retrain", "name=wan", *words.split())
    called = RetrainConfig(name="wan", workspace=str(dote.workspace), **keywords)
    assert request(called) == request(typed)
    assert vars(inherited(called, champion)) | {"given": ()} == vars(inherited(typed, champion)) | {"given": ()}


def test_a_key_that_is_replaced_later_holds_too(champion):
    config = RetrainConfig(name="wan")
    changed = replace(config, history=5, force=True)
    recipe = inherited(changed, champion)
    assert (recipe.history, recipe.objective, recipe.model.width) == (5, "flow", 8)
    assert request(changed) != request(config)


def test_a_challenger_keeps_the_pinned_shares_of_a_file_that_is_gone(live, tmp_path):
    file = tmp_path / "pinned.csv"
    file.write_text("source,target,share\nA,B,0.5\n")
    quick = "name=wan", "force=true", "training.steps=0", "gate.times=8", "gate.failures=1"
    live("promote", "name=wan", f"policy={live('retrain', *quick, f'pinned.path={file}')['policy']}")
    file.unlink()
    result = live("retrain", *quick)
    assert package.load_policy(result["policy"]).pinned_share.tolist() == [0.5] + [0] * 19
    assert set(result["schemes"]) == {"challenger", "champion"}


def test_tunnels_are_not_learned_on_the_period_of_the_gate(dote, monkeypatch):
    def learn(candidates, count, trace, targets, history):
        learned.append(trace.times[targets[-1]])
        return candidates.first(count)

    learned, (times, demand_bps) = [], month(1)
    demand_bps[450::15] = 0  # these gaps make the period begin before the last quarter
    deliver(dote, times, demand_bps)
    monkeypatch.setattr("dote.training.tunnel_choice.learn_tunnels", learn)
    words = *SMALL_MLP, "history=12", "tunnels=learned", "training.steps=0", "gate.times=8", "gate.failures=1"
    period = dote("retrain", "name=wan", "dataset=net", *words)["period"]
    assert iso(max(learned)) < period[0]
