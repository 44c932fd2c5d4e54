"""A file that is cut short or altered gives a valid result or an InputError that names it, and nothing else."""

import gzip
import io
import os
import random
import re
import shutil
import zlib
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.read import read_demands, read_topology, read_tunnels
from dote.formats.settings import ReadSettings

TRIALS = int(os.environ.get("DOTE_DAMAGE_TRIALS", "120"))
TOPOLOGIES = (
    "links.csv zoo.gml zoo.graphml node-link.json repetita.graph sndlib-native/three.txt sndlib-xml/three.xml "
    "totem/topology.xml zhang/topo.txt dote/three_int.txt dote/three_int.pickle.nnet"
)
TRACES = "wide.csv long.csv long.json zhang/X03 dote/train/2.hist wide.parquet long.parquet npy npz gz zip gztar"
CASES = [
    *((name, "topology") for name in TOPOLOGIES.split()),
    *((name, "demands") for name in TRACES.split()),
    *(
        (f"{name}/matrix-20240113-2350.{suffix}", "demands")
        for name, suffix in [("sndlib-native", "txt"), ("sndlib-xml", "xml"), ("totem", "xml")]
    ),
    ("tunnels.csv", "tunnels"),
    ("dote/tunnels.txt", "tunnels"),
]
JUNK = [
    *b"-1 0 1e999 1e308 nan 99999999999999999999 1,5 null [] {} true \" ' , ; > < ( ) [ ] # & \\ \xff \0".split(),
    b"",
    b"\n",
    b" ",
]


def content_of(name, fixtures, tmp_path):
    buffer = io.BytesIO()
    if name.endswith("parquet"):
        pyarrow.parquet.write_table(pyarrow.csv.read_csv((fixtures / name).with_suffix(".csv")), buffer)
    elif name == "npy":
        np.save(buffer, np.ones((2, 3, 3), dtype=np.float32))
    elif name == "npz":
        np.savez(buffer, demands=np.ones((2, 9)), times=[1705104000, 1705104300], nodes=["Bern", "Zürich", "Genève"])
    elif name == "gz":
        return gzip.compress((fixtures / "wide.csv").read_bytes(), mtime=0)
    elif name in ("zip", "gztar"):
        return Path(shutil.make_archive(tmp_path / "all", name, fixtures / "zhang")).read_bytes()
    return buffer.getvalue() or (fixtures / name).read_bytes()


def damaged(data, rng):
    at = rng.randrange(len(data))
    match rng.randrange(6):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 2:
            return data[:at] + data[at + rng.randint(1, 30) :]
        case 3:
            lines = data.splitlines(keepends=True)
            lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
            return b"".join(lines)
        case 4:
            return data[:at] + rng.choice(JUNK) + data[at:]
    word = rng.choice(list(re.finditer(rb'"[^"]*"|[\w.]+', data)) or [re.match(b"", data)])
    return data[: word.start()] + rng.choice(JUNK) + data[word.end() :]


def check(kind, path, topology):
    options = ReadSettings(node_order="sorted")
    if kind == "topology":
        capacity_bps = read_topology(path, options).capacity_bps
        assert ((capacity_bps > 0) & np.isfinite(capacity_bps)).all()
    elif kind == "tunnels":
        assert len(read_tunnels(path, topology))
    else:
        matrices = read_demands(path, topology, options)
        assert matrices.demand_bps.shape == (len(matrices.times), len(topology.pairs))
        assert ((matrices.demand_bps >= 0) & np.isfinite(matrices.demand_bps)).all()
        assert (np.diff(matrices.times).astype(np.int64) > 0).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_damaged_files(fixtures, swiss, saved, tmp_path, name, kind):
    topology = read_topology(str(fixtures / "dote"), ReadSettings()) if name.startswith("dote") else swiss
    whole, rng, refusals = content_of(name, fixtures, tmp_path), random.Random(zlib.crc32(name.encode())), []
    check(kind, saved(whole), topology)
    for _ in range(TRIALS):
        data = damaged(whole, rng)
        path = saved(damaged(data, rng) if data and rng.random() < 0.3 else data)
        try:
            check(kind, path, topology)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert [message for message in refusals if not message.startswith(path)] == []
