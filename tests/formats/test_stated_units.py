"""A stated unit is never dropped, and the record says where each unit and time zone came from."""

import io

import numpy as np
import pytest

from dote.core.errors import InputError
from dote.formats.read import read_demands, read_topology
from dote.formats.reading import recording
from dote.formats.settings import ReadSettings


def long_table(*cells, name="demand", title="", time="time"):
    rows = [f"2024-03-01 00:{5 * i:02},Bern,Zürich,{cell}" for i, cell in enumerate(cells)]
    return "\n".join([*filter(None, [title]), f"{time},source,target,{name}", *rows]) + "\n"


@pytest.fixture
def rates(saved, swiss):
    def read(text, **options):
        return pytest.approx(read_demands(saved(text), swiss, ReadSettings(**options)).demand_bps.sum(1).tolist())

    return read


@pytest.fixture
def reading(saved, swiss):
    def read(content, name="data.txt", **options):
        with recording() as record:
            read_demands(saved(content, name), swiss, ReadSettings(**options))
        [only] = record.summary()
        return only

    return read


@pytest.mark.parametrize(
    ("layout", "options", "expected"),
    [
        ({}, {}, [3e6, 600]),
        ({"name": "bytes"}, {"unit": "bytes/5min"}, [8e4, 16]),
        ({"name": "bytes"}, {"unit": "bytes/interval"}, [8e4, 16]),
        ({}, {"unit": "B/s"}, [24e6, 4800]),
        ({"name": "demand (kbit/s)"}, {}, [3e9, 6e5]),
        ({"name": "demand (bytes/s)"}, {"unit": "Mbit/s"}, [24e6, 4800]),
        ({"title": "# Traffic in bytes/s"}, {}, [24e6, 4800]),
        ({"name": "volume (MB)"}, {"unit": "MB/interval"}, [8e10, 16e6]),
        ({"name": "volume (kB)"}, {"unit": "bytes/interval"}, [8e7, 16e3]),
    ],
)
@pytest.mark.parametrize("cell", ["3M", "3.0 M", "3000k", "3000 K"])
def test_a_prefix_multiplies_the_unit_of_its_column(rates, layout, options, expected, cell):
    assert rates(long_table(cell, 600, **layout), **options) == expected


def test_a_prefix_multiplies_the_unit_of_its_row(rates):
    assert rates(long_table("3k,Mbit/s", "2M,B/s", name="demand,unit")) == [3e9, 16e6]


@pytest.mark.parametrize(("name", "options"), [("capacity (Mbps)", {}), ("capacity", {"capacity_unit": "Mbit/s"})])
def test_a_prefix_multiplies_the_unit_of_capacities(links_in, caplog, name, options):
    assert list(links_in(f"source,target,{name}\nA,B,400\nB,A,40k\n", **options).values()) == [4e8, 4e10]
    assert "'40k' multiplies" in caplog.text


def test_a_prefix_that_repeats_the_unit_is_not_applied_twice(links_in, caplog):
    assert list(links_in("source,target,capacity (Gbps)\nA,B,40\nB,A,40G\n").values()) == [4e10, 4e10]
    assert "'40G' replaces the prefix" in caplog.text


def test_a_prefix_applies_in_a_graph_file(links_in):
    gml = 'graph [ directed 1 node [ id "A" ] node [ id "B" ] edge [ source "A" target "B" capacity_mbps "40k" ] ]'
    assert list(links_in(gml).values()) == [4e10]


@pytest.mark.parametrize(
    ("cells", "expected", "said"),
    [
        (["4 Mb/s", "500 mb/s"], [4e6, 0.5], "mb/s of '500 mb/s' is read as milli"),
        (["500 mB/s", "2 kB/s", "7 B/s"], [4, 16e3, 56], "read as milli"),
        (["4 mb/s", "500 mb/s"], [4e6, 5e8], "read as mega"),
        (["4 Mbps", "500 mbps"], [4e6, 5e8], "mbps is read as mega"),
    ],
)
def test_a_small_m_is_milli_only_beside_a_capital(rates, caplog, cells, expected, said):
    assert rates(long_table(*cells)) == expected
    assert said in caplog.text


def test_a_small_m_is_milli_beside_another_columns_capital(rates):
    assert rates("Time,Bern>Zürich,Zürich>Bern\n2024-03-01 00:00,2 Mb/s,250 mb/s\n") == [2_000_000.25]


