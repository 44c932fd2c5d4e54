"""The smallest input for each kind of fault that the fuzzer or the round trip has found."""

import io
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.read import read_tunnels
from dote.formats.settings import ReadSettings
from dote.network.topology import Topology


@pytest.mark.parametrize("order", "<>")
def test_numpy_text_with_a_code_beyond_unicode(swiss, saved, trace_at, order):
    def archive(first_letter):
        unit = np.array([first_letter, *map(ord, "bps")], f"{order}u4").view(f"{order}U4")
        np.savez(buffer := io.BytesIO(), demands=np.ones((1, 3, 3)), unit=unit, nodes=swiss.nodes)
        return saved(buffer.getvalue())

    assert trace_at(archive(ord("k")), swiss)["2000-01-01T00:00:00"]["Bern>Zürich"] == 1000
    for code in 0x110000, 0xD800:
        with pytest.raises(InputError, match=r"unit\.npy: is a damaged NumPy file"):
            trace_at(archive(code), swiss)


def parquet(**columns):
    pyarrow.parquet.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


BEYOND_PYTHON = pa.array([2**62], pa.duration("s"))  # no timedelta is so long


@pytest.mark.parametrize("name", ["time", "pair", "demand", "other"])
def test_a_parquet_value_that_python_cannot_hold(swiss, saved, trace_at, name):
    columns = {"seen": ["2024-01-13"], "pair": ["Bern>Zürich"], "demand": [5], name: BEYOND_PYTHON}
    with suppress(InputError):
        trace_at(saved(parquet(**columns)), swiss)


def test_a_path_of_values_that_python_cannot_hold(swiss, saved):
    with pytest.raises(InputError, match="row 1"):
        read_tunnels(saved(parquet(path=pa.ListArray.from_arrays([0, 1], BEYOND_PYTHON))), swiss)


def test_a_label_with_a_space_in_its_name(swiss, saved, trace_at):
    text = 'Time;{Ingress Router="Bern", dst="Zürich"}\n2024-01-13;5\n'
    assert trace_at(saved(text), swiss) == {"2024-01-13T00:00:00": {"Bern>Zürich": 5}}


@pytest.mark.parametrize(
    "text",
    [
        "time        source  target  demand\n                            kbit/s\n2024-01-13  Bern    Zürich  5\n",
        "time        Bern>Zürich\n            (kbit/s)\n2024-01-13  5\n",
        "          pair        time  demand\nBern -> Zürich  2024-01-13    5000\n",
    ],
    ids=["a lone unit below the header", "in brackets", "a first cell of several words that is right-aligned"],
)
def test_aligned_tables(swiss, saved, trace_at, text):
    assert trace_at(saved(text), swiss) == {"2024-01-13T00:00:00": {"Bern>Zürich": 5000}}


def test_units_below_an_aligned_header_of_numbered_nodes(saved, trace_at):
    text = "time        1>2     2>1\n            kbit/s  Mbit/s\n2024-01-13  5       7\n"
    topology = Topology.from_links({("1", "2"): 1e9, ("2", "1"): 1e9})
    assert trace_at(saved(text), topology) == {"2024-01-13T00:00:00": {"1>2": 5e3, "2>1": 7e6}}


def test_a_key_that_takes_the_column_of_paths(swiss, saved):
    file = saved("source,target,path\nBern,Zürich,Bern>Zürich\n")
    with pytest.raises(InputError, match="there is no column 'path'"):
        read_tunnels(file, swiss, ReadSettings(columns={"target": "path"}))
