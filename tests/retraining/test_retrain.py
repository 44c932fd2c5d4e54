import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import dote as package
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.config.train import LearningConfig
from dote.core.settings import narrowed
from dote.core.storage import Location
from dote.network.topology import Topology
from dote.policy.store import save_policy
from dote.retraining.recipe import inherited
from dote.sweeps.space import Space
from months import (
    LINKS,
    MONTH,
    NETWORK,
    SMALL_MLP,
    STEPS,
    change_network,
    deliver,
    month,
    registry_of,
    store_dump,
    write_demands,
    write_links,
)
from support import both_ways


def champion(dote):
    return package.load_policy("models:/wan@champion", workspace=str(dote.workspace))


def failed_checks(result):
    return {check["name"] for check in result["checks"] if not check["passed"]}


def test_a_name_and_a_dataset_are_enough(dote):
    times, demand_bps = month(1)
    deliver(dote, times[:100], demand_bps[:100])
    result = dote("retrain", "name=wan", "dataset=net", "training.steps=5")
    assert (result["decision"], result["champion"], result["champion_fits"]) == ("promoted", 1, True)
    assert result["schemes"]["challenger"]["mean"] < result["schemes"]["last"]["mean"]
    assert champion(dote).options.kind == "price"


def test_a_first_model_worse_than_last_is_not_promoted(dote):
    times, demand_bps = month(1)
    deliver(dote, times, np.tile(demand_bps[0], (MONTH, 1)))  # on constant traffic, `last` is optimal
    result = dote("retrain", "name=wan", "dataset=net", *SMALL_MLP, "training.steps=0")
    assert (result["decision"], result["champion"], failed_checks(result)) == ("kept", None, {"last"})
    assert result["schemes"]["last"]["mean"] == pytest.approx(1)
    assert dote("status", "name=wan")["champion"] is None
    assert "did not pass the gate" in dote.refuses("promote", "name=wan")


def test_a_planted_drift_is_detected_and_leads_to_a_promotion(live):
    before = champion(live)
    deliver(live, *month(2, shifted=True))
    result = live("retrain", "name=wan", STEPS)
    assert (result["decision"], result["champion"]) == ("promoted", 2)
    assert "there is drift" in result["reason"]

    after, registry = champion(live), registry_of(live.workspace)
    assert (after.options, after.history, after.tunnels.fingerprint) == (before.options, 4, before.tunnels.fingerprint)
    assert (before.lineage.dataset_version, after.lineage.dataset_version) == (1, 2)
    assert before.lineage.last_seen < after.lineage.last_seen < result["period"][0]
    assert result["period"][1] == "2024-01-04T23:55:00Z"
    assert registry.state().aliases == {"champion": 2, "previous": 1}
    tags = registry.version(2).tags
    assert (tags["decision"], tags["reason"]) == ("promoted", result["reason"])
    assert json.loads(tags["dote.judgement"])["schemes"] == result["schemes"]

    stored = store_dump(live.workspace)
    again = live("retrain", "name=wan")
    assert (again["decision"], again["champion"]) == ("skipped", 2)
    assert store_dump(live.workspace) == stored


def test_a_steady_trace_raises_no_alarm_and_age_is_the_traces_own(live):
    for number in (2, 3, 4):
        deliver(live, *month(number))
        assert live("retrain", "name=wan")["decision"] == "skipped"
    # The champion saw a day and a half of these eight days.
    assert live("retrain", "name=wan", "trigger.max_age=7d")["decision"] == "skipped"
    result = live("retrain", "name=wan", "trigger.max_age=6d", "training.steps=0")
    assert result["triggers"] == ["the champion's age is 6.5 days"]
    assert result["decision"] == "kept"
    # With no steps, a warm start is about as good as the champion.
    assert result["schemes"]["challenger"]["mean"] == pytest.approx(result["schemes"]["champion"]["mean"], abs=0.02)
    assert live("retrain", "name=wan", "trigger.max_age=6d")["decision"] == "skipped"


def test_a_worse_ratio_alone_is_drift(live):
    deliver(live, *month(2, shifted=True))
    (trigger,) = live("status", "name=wan", "trigger.max_demand_shift=1")["triggers"]
    assert "mean ratio has gone from" in trigger


def test_a_worse_challenger_is_kept_on_record_and_out_of_service(live):
    words = "retrain", "name=wan", "force=true", "warm_start=false", "training.steps=0"
    result = live(*words)
    assert (result["decision"], result["champion"], result["challenger"]) == ("kept", 1, 2)
    assert result["schemes"]["challenger"]["mean"] > result["schemes"]["champion"]["mean"]
    assert "fails the `mean` check" in registry_of(live.workspace).version(2).tags["reason"]
    assert live(*words)["decision"] == "skipped"


def test_a_training_that_diverges_is_never_promoted(live):
    words = "retrain", "name=wan", "force=true", "training.lr=1e30", STEPS
    result = live(*words)
    assert (result["decision"], result["champion"], result["challenger"]) == ("kept", 1, None)
    assert "diverged" in result["reason"]
    assert live(*words)["decision"] == "skipped"


