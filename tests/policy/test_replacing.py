"""A policy that is saved over another."""

import itertools
import shutil

import pytest

from dote.core.errors import InputError
from dote.core.storage import Location
from dote.policy.store import read_policy, save_policy
from stores import before_step
from support import ROOT

OLD = min((ROOT / "tests" / "fixtures" / "stored").glob("*/mlp-mlu"))


def test_a_reader_gets_the_old_policy_or_the_new_whenever_it_is_replaced(tmp_path):
    new, kinds = read_policy(Location.of(OLD.with_name("price-mlu"))), set()
    for step in itertools.count():
        folder = Location.of(shutil.copytree(OLD, tmp_path / str(step)))
        with before_step(step, lambda: save_policy(new, folder)) as saved:  # noqa: B023
            kinds.add(read_policy(folder).options.kind)
        if not saved:
            break
    assert kinds == {"mlp", "price"}


def test_an_empty_manifest_is_refused_with_the_remedy_and_can_be_saved_over(tmp_path):
    folder = Location.of(shutil.copytree(OLD, tmp_path / "policy"))
    policy = read_policy(folder)
    (folder / "policy.json").write(b"")
    with pytest.raises(InputError, match=r"policy\.json: is empty\. Save the policy again"):
        read_policy(folder)
    save_policy(policy, folder)
    assert read_policy(folder).lineage == policy.lineage
