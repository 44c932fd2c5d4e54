import json
from pathlib import Path

import pytest

from dote.formats.read import read_demands, read_topology
from dote.formats.settings import ReadSettings


@pytest.fixture
def fixtures():
    """One three-node network and one trace of three matrices, in every format."""
    return Path(__file__).parent / "fixtures"


@pytest.fixture
def swiss(fixtures):
    return read_topology(str(fixtures / "links.csv"), ReadSettings())


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes, and gives the path."""

    def save(content, name="data.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return save


@pytest.fixture
def links_in(saved):
    return lambda content, **options: read_topology(saved(content), ReadSettings(**options)).capacities()


@pytest.fixture
def trace_at():
    """Reads a path as {time: {"A>B": bit/s}}, without the zeros."""

    def read(path, topology, **options):
        matrices = read_demands(str(path), topology, ReadSettings(**options))
        pairs = [">".join(pair) for pair in topology.named(topology.pairs)]
        rows = [
            {pair: bps for pair, bps in zip(pairs, row, strict=True) if bps} for row in matrices.demand_bps.tolist()
        ]
        assert (matrices.times[1:] > matrices.times[:-1]).all()
        return dict(zip(map(str, matrices.times), rows, strict=True))

    return read


@pytest.fixture
def abc(saved):
    return read_topology(saved("source,target,capacity\nA,B,1k\nB,C,1k", "abc.csv"), ReadSettings(mirror=True))


@pytest.fixture
def json_trace(abc, saved, trace_at):
    """Reads demands between A, B and C from JSON text, or from what is to be written as JSON."""

    def read(content, **options):
        return trace_at(saved(content if isinstance(content, str) else json.dumps(content)), abc, **options)

    return read