def test_a_nan_challenger_is_never_promoted(live, tmp_path):
    broken = champion(live)
    with torch.no_grad():
        for parameter in broken.model.parameters():
            parameter.fill_(torch.nan)
    save_policy(broken, Location.of(tmp_path / "nan"))
    result = live("retrain", "name=wan", f"challenger={tmp_path / 'nan'}")
    assert (result["decision"], result["champion"], failed_checks(result)) == ("kept", 1, {"validity"})
    assert "not finite" in live.refuses("promote", "name=wan", f"policy={tmp_path / 'nan'}", "force=true")
    assert len(registry_of(live.workspace).versions()) == 1


def test_an_mlp_trained_on_shuffled_columns_is_never_promoted(live, tmp_path):
    times, demand_bps = month(1)
    shuffled = write_demands(tmp_path / "x.parquet", times, np.random.default_rng(0).permutation(demand_bps, axis=1))
    live("ingest", "dataset=shuffled", f"topology={write_links(tmp_path / 'links.csv')}", f"demands={shuffled}")
    policy = live("train", "dataset=shuffled", *SMALL_MLP, "training.rated_times=0")["policy"]
    result = live("retrain", "name=wan", f"challenger={policy}")
    assert (result["decision"], result["champion"]) == ("kept", 1)
    assert "mean" in failed_checks(result)


def test_a_challenger_is_not_judged_on_times_that_it_saw(live, tmp_path):
    policy = champion(live)
    seen_all = replace(policy, lineage=policy.lineage.model_copy(update={"last_seen": "2024-01-02T23:55:00Z"}))
    save_policy(seen_all, Location.of(tmp_path / "seen"))
    assert "there are 0" in live.refuses("retrain", "name=wan", f"challenger={tmp_path / 'seen'}")


def _with_holes(times, demand_bps):
    kept = np.arange(MONTH) % 10 < 3
    return times[kept], demand_bps[kept]


BAD_MONTHS = {
    "holes": ("mostly gaps", _with_holes),
    "only its end": ("mostly gaps", lambda times, bps: (times[-50:], bps[-50:])),
    "zeros at its end": ("mostly gaps", lambda times, bps: (times, bps * (np.arange(MONTH) < 50)[:, None])),
    "all zero": ("mostly gaps", lambda times, bps: (times, 0 * bps)),
    "bytes": ("wrong unit", lambda times, bps: (times, bps / 8)),
    "times 1000": ("wrong unit", lambda times, bps: (times, bps * 1000)),
}


@pytest.mark.parametrize(("reason", "spoil"), BAD_MONTHS.values(), ids=BAD_MONTHS)
def test_a_bad_month_stops_retrain_and_not_the_month_after(live, reason, spoil):
    deliver(live, *spoil(*month(2)))
    stored = store_dump(live.workspace)
    assert reason in live.refuses("retrain", "name=wan", "force=true")
    assert store_dump(live.workspace) == stored
    deliver(live, *month(3))
    assert live("retrain", "name=wan")["decision"] == "skipped"


def test_a_month_in_the_wrong_unit_is_not_learned_from(live, tmp_path):
    """The challenger is the very one that a dataset without that month gives."""
    words = "retrain", "name=wan", "force=true", "dry_run=true", STEPS
    third = write_demands(tmp_path / "3.parquet", *month(3))
    for demands in (write_demands(tmp_path / "1.parquet", *month(1)), third):
        links = write_links(tmp_path / "links.csv")
        live("ingest", "dataset=clean", f"topology={links}", f"demands={demands}", "append=true")
    times, demand_bps = month(2, shifted=True)
    deliver(live, times, demand_bps * 8)
    assert "wrong unit" in live("status", "name=wan")["data_problem"]
    deliver(live, *month(3))
    assert live(*words)["schemes"] == live(*words, "dataset=clean")["schemes"]


def test_gaps_can_be_filled_and_a_new_level_accepted(live):
    times, demand_bps = month(2)
    deliver(live, *_with_holes(times, demand_bps / 8))
    deliver(live, times, demand_bps / 8)
    assert "wrong unit" in live.refuses("retrain", "name=wan")
    assert live("retrain", "name=wan", "data.new_level=true", "training.steps=0")["decision"] == "kept"
    times, demand_bps = month(3)
    deliver(live, times, demand_bps / 8)
    assert live("retrain", "name=wan")["decision"] == "skipped"


def test_a_first_month_in_the_wrong_unit_does_not_set_the_level(dote):
    times, demand_bps = month(1)
    deliver(dote, times, demand_bps / 1e6)
    assert "wrong unit" in dote.refuses("retrain", "name=wan", "dataset=net", *SMALL_MLP)
    deliver(dote, *month(2))
    assert dote("retrain", "name=wan", "dataset=net", *SMALL_MLP)["decision"] == "promoted"


