"""The examples in docstrings run."""

import doctest
from importlib import import_module

import pytest

from support import ROOT

SOURCE = ROOT / "platform"
MODULES = [
    ".".join(file.relative_to(SOURCE).with_suffix("").parts)
    for file in SOURCE.rglob("*.py")
    if ">>> " in file.read_text()
]
EXAMPLES = [
    test for name in sorted(MODULES) for test in doctest.DocTestFinder().find(import_module(name)) if test.examples
]
ON_RAY = "dote.api.functions.sweep"


@pytest.mark.parametrize(
    "example",
    [pytest.param(each, id=each.name, marks=[pytest.mark.cluster] * (each.name == ON_RAY)) for each in EXAMPLES],
)
def test_example(example, dote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DOTE_WORKSPACE", str(dote.workspace))
    assert doctest.DocTestRunner().run(example).failed == 0
