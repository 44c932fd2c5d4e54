import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from dote.tracking import claims
from dote.tracking.changes import change_champion, changes, changing, settled_state
from dote.tracking.registry import Registry
from months import registry_of


@pytest.fixture
def registry(dote):
    registry = registry_of(dote.workspace)
    registry.create()
    for _ in range(3):
        registry.register(str(dote.workspace), None, {})
    return registry


def on_another_machine(registry, folder):
    return registry_of(folder, registry.connection.uri)


def change(registry, number, action):
    with changing(registry) as state:
        change_champion(registry, state, number, action, "")


class Death(BaseException):
    pass


def dying_after(patch, writes):
    """From then on no write arrives, not even those that clean up."""
    counter = count()
    for real in (Registry.set_tag, Registry.set_alias):

        def write(*arguments, real=real):
            if next(counter) >= writes:
                raise Death
            real(*arguments)

        patch.setattr(Registry, real.__name__, write)


def test_a_rollback_that_is_cut_short_happens_wholly_or_not_at_all(registry, monkeypatch):
    for number in (1, 2, 3):
        change(registry, number, "promote")
    champions = []
    for writes in count():
        recorded = len(changes(registry.state()))
        try:
            with monkeypatch.context() as patch:
                dying_after(patch, writes)
                change(registry, 2, "rollback")
            break
        except Death:
            state = settled_state(registry, registry.state())
        champions.append(state.champion)
        found = state.aliases, len(changes(state)) - recorded, "rolled_back" in registry.version(3).tags
        assert found in [({"champion": 3, "previous": 2}, 0, False), ({"champion": 2, "previous": 1}, 1, True)]
        if state.champion == 2:
            change(registry, 3, "promote")
    assert set(champions) == {2, 3}
    assert not [key for key in registry.state().tags if not key.startswith("dote.change.")]


def test_machines_that_share_only_the_store_take_turns(registry, tmp_path):
    inside, crowds, start = [], [], threading.Barrier(3)

    def work(machine):
        own = on_another_machine(registry, tmp_path / machine)
        start.wait()
        with claims.claimed(own):
            inside.append(machine)
            time.sleep(0.2)
            crowds.append(len(inside))
            inside.remove(machine)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, "abc"))
    assert crowds == [1, 1, 1]


def test_the_claim_of_a_machine_that_died_runs_out(registry, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Death):  # noqa: PT012
        dying_after(patch, 1)
        change(on_another_machine(registry, tmp_path / "other"), 1, "promote")
    assert len(registry.state().tags) == 1
    monkeypatch.setattr(claims, "PATIENCE_S", 0.1)
    change(registry, 2, "promote")
    assert list(registry.state().tags) == ["dote.change.000001"]