def test_a_dry_run_leaves_the_registry_alone_and_approval_can_be_manual(live):
    deliver(live, *month(2, shifted=True))
    registry = registry_of(live.workspace)
    before = registry.state(), registry.versions()
    dry = live("retrain", "name=wan", STEPS, "dry_run=true")
    assert (dry["decision"], dry["passed"], dry["champion"]) == ("kept", True, 1)
    assert (registry.state(), registry.versions()) == before

    waiting = live("retrain", "name=wan", STEPS, "approval=manual")
    assert (waiting["decision"], waiting["schemes"]) == ("kept", dry["schemes"])
    assert registry.state().aliases == {"champion": 1, "challenger": 2}
    assert live("retrain", "name=wan", STEPS)["decision"] == "skipped"
    assert live("promote", "name=wan") == {"champion": 2, "previous": 1, "challenger": None, "changed": True}
    status = live("status", "name=wan")
    assert (status["decision"], "waits" in status["reason"]) == ("promoted", False)


NEW_NETWORKS = {
    "capacities changed": Topology.from_links(NETWORK.capacities() | {("A", "B"): 2e9, ("B", "A"): 2e9}),
    "links added": both_ways([*LINKS, "CE"], 1e9),
    "links removed": both_ways(LINKS[:-1], 1e9),
    "nodes added": both_ways([*LINKS, "AF", "DF"], 1e9),
    "nodes removed": both_ways([link for link in LINKS if "E" not in link], 1e9),
}


@pytest.mark.parametrize("change", NEW_NETWORKS)
def test_a_topology_change_leads_to_a_new_policy(live, change):
    change_network(live, NEW_NETWORKS[change])
    result = live("retrain", "name=wan", STEPS)
    assert (result["decision"], result["champion"], result["champion_fits"]) == ("promoted", 2, True)
    assert change in result["reason"]
    assert "last" in result["schemes"]
    assert champion(live).topology.fingerprint == NEW_NETWORKS[change].fingerprint
    assert change in live.refuses("rollback", "name=wan")


def test_an_old_champion_is_never_silently_used_on_a_changed_network(live, tmp_path):
    change_network(live, NEW_NETWORKS["links added"])
    status = live("status", "name=wan")
    assert (status["topology_changed"], status["topology_changes"]) == (True, ["links added: C>E, E>C"])
    demands = write_demands(tmp_path / "now.parquet", *month(1))
    live("route", "policy=models:/wan@champion", f"demands={demands}", f"out={tmp_path / 'splits.csv'}")
    assert "is for another network" in live.log
    result = live("retrain", "name=wan", "training.lr=1e30", STEPS)
    assert (result["decision"], result["champion_fits"]) == ("kept", False)


def test_later_runs_keep_the_champions_settings_unless_told_otherwise(dote, tmp_path):
    tunnels = tmp_path / "tunnels.csv"
    ring = "ABCDE" * 2
    paths = [way[i : i + n + 1] for way in (ring, ring[::-1]) for i in range(5) for n in range(1, 5)]
    tunnels.write_text("source,target,path\n" + "".join(f"{p[0]},{p[-1]},{'>'.join(p)}\n" for p in paths))
    deliver(dote, *month(1))
    words = "objective=flow", "scale=3", "history=2", "tunnels=file", f"tunnels.path={tunnels}", "model.rounds=3"
    trained = dote("train", "dataset=net", *words, "training.steps=0", "training.rated_times=0")
    dote("promote", "name=wan", f"policy={trained['policy']}")
    tunnels.unlink()

    def challenger(*words):
        result = dote("retrain", "name=wan", "force=true", "dry_run=true", "training.steps=1", "gate.times=8", *words)
        policy = package.load_policy(result["policy"])
        return policy.objective, policy.lineage.scale, policy.history, len(policy.tunnels), policy.options

    options = champion(dote).options
    assert challenger() == ("flow", 3, 2, 40, options)
    assert challenger("history=3", "model.width=8") == ("flow", 3, 3, 40, replace(options, width=8))
    *kept, other = challenger("model=mlp", "tunnels=ksp", "tunnels.k=1", "objective=mlu")
    assert (kept, other.kind) == (["mlu", 3, 2, 20], "mlp")
    change_network(dote, NEW_NETWORKS["capacities changed"])
    assert challenger() == ("flow", 3, 2, 40, options)


def test_a_sweep_over_models_gives_each_its_own_recipe(live):
    asked = compose(COMMANDS["retrain"], ["name=wan", "sweep=quick"])
    config = inherited(asked, champion(live))
    space = Space(narrowed(config, LearningConfig), config.sweep)
    for model in ("price", "mlp"):
        trial, alone = space.config({"model": model}), compose(COMMANDS["train"], [f"model={model}"])
        assert (trial.model, trial.training.lr, trial.tunnels.k) == (alone.model, alone.training.lr, 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["name=it's"], "a model's name"),
        (["name=new"], "say which dataset"),
        (["name=wan", "window=soon"], "window=soon is not a duration"),
        (["name=wan", "model.rounds=3"], "model.mlp.rounds"),
        (["name=wan", "given=[x]"], "no key 'given'"),
        (["name=new", "dataset=net", "history=570"], "too short"),
    ],
)
def test_bad_config_is_refused(live, words, message):
    assert message in live.refuses("retrain", *words)
