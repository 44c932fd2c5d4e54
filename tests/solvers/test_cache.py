import signal
import subprocess
import sys

import numpy as np
import pytest

from dote.core.errors import InputError
from dote.solvers.cache import OptimaCache
from support import ROOT, figure_2

WRITER = """
import itertools, pathlib, sys
from dote.solvers.cache import OptimaCache
from support import figure_2
cache = OptimaCache(pathlib.Path(sys.argv[1]), figure_2(), "mlu")
for batch in range(int(sys.argv[3])):
    cache.add({f"{sys.argv[2]} {batch} {i}".encode(): (batch, i) for i in range(100)})
    print(batch, flush=True)
"""


def start_writer(folder, name, batches):
    command = [sys.executable, "-c", WRITER, folder, name, str(batches)]
    return subprocess.Popen(command, cwd=ROOT / "tests", stdout=subprocess.PIPE)


def test_every_part_of_the_problem_is_in_the_key(tmp_path):
    tunnels, entries = figure_2(), {b"\0" * 16: (0.1 + 0.2, 0.3)}
    OptimaCache(tmp_path, tunnels, "mlu").add(entries)
    assert OptimaCache(tmp_path, figure_2(), "mlu", 1, np.ones(5)).read() == entries
    others = [
        OptimaCache(tmp_path, tunnels.keep(np.arange(4) > 0), "mlu"),
        OptimaCache(tmp_path, tunnels, "flow"),
        OptimaCache(tmp_path, tunnels, "mlu", scale=2),
        OptimaCache(tmp_path, tunnels, "mlu", capacity_bps=np.array([1, 1, 0, 1, 1.0])),
        OptimaCache(tmp_path, tunnels, "mlu", pinned_share=np.array([0, 0.5])),
    ]
    assert [other.read() for other in others] == [{}] * 5


def test_two_writers_at_once_of_which_one_is_killed(tmp_path):
    with start_writer(tmp_path, "killed", 10**6) as killed, start_writer(tmp_path, "whole", 20) as whole:
        try:
            assert [int(killed.stdout.readline()) for _ in range(5)] == list(range(5))
        finally:
            killed.kill()
        assert (killed.wait(), whole.wait()) == (-signal.SIGKILL, 0)
    entries = OptimaCache(tmp_path, figure_2(), "mlu").read()
    names = [digest.split()[0] for digest in entries]
    assert names.count(b"whole") == 2000
    assert names.count(b"killed") >= 500
    assert names.count(b"killed") % 100 == 0
    assert all(optimum == tuple(map(float, digest.split()[1:])) for digest, optimum in entries.items())


def test_a_damaged_file_is_started_afresh(tmp_path, caplog):
    cache = OptimaCache(tmp_path, figure_2(), "mlu")
    cache.path.write_bytes(b"not a database" * 100)
    assert cache.read() == {}
    assert "damaged" in caplog.text
    cache.add({b"a": (1.0, 1.0)})
    assert cache.read() == {b"a": (1.0, 1.0)}


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cache of optima"):
        OptimaCache(tmp_path / "file", figure_2(), "mlu").add({b"a": (1.0, 1.0)})
