from pathlib import Path

import pytest

from support import ROOT

# Enough of dote for benchmarks/timed_read.py, and quick to import.
_READERS = """
from types import SimpleNamespace as Object
numbers = Object(astype=lambda _: memoryview(b"{numbers}"))
read_topology = lambda *_: Object(capacities=dict)
read_demands = lambda *_: Object(times=numbers, demand_bps=numbers)
"""


@pytest.fixture
def compare(monkeypatch, tmp_path):
    """Compares versions that read the given numbers."""
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.reading import compared
    from benchmarks.release import Version

    def version(name, numbers):
        (formats := tmp_path / name / "platform/dote/formats").mkdir(parents=True)
        (formats.parent / "__init__.py").touch()
        (formats / "read.py").write_text(_READERS.format(numbers=numbers))
        (formats / "settings.py").write_text("ReadSettings = dict")
        return Version(name, tmp_path / name)

    return lambda **reads: compared([version(*each) for each in reads.items()], Path("links"), Path("demands"), 2)


def test_each_version_runs_its_own_code(compare, tmp_path):
    runs = compare(old=1, new=1)
    for name in "old", "new":
        assert [run["code"] for run in runs[name]] == [str(tmp_path / name / "platform/dote/__init__.py")] * 2


def test_versions_that_read_different_numbers_are_not_compared(compare):
    with pytest.raises(SystemExit, match="old and new read different numbers"):
        compare(old=1, new=2)
