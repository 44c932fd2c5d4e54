"""resample=, stamped=, and volumes that are counted over a period."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

from dote.core.errors import InputError
from dote.formats.assembly.assemble import assemble
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.read import read_demands
from dote.formats.reading import recording
from dote.formats.settings import ReadSettings

MIDNIGHT_S = 1_709_251_200  # 2024-03-01
OUT, BACK = "Bern,Zürich", "Zürich,Bern"
FLOWS = {"unit": "bytes/interval", "interval": "5min", "resample": "mean"}


def table(*rows, name="demand"):
    """A long table from (seconds after midnight, value) or (seconds, value, pair)."""
    lines = [f"{MIDNIGHT_S + row[0]},{row[2] if row[2:] else OUT},{row[1]}" for row in rows]
    return "\n".join([f"time,source,target,{name}", *lines]) + "\n"


def every(step_s, values, first_s=0, pair=OUT):
    return [(first_s + i * step_s, value, pair) for i, value in enumerate(values) if value is not None]


@pytest.fixture
def read(saved, swiss, trace_at):
    """Reads rows as {"00:05": bit/s} for one pair."""

    def read(rows, pair="Bern>Zürich", name="demand", **options):
        trace = trace_at(saved(rows if isinstance(rows, str) else table(*rows, name=name)), swiss, **options)
        return {time[11:16]: pytest.approx(row.get(pair, 0)) for time, row in trace.items()}

    return read


@pytest.mark.parametrize(("how", "first", "second"), [("mean", 30, 20), ("max", 50, 100), ("p95", 48, 80)])
def test_rates_by_the_minute_with_absent_rows_as_zero(read, how, first, second):
    rows = every(60, [10, 50, 20, 40, 30, None, None, 100, None, None]) + every(60, [1] * 10, pair=BACK)
    assert read(rows[::-1], interval="5min", resample=how) == {"00:00": first, "00:05": second}


@pytest.mark.parametrize("how", ["mean", "max", "p95"])
def test_a_wide_table_agrees_with_numpy(saved, swiss, how):
    values = np.random.default_rng(0).integers(0, 9, (3, 30, 2))
    lines = [f"{MIDNIGHT_S + 10 * i},{a},{b}" for i, (a, b) in enumerate(values.reshape(-1, 2))]
    path = saved("\n".join(["time,Bern>Zürich,Zürich>Bern", *lines]))
    matrices = read_demands(path, swiss, ReadSettings(interval="5min", resample=how))
    expected = values.mean(1) if how == "mean" else np.percentile(values, 100 if how == "max" else 95, axis=1)
    assert matrices.interval_s == 300
    assert matrices.demand_bps[:, matrices.demand_bps.any(0)] == pytest.approx(expected)


def test_jitter_moves_no_row_to_another_interval(read):
    rows = [(60 * i + off, 10 if i < 5 else 20) for i, off in enumerate([1, 0, -2, 1, 2, -1, 0, 2, -1, 1])]
    assert read(rows, interval="5min", resample="mean") == {"00:00": 10, "00:05": 20}
    assert read(rows, **FLOWS) == {"00:00": 50 * 8 / 300, "00:05": 100 * 8 / 300}


def test_pairs_that_are_polled_at_their_own_offsets(read):
    rows = every(60, [10] * 5, 7) + every(60, [20] * 5, 37, BACK)
    assert read(rows, interval="5min", resample="mean") == {"00:00": 10}
    assert read(rows, "Zürich>Bern", interval="5min", resample="mean") == {"00:00": 20}


def test_a_step_that_does_not_divide_the_interval(read, caplog):
    assert read(every(120, [6] * 5), interval="5min", resample="mean") == {"00:00": 6, "00:05": 6}
    read(every(120, [6] * 5), **FLOWS)
    assert "does not divide interval=" in caplog.text


def test_rates_at_irregular_times_are_averaged_over_their_rows(read, caplog):
    assert read([(3, 10), (20, 20), (171, 60), (410, 7)], interval="5min", resample="mean") == {"00:00": 30, "00:05": 7}
    assert "irregular times" in caplog.text


def test_flow_records_add_up_in_the_interval_in_which_they_fall(read, caplog):
    rows = [(10, 300), (10, 300), (151, 150), (299, 750), (300, 75), (1000, 600)]
    assert read(rows, name="bytes", **FLOWS) == {"00:00": 40, "00:05": 2, "00:15": 16}
    assert read([(10, 300), (299, 300)], **FLOWS) == {"00:00": 16}
    assert not caplog.text


def test_the_peak_of_flow_records_needs_a_period(read):
    rows = [(10, 300), (41, 300), (151, 150), (299, 450)]
    with pytest.raises(InputError, match="resample=mean, or a unit such as bytes/min"):
        read(rows, **FLOWS | {"resample": "max"})
    assert read(rows, **FLOWS | {"resample": "max", "unit": "bytes/min"}) == {"00:00": 80}


@pytest.mark.parametrize("unit", ["bytes/interval", "bytes/min", "bytes/5min"])
@pytest.mark.parametrize(("how", "bps"), [("mean", 16), ("max", 40)])
def test_volumes_by_the_minute(read, caplog, unit, how, bps):
    assert read(every(60, [60, 60, 300, 120, 60]), unit=unit, interval="5min", resample=how) == {"00:00": bps}
    assert ("bytes/5min" in caplog.text) == (unit == "bytes/5min")


def test_a_volume_over_more_than_the_interval_is_a_rate(read, caplog):
    assert read(every(60, [450] * 5), unit="bytes/h", interval="5min", resample="mean") == {"00:00": 1}
    assert "bytes/h is read as a volume over 3600 s, and the rows are 60 s apart" in caplog.text


def test_summed_volumes_fill_whole_intervals_without_resample(read):
    rows, keys = every(60, [600] * 10), {"unit": "bytes/5min", "interval": "5min"}
    assert read(rows, duplicates="sum", **keys) == {"00:00": 80, "00:05": 80}
    with pytest.raises(InputError, match="Set resample=mean to add them up"):
        read(rows, **keys)


def test_finer_rates_without_resample_are_told_of_it(read, caplog):
    read(every(60, range(10)), interval="5min", duplicates="mean")
    assert "resample=mean, max or p95" in caplog.text


@pytest.mark.parametrize("rows", [every(60, [5] * 8, 120), every(7, [5] * 60, 180)])
def test_an_interval_that_the_rows_cover_in_part_is_named(read, caplog, rows):
    read(rows, **FLOWS)
    assert "1 intervals, the first at 2024-03-01T00:00:00Z, have no rows for part" in caplog.text


def test_resample_needs_an_interval_unless_it_adds_volumes(read, caplog):
    with pytest.raises(InputError, match="Set interval="):
        read(every(60, [1, 2]), resample="mean")
    keys = {"unit": "bytes/interval", "resample": "mean"}
    assert read(every(900, [900, 1800]), **keys) == {"00:00": 8, "00:15": 16}
    assert read([(10, 150), (77, 150), (391, 600)], **keys) == {"00:00": 8, "00:05": 16}
    assert "intervals of 300 s (interval=)" in caplog.text
    with pytest.raises(InputError, match=r"has one time.*Set interval="):
        read([(0, 1)], **keys)


def test_duplicates_among_finer_rates_are_still_refused(read):
    rows = [*every(60, [5] * 5), (60, 10)]
    with pytest.raises(InputError, match="Bern>Zürich at 2024-03-01T00:01:00Z has another value"):
        read(rows, interval="5min", resample="mean")
    assert read(rows, interval="5min", resample="mean", duplicates="sum") == {"00:00": 7}


def test_exports_that_overlap_are_not_counted_twice(saved, swiss, trace_at, tmp_path):
    saved(table(*every(60, [60, 60, 60])), "a.csv")
    saved(table(*every(60, [60, 60, 60], 120)), "b.csv")
    with pytest.raises(InputError, match=r"b\.csv, line 2.*same volume in .*a\.csv, line 4.*duplicates=first"):
        trace_at(tmp_path, swiss, **FLOWS)
    assert trace_at(tmp_path, swiss, duplicates="first", **FLOWS) == {"2024-03-01T00:00:00": {"Bern>Zürich": 8}}


def test_an_empty_cell_makes_its_whole_interval_a_gap(read):
    rows = every(60, [5, 5, "", 5, 5, 5, 5, 5, 5, 5])
    assert read(rows, interval="5min", resample="mean", empty_cells="gap") == {"00:00": 0, "00:05": 5}


def test_rates_and_volumes_are_not_resampled_together(read):
    with pytest.raises(InputError, match="one period"):
        read([(0, "5 MB/5min"), (60, "5 Mbit/s")], interval="5min", resample="mean")


def test_demand_within_a_node_alone_gives_empty_matrices(read):
    assert read(every(60, [1, 2], pair="Bern,Bern"), interval="5min", resample="p95") == {"00:00": 0}


def test_volumes_per_interval_take_it_from_the_rows(read, caplog):
    rows = every(900, [900, 1800, None, 450, None, 450])
    assert read(rows, unit="bytes/interval") == {"00:00": 8, "00:15": 16, "00:45": 4, "01:15": 4}
    assert not caplog.text
    assert read("source,target,demand\nBern,Zürich,60\n", unit="kB/interval", interval="1min") == {"00:00": 8000}


@pytest.mark.parametrize("rows", [[(0, 1)], [(0, 1), (7, 1), (100, 1), (333, 1)]])
def test_volumes_per_interval_need_one(read, rows):
    with pytest.raises(InputError, match=r"no regular interval\. Set interval="):
        read(rows, unit="bytes/interval")


def test_a_volume_whose_period_is_not_the_interval_is_named(read, caplog):
    assert read(every(300, [300, 300]), unit="bytes/5min") == {"00:00": 8, "00:05": 8}
    assert not caplog.text
    read(every(900, [300, 300]), unit="bytes/5min")
    assert "bytes/5min is read as a volume over 300 s, and the rows are 900 s apart" in caplog.text
    assert "bytes/interval" in caplog.text


def test_times_that_mark_the_end_move_to_the_start(read):
    with recording() as record:
        assert read(every(600, [1, 2, None, 3], 600), stamped="end") == {"00:00": 1, "00:10": 2, "00:30": 3}
    assert "moved back by 600 s" in record.readings[-1].notes[-1]
    assert read([(300, 1)], stamped="end", interval="5min") == {"00:00": 1}
    with pytest.raises(InputError, match="Set interval="):
        read([(300, 1)], stamped="end")


def test_finer_rows_that_mark_their_end(read):
    rows = every(60, [10] * 5 + [20] * 5, 60)
    assert read(rows, stamped="end", interval="5min", resample="mean") == {"00:00": 10, "00:05": 20}
    assert read([(17, 150), (300, 150), (301, 600)], stamped="end", **FLOWS) == {"00:00": 8, "00:05": 16}


def test_times_that_dote_gives_are_starts(read):
    untimed = "source,target,demand\nBern,Zürich,60\n"
    assert read(untimed, stamped="end", start="2024-03-01T00:10Z", interval="5min") == {"00:10": 60}


def part_of(times_s, values, **fields):
    ends = np.tile([0, 1], (len(values), 1))
    return FileDemands("f", np.array(values, float), ends, np.array(times_s), lambda i, _: f"row {i}", **fields)


def test_the_key_overrides_the_stamp_of_a_format(swiss, caplog):
    def starts_s(parts, **options):
        return assemble("f", parts, ReadContext(swiss, ReadSettings(**options))).times.astype(int).tolist()

    part = part_of([600, 900], [1, 2], stamped="end")
    assert starts_s([part]) == [300, 600]
    assert starts_s([part], stamped="start") == [600, 900]
    assert starts_s([part, replace(part_of([1200], [3]), file="g")]) == [300, 600, 1200]
    assert starts_s([part_of([600], [1], stamped="end")]) == [300]
    assert "taken to be 300 s long (interval=)" in caplog.text


def test_series_of_one_pair_add_up_and_are_not_duplicates(swiss):
    def totals(part, **options):
        return assemble("f", [part], ReadContext(swiss, ReadSettings(**options))).demand_bps.sum(1).tolist()

    assert totals(part_of([0, 0, 0], [5, 5, 5], series=np.array([1, 2, 2]))) == [10]
    staggered = part_of([0, 20, 60, 80], [1, 10, 3, 2], series=np.array([1, 2, 1, 2]))
    assert totals(staggered, interval="2min", resample="mean") == [8]
    assert totals(staggered, interval="2min", resample="max") == [11]


def test_a_compressed_copy_is_not_added_to_its_file(saved, swiss, trace_at, tmp_path, caplog):
    text = table((10, 150), (77, 150))
    saved(text, "a.csv")
    saved(gzip.compress(text.encode()), "a.csv.gz")
    assert trace_at(tmp_path, swiss, duplicates="sum", **FLOWS) == {"2024-03-01T00:00:00": {"Bern>Zürich": 8}}
    saved(text, "b.csv")
    assert trace_at(tmp_path, swiss, duplicates="sum", **FLOWS) == {"2024-03-01T00:00:00": {"Bern>Zürich": 16}}
    assert "b.csv: has the same demands and times as" in caplog.text
