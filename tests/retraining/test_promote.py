from pathlib import Path
from urllib.request import url2pathname

import pytest

import dote as package
from dote.tracking.errors import TrackingError
from dote.tracking.registry import Registry
from months import LINKS, SMALL_MLP, STEPS, change_network, deliver, month, registry_of
from support import both_ways


def trained(dote, seed):
    return dote("train", "dataset=net", *SMALL_MLP, "training.steps=0", "training.rated_times=0", f"seed={seed}")[
        "policy"
    ]


def test_rollbacks_walk_back_through_the_champions_and_all_is_on_record(live):
    second = trained(live, 2)
    assert live("promote", "name=wan", f"policy={second}", "reason=a <trial>")["champion"] == 2
    assert not live("promote", "name=wan", f"policy={second}")["changed"]
    assert live("promote", "name=wan", f"policy={trained(live, 3)}")["previous"] == 2
    assert live("rollback", "name=wan") == {"champion": 2, "previous": 1, "challenger": None, "changed": True}
    assert live("rollback", "name=wan") == {"champion": 1, "previous": None, "challenger": None, "changed": True}
    assert "no earlier champion" in live.refuses("rollback", "name=wan")
    assert "no challenger waiting" in live.refuses("promote", "name=wan")
    assert "no version 9" in live.refuses("promote", "name=wan", "version=9", "force=true")

    assert live("promote", "name=wan", "version=3")["champion"] == 3
    assert "version 3 was rolled back" in live.log
    changes = live("status", "name=wan")["changes"]
    assert [(change["action"], change["replaced"], change["champion"]) for change in changes] == [
        ("retrain", None, 1),
        ("promote", 1, 2),
        ("promote", 2, 3),
        ("rollback", 3, 2),
        ("rollback", 2, 1),
        ("promote", 1, 3),
    ]
    assert changes[1]["reason"] == "a <trial>"


def test_retrain_does_not_bring_back_what_was_rolled_back(live):
    deliver(live, *month(2, shifted=True))
    assert live("retrain", "name=wan", STEPS)["champion"] == 2
    live("rollback", "name=wan")
    assert live("retrain", "name=wan", STEPS)["decision"] == "skipped"
    forced = live("retrain", "name=wan", STEPS, "force=true")
    assert (forced["decision"], forced["passed"], forced["champion"]) == ("kept", True, 1)
    assert "rolled back" in forced["reason"]
    assert "rolled back" in live.refuses("promote", "name=wan")


def test_a_rollback_during_training_stands(live, monkeypatch):
    from dote.tracking.changes import change_champion, changing
    from dote.tracking.registry import Registry

    live("promote", "name=wan", f"policy={trained(live, 2)}")
    upload = Registry.upload

    def roll_back_first(registry, *arguments):
        with changing(registry) as state:
            change_champion(registry, state, 1, "rollback", "meanwhile")
        return upload(registry, *arguments)

    monkeypatch.setattr(Registry, "upload", roll_back_first)
    deliver(live, *month(2, shifted=True))
    result = live("retrain", "name=wan", STEPS)
    assert (result["decision"], result["passed"], result["champion"]) == ("kept", True, 1)
    assert "the champion has changed" in result["reason"]


def test_a_version_that_does_not_load_or_fit_needs_force(live):
    live("promote", "name=wan", f"policy={trained(live, 2)}")
    live("rollback", "name=wan")
    folder = Path(url2pathname(registry_of(live.workspace).version(2).source.removeprefix("file://")))
    (weights,) = folder.rglob("weights-*")
    weights.write_bytes(b"damaged")
    message = live.refuses("promote", "name=wan", "version=2")
    assert f"models:/wan/2/{weights.name}: its checksum differs" in message
    weights.parent.rename(folder / "gone")
    assert "holds no dote policy" in live.refuses("promote", "name=wan", "version=2")
    assert live("promote", "name=wan", "version=2", "force=true")["champion"] == 2
    assert "the champion does not load" in live.refuses("retrain", "name=wan")

    change_network(live, both_ways(LINKS, 2e9))
    assert "another network" in live.refuses("rollback", "name=wan")
    assert live("rollback", "name=wan", "force=true")["champion"] == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("models:/wan", "is neither"),
        ("models:/wan/Production", "is neither"),
        ("models:/wan@previous", "no version has that alias. In use: champion"),
        ("models:/wan/2", "no version 2"),
        ("models:/lan@champion", "there is no model 'lan'"),
    ],
)
def test_a_bad_registry_name_is_refused(live, source, message):
    with pytest.raises(package.InputError, match=message):
        package.load_policy(source, workspace=str(live.workspace))


def test_looking_for_a_policy_makes_no_workspace(tmp_path):
    with pytest.raises(package.InputError, match="It has none"):
        package.load_policy("models:/wan@champion", workspace=str(tmp_path / "absent"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("trouble", [TrackingError("MLflow cannot be reached", is_down=True), KeyboardInterrupt()])
def test_a_rollback_that_meets_trouble_after_its_change_never_goes_back_twice(live, monkeypatch, trouble):
    set_alias = Registry.set_alias

    def fail(*_):
        raise trouble

    def change_and_fail(registry, *arguments):
        set_alias(registry, *arguments)
        for request in "state", "set_tag", "set_alias":
            patch.setattr(Registry, request, fail)

    for seed in 2, 3:
        live("promote", "name=wan", f"policy={trained(live, seed)}")
    with monkeypatch.context() as patch:
        patch.setattr(Registry, "set_alias", change_and_fail)
        status, result = live.status("rollback", "name=wan")
    assert (status, result.get("champion")) == ((0, 2) if isinstance(trouble, TrackingError) else (130, None))
    assert live("rollback", "name=wan") == {"champion": 2, "previous": 1, "challenger": None, "changed": False}
    assert live("rollback", "name=wan")["champion"] == 1
