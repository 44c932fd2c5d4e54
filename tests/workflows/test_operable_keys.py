"""The keys of an operable policy, as they pass from one command to the next."""

import numpy as np
import pytest

from dote import InputError, load_policy

QUICK = "dataset=d", "model=mlp", "history=2", "training.steps=2", "training.checks=1", "training.rated_times=0"
BRIEFLY = "schemes=[policy]", "tradeoff.times=0", "every=6"


@pytest.fixture(autouse=True)
def dataset(dote, tmp_path):
    links = "".join(f"{a},{b},1G\n{b},{a},1G\n" for a, b in ("AB", "BC", "CD", "DA", "AC"))
    (tmp_path / "links.csv").write_text(f"source,target,capacity\n{links}")
    dote("synth", f"topology={tmp_path / 'links.csv'}", "dataset=d", "matrices=48")


def test_run_saves_the_policy_with_the_limits_that_it_reports(dote):
    result = dote("run", *QUICK, *BRIEFLY, "experiment=operable", "weights=8", "max_tunnels=2")
    saved = load_policy(result["policy"]).decision.operable
    assert vars(saved) == result["operable"]
    assert (saved.weights, saved.max_tunnels) == (8, 2)


def test_a_sweep_refuses_limits_that_its_winner_would_not_carry(dote):
    words = "dataset=absent", "sweep.space.seed=[0,1]", "experiment=operable", "weights=8"
    assert "set operable.weights=8" in dote.refuses("sweep", *words)


def test_evaluate_warns_of_an_experiments_keys_that_it_cannot_use(dote):
    policy = f"policy={dote('train', *QUICK)['policy']}"
    dote("evaluate", policy, *BRIEFLY, "experiment=paper")
    assert "dote evaluate has no use for the keys model, training of experiment=paper" in dote.log
    dote("evaluate", policy, *BRIEFLY, "experiment=operable")
    assert "no use" not in dote.log


def test_none_lifts_a_limit_in_training_as_it_does_in_route(dote):
    result = dote("train", *QUICK, "experiment=operable", "operable.max_tunnels=none")
    saved = load_policy(result["policy"]).decision.operable
    assert (saved.weights, saved.max_tunnels) == (64, None)


def test_init_warns_of_the_limits_that_it_does_not_carry_over(dote):
    init = f"init={dote('train', *QUICK, 'operable.weights=8', 'operable.max_tunnels=2', 'delay=1')['policy']}"
    dote("train", *QUICK, init, "operable.weights=16")
    assert "To keep its other settings, add operable.max_tunnels=2 delay=1\n" in dote.log
    dote("train", *QUICK, init, "experiment=operable", "delay=1")
    assert "To keep" not in dote.log


def test_a_trace_that_is_too_short_for_the_delay_names_the_delay(dote):
    assert "too short for history=2 and delay=40: " in dote.refuses("train", *QUICK, "delay=40")


def test_screen_refuses_what_is_no_batch_of_the_policys_windows(dote):
    policy = load_policy(dote("train", *QUICK)["policy"])
    for shape in (2, 12), (1, 2, 11):
        with pytest.raises(InputError, match=r"batch × history × pairs"):
            policy.screen(np.ones(shape))
    assert policy.screen(np.ones((3, 2, 12)).tolist()).suspected.tolist() == [False] * 3
