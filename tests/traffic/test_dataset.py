import numpy as np
import pytest

from dote.core.errors import InputError
from dote.core.storage import Location
from dote.traffic import ingestion, screening
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Matrices, Trace
from dote.traffic.windows import TimeSplit, routable
from support import both_ways, times_of

TOPOLOGY = both_ways(["AB"])


def numbered(count):
    return np.arange(1.0, count + 1)[:, None] * [1, 10]


def stored(folder, *blocks):
    return ingestion.create_dataset(Location.of(folder), "d", TOPOLOGY, blocks, "the test")


@pytest.mark.parametrize("factor", [1.0, 0.1])  # whole numbers fit float32, and tenths do not
def test_windows_across_shards_hold_exactly_what_was_stored(tmp_path, monkeypatch, factor):
    monkeypatch.setattr(ingestion, "VALUES_PER_SHARD", 6)
    demand_bps = numbered(10) * factor
    stored(tmp_path, Matrices(times_of(10), demand_bps))
    dataset = Dataset.open(Location.of(tmp_path), "d")
    assert len(dataset.manifest.shards) == 4
    np.testing.assert_array_equal(dataset.trace.windows(np.array([9, 4]), 3), [demand_bps[6:9], demand_bps[1:4]])
    assert sum(len(values) for values in dataset.trace.rows.opened.values()) == 9  # the last shard was never read


def test_gaps_repeats_and_outliers_are_reported_and_kept(tmp_path):
    demand_bps = numbered(12)
    demand_bps[3], demand_bps[9], demand_bps[10] = 0, demand_bps[1], 1000
    present = np.arange(12) != 7
    dataset = stored(tmp_path, Matrices(times_of(12)[present], demand_bps[present]))
    trace = dataset.trace

    def steps(indices):
        return ((trace.times[indices] - times_of(1)).astype(int) // 300).tolist()

    assert (len(trace), dataset.manifest.empty_matrices) == (10, 1)
    assert steps(screening.gaps(trace)) == [4, 8]
    assert steps(screening.repeats(trace)) == [9]
    assert steps(screening.outliers(trace.stored_total_bps)) == [10]
    assert steps(routable(trace, 2)) == [2, 6, 10, 11]


def test_validation_is_the_end_of_the_first_three_quarters():
    split = TimeSplit.of(Trace.in_memory(TOPOLOGY, Matrices(times_of(100), numbered(100))), 5, 0.1)
    assert split.training.tolist() == list(range(5, 68))
    assert split.validation.tolist() == list(range(68, 75))


def test_a_name_keeps_its_content(tmp_path):
    first = stored(tmp_path, Matrices(times_of(5), numbered(5)))
    files = sorted(tmp_path.rglob("*"))
    assert stored(tmp_path, Matrices(times_of(5), numbered(5))).fingerprint == first.fingerprint
    with pytest.raises(InputError, match="already holds other data"):
        stored(tmp_path, Matrices(times_of(5), 2 * numbered(5)))
    assert sorted(tmp_path.rglob("*")) == files


def test_an_error_part_way_leaves_nothing(tmp_path):
    def blocks():
        yield Matrices(times_of(5), numbered(5))
        raise InputError("line 6 is bad")

    with pytest.raises(InputError, match="line 6"):
        ingestion.create_dataset(Location.of(tmp_path / "d"), "d", TOPOLOGY, blocks(), "the test")
    assert not list(tmp_path.iterdir())
