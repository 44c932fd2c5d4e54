import shutil
import threading
from itertools import count
from types import SimpleNamespace

import pytest

from dote.core.errors import DoteError
from dote.tracking import claims
from dote.tracking.changes import change_champion, changes, changing
from dote.tracking.registry import Registry
from months import registry_of


@pytest.fixture
def machines(dote, tmp_path):
    """Two workspaces that share a store, whose model has three versions."""
    registry = registry_of(dote.workspace)
    registry.create()
    for _ in range(3):
        registry.register(str(dote.workspace), None, {})
    return [registry_of(tmp_path / name, registry.connection.uri) for name in "ab"]


def promote(registry, number):
    with changing(registry) as state:
        change_champion(registry, state, number, "promote", "")


def take_over(registry, number, monkeypatch):
    """Promote as a machine to which the holder seems to have been silent for an hour."""
    clock = count(step=3600)
    with monkeypatch.context() as patch:
        patch.setattr(claims, "time", SimpleNamespace(monotonic=lambda: next(clock), sleep=lambda _: None))
        promote(registry, number)


class StillWaiting(Exception):
    pass


def test_a_claim_is_renewed_for_as_long_as_it_is_held(machines, monkeypatch):
    holder, watcher = machines
    renewed, set_tag, now = threading.Event(), Registry.set_tag, [0]

    def noting_renewals(registry, *arguments):
        set_tag(registry, *arguments)
        if threading.current_thread() is not threading.main_thread():
            renewed.set()

    def sleep(_):
        """On the watcher's clock, twice its patience passes, and the holder is given the time to renew."""
        if now[0] > 10 * claims.PATIENCE_S:
            raise StillWaiting
        renewed.clear()
        renewed.wait(5)
        renewed.clear()  # that one may have been written before the watcher last looked
        renewed.wait(5)
        now[0] += 2 * claims.PATIENCE_S

    monkeypatch.setattr(Registry, "set_tag", noting_renewals)
    monkeypatch.setattr(claims, "PATIENCE_S", 0.1)
    monkeypatch.setattr(claims, "time", SimpleNamespace(monotonic=lambda: now[0], sleep=sleep))
    with changing(holder) as state:
        with pytest.raises(StillWaiting):
            promote(watcher, 2)
        change_champion(holder, state, 1, "promote", "")
    assert list(holder.state().tags) == ["dote.change.000001"]


@pytest.mark.parametrize("has_noted", [False, True])
def test_a_holder_that_was_paused_too_long_is_told_and_moves_nothing(machines, monkeypatch, has_noted):
    paused, other = machines
    set_alias = Registry.set_alias

    def pausing(registry, *arguments):
        if registry is paused:
            take_over(other, 2, monkeypatch)
        set_alias(registry, *arguments)

    with pytest.raises(DoteError, match="another machine took over"), changing(paused) as state:  # noqa: PT012
        if has_noted:
            monkeypatch.setattr(Registry, "set_alias", pausing)
        else:
            take_over(other, 2, monkeypatch)
        change_champion(paused, state, 1, "promote", "")
    assert (other.state().aliases, list(other.state().tags)) == ({"champion": 2}, ["dote.change.000001"])


def test_a_change_that_took_effect_before_the_pause_stands_and_is_recorded(machines, monkeypatch, caplog):
    paused, other = machines
    promote(other, 3)
    set_alias = Registry.set_alias

    def pausing(registry, alias, number):
        set_alias(registry, alias, number)
        if registry is paused and alias == "champion":
            take_over(other, 2, monkeypatch)

    monkeypatch.setattr(Registry, "set_alias", pausing)
    promote(paused, 1)
    assert "took over the claim" in caplog.text
    assert other.state().aliases == {"champion": 2, "previous": 1}
    assert [change.champion for change in changes(other.state())] == [3, 1, 2]


def test_a_copy_of_the_workspace_waits_for_the_claim_of_its_original(machines, tmp_path, monkeypatch):
    holder, _ = machines

    def sleep(_):
        raise StillWaiting

    monkeypatch.setattr(claims, "time", SimpleNamespace(sleep=sleep))
    with changing(holder) as state:
        copy = registry_of(shutil.copytree(holder.connection.folder, tmp_path / "copy"), holder.connection.uri)
        with pytest.raises(StillWaiting):
            promote(copy, 2)
        change_champion(holder, state, 1, "promote", "")
    assert holder.state().champion == 1
