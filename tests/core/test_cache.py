import sys
from types import SimpleNamespace

import numpy as np
import pytest

from dote.core import versions
from dote.core.cache import Cache


@pytest.fixture(params=["folder", "memory"])
def cache(request, tmp_path):
    return Cache(tmp_path / "cache" if request.param == "folder" else None)


def test_an_entry_is_computed_once_for_its_kind_and_key(cache):
    calls = []

    def fetched(kind, key):
        return (cache / "part").of_kind(kind).fetch(key, lambda: {"n": np.array(calls.append(1) or len(calls))})["n"]

    assert [fetched(*each) for each in ("ax", "ax", "ay", "bx", "ax")] == [1, 1, 2, 3, 1]


def test_rows_add_up(cache):
    cache.add_rows("key", {b"a": (1.0, 2.0)})
    cache.add_rows("key", {b"b": (3.0, 4.0)})
    assert (cache.read_rows("key"), cache.read_rows("other")) == ({b"a": (1, 2), b"b": (3, 4)}, {})


def test_keys_change_with_the_code_that_a_module_imports_and_with_no_other(cache, tmp_path, monkeypatch):
    package = tmp_path / "cached_code"
    package.mkdir()
    sources = {"__init__": "", "top": "def f():\n    from . import inner", "inner": "X = 1", "other": "Y = 1"}
    monkeypatch.syspath_prepend(tmp_path)

    def entry_after(**changes):
        for name, text in (sources | changes).items():
            (package / f"{name}.py").write_text(text)
        monkeypatch.setitem(sys.modules, "cached_code", SimpleNamespace(__path__=[package]))
        for memory in versions.code_version, versions._imports, versions._source, versions._file:  # as in a new process
            memory.cache_clear()
        return cache.of_kind("thing", "cached_code.top")

    entry_after().write("key", {"n": np.ones(1)})
    assert entry_after(other="Y = 2").read("key") == {"n": 1}
    assert entry_after(inner="X = 2").read("key") == {}