def test_volumes_in_cells_take_the_period_of_the_key(rates):
    assert rates(long_table("3 GB", "300 KiB"), unit="bytes/interval") == [8e7, 8192]
    with pytest.raises(InputError, match="unit=bytes/interval"):
        rates(long_table("3 GB"))


@pytest.mark.parametrize("layout", [{"name": "bytes"}, {"name": "traffic (GB)"}, {"title": "Traffic in MB"}])
def test_a_volume_without_its_period_is_refused(rates, layout):
    with pytest.raises(InputError, match=r"unit=\w+/interval"):
        rates(long_table(1, 2, **layout))


def test_a_key_that_a_file_overrides_is_named(rates, caplog):
    assert rates(long_table(2, name="demand_gbps"), unit="Mbit/s") == [2e9]
    assert "unit=Mbit/s does not apply" in caplog.text


def test_capacities_are_never_counted_per_interval(saved):
    with pytest.raises(InputError, match="capacity_unit=bytes/interval"):
        read_topology(saved("source,target,capacity\nA,B,1\n"), ReadSettings(capacity_unit="bytes/interval"))


@pytest.mark.parametrize(
    ("layout", "options", "unit"),
    [
        ({}, {}, "bit/s, from the default"),
        ({}, {"unit": "MB/interval"}, "MB/interval, from unit="),
        ({"name": "demand (Mbps)"}, {}, "Mbps, from the column's name"),
        ({"title": "Demand in Gbit/s"}, {}, "Gbit/s, from a title or comment"),
    ],
)
def test_the_record_has_the_unit_and_its_origin(reading, layout, options, unit):
    assert reading(long_table(1, 2, **layout), **options).units == {"demand": unit}


@pytest.mark.parametrize(
    ("name", "times", "options", "zone"),
    [
        ("time", ["2024-03-01 00:00"], {}, "UTC, from the default"),
        ("time", ["3/13/24 1:00 AM"], {"timezone": "Asia/Tokyo"}, "Asia/Tokyo, from timezone="),
        ("time", ["2024-03-01 00:00 CET"], {"timezone": "Europe/Paris"}, "Europe/Paris, from timezone="),
        ("time (UTC+1)", ["2024-03-01 00:00"], {"timezone": "Asia/Tokyo"}, "UTC+1, from the column's name"),
        ("time", ["2024-03-01T00:00+02:00"], {"timezone": "Asia/Tokyo"}, "as written, from the times themselves"),
        ("time", ["2024-03-01T00:00Z", "2024-03-01T00:05"], {}, "UTC where a time states none, from the default"),
        ("time", ["1709251200"], {"timezone": "Asia/Tokyo"}, "UTC, from the times, which count from 1970"),
        ("date", ["45352"], {"timezone": "Asia/Tokyo"}, "Asia/Tokyo, from timezone="),
        ("time", ["0", "1"], {}, None),
    ],
)
def test_the_record_has_the_zone_and_its_origin(reading, name, times, options, zone):
    assert reading(f"{name},Bern>Zürich\n" + "".join(f"{time},1\n" for time in times), **options).timezone == zone


def test_the_record_has_the_zone_of_names_and_arrays(reading):
    named = reading("source,target,demand\nBern,Zürich,1\n", "tm_20240301-0005.csv", timezone="+01:00")
    assert named.timezone == "+01:00, from timezone="
    np.savez(stream := io.BytesIO(), demands=np.ones((1, 3, 3)), times=["2024-03-01 00:00"], unit="kbit/s")
    arrays = reading(stream.getvalue(), node_order="sorted")
    assert (arrays.timezone, arrays.units) == ("UTC, from the default", {"demand": "kbit/s, from the array 'unit'"})


def test_every_sample_has_its_unit_and_zone_recorded(fixtures, swiss):
    files = 0
    for path in sorted(fixtures.iterdir()):
        for read in read_topology, lambda path, options: read_demands(path, swiss, options):
            with recording() as record:
                try:
                    read(str(path), ReadSettings(node_order="sorted"))
                except InputError:
                    continue
            for each in record.summary():
                files += 1
                assert each.units, path.name
                if each.holds == "demands" and not each.left_out:
                    assert each.timezone or "no times" in " ".join(each.notes), path.name
    assert files > 10
