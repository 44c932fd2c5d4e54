"""Ingesting data again mends the files that it made."""

import json

import pytest

from dote.traffic import ingestion
from months import LINKS, change_network, month, write_demands, write_links
from support import both_ways

TIMES, DEMAND_BPS = month(1)
DEMAND_BPS[[3, 25]] = 0
FIRST, SECOND, THIRD = slice(0, 20), slice(15, 40), slice(40, 50)


@pytest.fixture
def folder(dote, monkeypatch):
    """A dataset of two overlapping deliveries, each with an all-zero matrix and two shards."""
    monkeypatch.setattr(ingestion, "VALUES_PER_SHARD", 12 * DEMAND_BPS.shape[1])
    assert ingest(dote, FIRST)[0] == ingest(dote, SECOND)[0] == 0
    return dote.workspace / "datasets" / "net"


def ingest(dote, rows, append=True):
    demands = write_demands(dote.workspace / f"from-{rows.start}.parquet", TIMES[rows], DEMAND_BPS[rows])
    links = write_links(dote.workspace / "links.csv")
    return dote.status("ingest", "dataset=net", f"topology={links}", f"demands={demands}", f"append={append}")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def files_of(folder, version):
    """The last shard, the index and the empty times."""
    manifest = json.loads((folder / "versions" / f"{version}.json").read_text())
    return [folder / file["name"] for file in (manifest["shards"][-1], manifest["index"], manifest["empty"])]


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def empty(path):
    path.write_bytes(b"")


def delete(path):
    path.unlink()


@pytest.mark.parametrize("append", [True, False])
@pytest.mark.parametrize(("version", "rows"), [(1, FIRST), (2, SECOND)])
def test_the_same_data_mends_its_files_and_says_so(dote, folder, version, rows, append):
    whole, files = contents(folder), files_of(folder, version)
    for spoil, spoilt in (flip, files[:1]), (delete, files[1:2]), (empty, files[2:]), (flip, files):
        for file in spoilt:
            spoil(file)
        status, facts = ingest(dote, rows, append)
        assert (status, facts.get("version")) == (0, 2), dote.log
        assert contents(folder) == whole
        assert all(f"{file} was damaged or missing, and is mended" in dote.log for file in spoilt)


def test_one_file_with_all_the_data_mends_every_version(dote, folder):
    whole = contents(folder)
    for file in folder.glob("*.arrow"):
        delete(file)
    assert ingest(dote, slice(0, 50))[1]["matrices"] == 48
    assert whole.items() < (contents(folder) | {folder / "manifest.json": whole[folder / "manifest.json"]}).items()


def test_an_index_is_mended_from_the_shards_by_any_append(dote, folder):
    flip(files_of(folder, 2)[1])
    assert ingest(dote, THIRD)[1]["matrices"] == 48


def test_shards_that_a_new_topology_copied_are_mended_from_the_version_before(dote, folder):
    wider = both_ways([*LINKS, "EF"], 1e9)
    change_network(dote, wider)
    whole = contents(folder)
    flip(files_of(folder, 3)[0])
    change_network(dote, wider)
    assert contents(folder) == whole


@pytest.mark.parametrize(("rows", "append", "matrices"), [(FIRST, False, 38), (FIRST, True, 38), (THIRD, True, 48)])
def test_damage_that_the_data_cannot_mend_is_named_and_costs_no_delivery(dote, folder, rows, append, matrices):
    shard = files_of(folder, 2)[0]
    flip(shard)
    status, result = ingest(dote, rows, append)
    assert status == 2
    assert f"cannot mend: {shard}. Ingest {dote.workspace / 'from-15.parquet'} again" in result["error"]
    assert ingest(dote, SECOND)[0] == 0
    assert dote("inspect", "dataset=net")["matrices"] == matrices


def test_damage_that_only_an_earlier_version_has_draws_a_warning(dote, folder):
    flip(file := files_of(folder, 1)[2])
    assert ingest(dote, SECOND)[0] == 0
    assert f"cannot mend: {file}" in dote.log


def test_a_repair_without_append_does_not_pass_over_new_data(dote, folder):
    whole = contents(folder)
    flip(files_of(folder, 2)[0])
    assert "append=true" in ingest(dote, slice(15, 50), append=False)[1]["error"]
    assert contents(folder) == whole


@pytest.mark.parametrize("spoil", [empty, delete])
@pytest.mark.parametrize(("rows", "append"), [(FIRST, False), (SECOND, True)])
def test_a_lost_manifest_is_mended_from_its_copy(dote, folder, spoil, rows, append):
    whole = contents(folder)
    spoil(folder / "manifest.json")
    assert dote("inspect", "dataset=net")["version"] == 2
    assert "`dote ingest` mends it" in dote.log
    assert ingest(dote, rows, append)[1]["version"] == 2
    assert "is mended from its copy of version 2" in dote.log
    assert contents(folder) == whole


def test_a_manifest_without_a_whole_copy_is_refused_with_the_remedy(dote, folder):
    for name in "manifest.json", "versions/2.json":
        empty(folder / name)
    assert "Copy a whole versions/N.json over manifest.json" in ingest(dote, THIRD)[1]["error"]


def test_what_killed_writers_leave_is_passed_over(dote, folder):
    for name in "versions/3.json", "versions/.3.json.0a.partial", ".manifest.json.0a.claim", "shard-0a.arrow":
        empty(folder / name)
    assert dote("inspect", "dataset=net")["version"] == 2
    facts = ingest(dote, THIRD)[1]
    assert (facts["version"], dote.log) == (3, "")
    assert json.loads((folder / "versions" / "3.json").read_text())["version"] == 3


def with_another_capacity(file, checksum=True):
    manifest = json.loads(file.read_text().replace("1000000000.0", "3000000000.0", 1))
    file.write_text(json.dumps({key: value for key, value in manifest.items() if checksum or key != "sha256"}))


def test_a_changed_digit_in_the_manifest_is_found_and_mended(dote, folder):
    whole = contents(folder)
    with_another_capacity(folder / "manifest.json")
    assert dote("inspect", "dataset=net")["total_capacity_bps"] == 2e9 * len(LINKS)
    assert "does not match its own checksum" in dote.log
    assert ingest(dote, SECOND)[0] == 0
    assert contents(folder) == whole


def test_a_copy_that_differs_from_a_manifest_with_no_checksum_is_not_lost(dote, folder):
    copy = (folder / "versions" / "2.json").read_bytes()
    with_another_capacity(folder / "manifest.json", checksum=False)
    ingest(dote, SECOND)
    (kept,) = (path for path, data in contents(folder).items() if data == copy)
    assert str(kept) in dote.log
