import numpy as np
import pytest

from dote.core.storage import Location
from dote.traffic.dataset import Dataset
from months import LINKS, MONTH, NETWORK, change_network, deliver, month, write_demands
from support import both_ways


def stored(dote, version=None):
    trace = Dataset.open(Location.of(dote.workspace / "datasets" / "net"), "net", version).trace
    return trace.take(np.arange(len(trace)))


def files(dote):
    return {path: path.read_bytes() for path in (dote.workspace / "datasets").rglob("*") if path.is_file()}


def append(dote, path, *words):
    return dote.status("ingest", "dataset=net", f"demands={path}", "append=true", *words)


def test_an_append_is_a_new_version_and_earlier_ones_stay(dote):
    first = deliver(dote, *month(1))
    second = deliver(dote, *month(2))
    assert (second["version"], second["matrices"], second["gaps"]) == (2, 2 * MONTH, 0)
    assert np.array_equal(stored(dote), np.concatenate([month(1)[1], month(2)[1]]))
    assert dote("inspect", "dataset=net@1") == first
    assert "no such version" in dote.refuses("inspect", "dataset=net@3")


def test_the_same_data_again_changes_nothing(dote):
    times, demand_bps = month(1)
    demand_bps[-3:] = 0
    facts = deliver(dote, times, demand_bps)
    before = files(dote)
    assert deliver(dote, times, demand_bps.astype(np.float64)) == deliver(dote, times[5:9], demand_bps[5:9]) == facts
    assert files(dote) == before


def test_overlaps_are_stored_once_and_gaps_can_be_filled(dote):
    times, demand_bps = month(1)
    with_gap = demand_bps.copy()
    with_gap[150:160] = 0
    deliver(dote, times[100:200], with_gap[100:200])
    facts = deliver(dote, times[100:300], with_gap[100:300])
    assert (facts["matrices"], facts["empty_matrices"], facts["gaps"]) == (190, 10, 1)
    facts = deliver(dote, times, demand_bps)
    assert (facts["version"], facts["empty_matrices"], facts["gaps"]) == (3, 0, 0)
    assert np.array_equal(stored(dote), demand_bps)


@pytest.mark.parametrize("factor", [1.001, 0])
def test_other_values_for_a_stored_time_are_refused(dote, tmp_path, factor):
    times, demand_bps = month(1)
    deliver(dote, times[:100], demand_bps[:100])
    before = files(dote)
    demand_bps[12] *= factor
    status, result = append(dote, write_demands(tmp_path / "x.parquet", times, demand_bps))
    assert status == 2
    assert "x.parquet, time 2024-01-01T01:00:00Z: dataset 'net' holds different values" in result["error"]
    assert files(dote) == before


def test_times_off_the_datasets_interval_are_refused(dote, tmp_path):
    times, demand_bps = month(1)
    deliver(dote, times, demand_bps)
    before = files(dote)
    status, result = append(dote, write_demands(tmp_path / "x.parquet", times + 60, demand_bps))
    assert (status, "less than the interval" in result["error"]) == (2, True)
    assert files(dote) == before


def test_an_append_that_was_cut_short_leaves_the_old_version(dote):
    deliver(dote, *month(1))
    manifest = dote.workspace / "datasets" / "net" / "manifest.json"
    first = manifest.read_bytes()
    deliver(dote, *month(2))
    manifest.write_bytes(first)  # all is written but the last file
    assert "no such version" in dote.refuses("inspect", "dataset=net@2")
    assert deliver(dote, *month(3))["version"] == 2
    assert np.array_equal(stored(dote, 2)[MONTH:], month(3)[1])


def test_each_pair_keeps_its_demand_when_nodes_come_and_go(dote):
    deliver(dote, *month(1))
    changed = both_ways([link.replace("A", "F") for link in LINKS], 1e9)
    assert change_network(dote, changed)["version"] == change_network(dote, changed)["version"] == 2
    before = dict(zip(NETWORK.named(NETWORK.pairs), month(1)[1].T, strict=True))
    for pair, column in zip(changed.named(changed.pairs), stored(dote).T, strict=True):
        assert np.array_equal(column, before.get(pair, np.zeros(MONTH)))
    assert np.array_equal(stored(dote, 1), month(1)[1])


def test_new_capacities_reuse_the_shards(dote):
    deliver(dote, *month(1))
    assert change_network(dote, both_ways(LINKS, 2e9))["total_capacity_bps"] == 28e9
    assert sum(path.name.startswith("shard") for path in files(dote)) == 1


def test_another_network_altogether_is_refused(dote, tmp_path):
    deliver(dote, *month(1))
    (tmp_path / "other.csv").write_text("source,target,capacity\nX,Y,1e9\nY,X,1e9\n")
    assert "another dataset=" in dote.refuses(
        "ingest", "dataset=net", f"topology={tmp_path / 'other.csv'}", "append=true"
    )
