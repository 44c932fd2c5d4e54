"""Released names are served from one table, and nothing of ours uses them."""

import dataclasses
import re
import subprocess
import sys
from importlib import import_module

import pytest

from dote._compat.table import RENAMED
from support import ROOT


def test_a_moved_class_is_the_same_class_under_both_names():
    from dote.cluster.crew import Crew

    from dote.cluster.resources import WorkerResources

    assert Crew is WorkerResources


def test_a_released_argument_and_attribute_still_work():
    from dote.cluster.crew import Crew

    resources = Crew(workers=1, cpus=1, gpus=0, retries=0, is_embedded=True, room=3)
    assert (resources.room, resources.concurrent_jobs) == (3, 3)
    assert dataclasses.replace(resources, room=5).concurrent_jobs == 5
    assert dataclasses.replace(resources, concurrent_jobs=6).room == 6


def test_patching_a_moved_module_takes_effect(monkeypatch):
    monkeypatch.setattr("dote.objectives.scores.score", len)
    assert import_module("dote.routing.scores").score is len


def test_a_star_import_and_an_import_from_a_package_work():
    names = {}
    exec("from dote.training.team import *\nfrom dote.objectives import scores", names)
    assert names["Team"] is names["ProcessGroup"]
    assert names["scores"].score is import_module("dote.routing.scores").score


@pytest.mark.parametrize("module", ["dote.training.team", "dote.training.loop"])
def test_an_unknown_name_is_still_an_error(module):
    assert not hasattr(import_module(module), "Nothing")


def test_our_code_and_docs_use_only_todays_names():
    modules = "|".join(re.escape(old) for old in RENAMED if ":" not in old)
    released = re.compile(rf"\b({modules})\b")
    folders = "platform", "benchmarks", "tests", "docs", "jobs"
    files = [file for folder in folders for suffix in ("py", "md") for file in (ROOT / folder).rglob(f"*.{suffix}")]
    allowed = {"_compat", "released", "test_renamed.py"}
    found = [str(file) for file in files if allowed.isdisjoint(file.parts) and released.search(file.read_text())]
    assert found == []


def test_model_settings_show_their_keys_before_their_first_use():
    code = "import inspect; from dote.models.settings import MlpSettings as M, PriceSettings as P; "
    code += "print(inspect.signature(M), inspect.signature(P))"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert re.search("published.*rounds", shown)
