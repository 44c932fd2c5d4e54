"""Each example in the guide to exports gives the traffic that the guide states."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.formats.read import read_demands, read_topology
from dote.formats.settings import PRESETS
from support import ROOT

PAGE = (ROOT / "docs/guides/exports.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```$", PAGE, re.M | re.S))
COMMAND_LINES = re.findall(r"^dote .*", PAGE, re.M)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def check(topology, times, demand_bps):
    assert topology.capacities() == {("Bern", "Zurich"): 10e9, ("Zurich", "Bern"): 10e9}
    assert list(map(str, times)) == ["2024-01-13T00:00:00", "2024-01-13T00:05:00"]
    assert dict(zip(topology.named(topology.pairs), demand_bps.T.tolist(), strict=True)) == {
        ("Bern", "Zurich"): pytest.approx([1e9, 2e9]),
        ("Zurich", "Bern"): pytest.approx([0.5e9, 0.5e9]),
    }


@pytest.mark.parametrize("line", COMMAND_LINES, ids=lambda line: re.search(r"preset=([^\s']+)", line)[1])
def test_a_command(line):
    words, _, folder = line.partition(" --config-dir ")
    _, command, *keys = shlex.split(words)
    config = compose(COMMANDS[command], keys, folder.split())
    topology = read_topology(config.topology, config)
    matrices = read_demands(config.demands, topology, config)
    check(topology, matrices.times, matrices.demand_bps)


def test_the_python_example():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], names)
    trace = names["data"].trace
    check(trace.topology, trace.times, trace.take(np.arange(2)))


def test_each_preset_has_an_example():
    used = {name for line in COMMAND_LINES for name in re.search(r"preset=\[?([\w,]+)", line)[1].split(",")}
    assert used >= set(PRESETS)
