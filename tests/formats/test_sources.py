"""Folders, globs and archives."""

import bz2
import gzip
import lzma
import random
import shutil
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from dote.config.data import IngestConfig
from dote.core.errors import InputError
from dote.formats.files import limits, sources
from dote.formats.read import read_topology
from dote.formats.settings import ReadSettings
from dote.formats.tabular import csv_rows
from dote.workflows.ingest import ingest
from support import ROOT


@pytest.fixture
def folder(fixtures, tmp_path):
    return shutil.copytree(fixtures / "totem", tmp_path / "données, a=b [2024]")


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_archives(fixtures, swiss, trace_at, folder, tmp_path, kind):
    inner = folder / "matrix-20240113-2355.xml"
    inner.with_suffix(".xml.gz").write_bytes(gzip.compress(inner.read_bytes()))
    inner.unlink()
    (folder / "README").write_text("time,A>B\n")
    (folder / "._matrix-20240113-2355.xml").write_bytes(b"\0\5\x16\7")
    archive = shutil.make_archive(tmp_path / "all", kind, folder)
    assert read_topology(archive, ReadSettings()).fingerprint == swiss.fingerprint
    assert trace_at(archive, swiss) == trace_at(fixtures / "wide.csv", swiss)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_one_compressed_file(fixtures, swiss, links_in, module):
    data = module.compress((fixtures / "zoo.gml").read_bytes())
    assert links_in(data) == swiss.capacities()
    with pytest.raises(InputError, match="cut short"):
        links_in(data[:-9])


def test_a_tar_file_cut_between_members(swiss, trace_at, folder, tmp_path, saved):
    data = Path(shutil.make_archive(tmp_path / "all", "tar", folder)).read_bytes()
    with pytest.raises(InputError, match="cut short"):
        trace_at(saved(data[: data.index(b"./matrix-20240114")]), swiss)


def test_paths_and_globs(fixtures, swiss, trace_at, folder):
    assert len(trace_at(folder, swiss)) == len(trace_at(folder.as_uri(), swiss)) == 3
    assert len(trace_at(fixtures / "tot*" / "matrix-20240113*", swiss)) == 2
    (folder / "matrix-20240113-2355.xml.bak").write_text("")
    assert len(trace_at(folder / "matrix-20240113*", swiss)) == 2
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'wide\.csv'"):
        trace_at(fixtures / "wdie.csv", swiss)
    with pytest.raises(InputError, match="no such file"):
        trace_at(fixtures / "*.none", swiss)


@pytest.mark.parametrize(
    ("content", "message"), [("", "is empty"), ("<html>404</html>", "web page"), ("?", "no header")]
)
def test_a_broken_file_among_good_ones_is_an_error(swiss, trace_at, folder, content, message):
    (folder / "matrix-20240113-2355.xml").write_text(content)
    with pytest.raises(InputError, match=rf"2355\.xml: .*{message}"):
        trace_at(folder, swiss)


def test_a_folder_of_tables_serves_as_topology_and_demands(fixtures, swiss, trace_at, tmp_path):
    for name in "links.csv", "zoo.gml", "long.csv", "tunnels.csv":
        shutil.copy(fixtures / name, tmp_path)
    assert read_topology(str(tmp_path), ReadSettings()).fingerprint == swiss.fingerprint
    assert trace_at(tmp_path, swiss) == trace_at(fixtures / "wide.csv", swiss)
    (tmp_path / "other.csv").write_text("source,target,capacity\nA,B,1\nB,C,1\n")
    with pytest.raises(InputError, match="holds different topologies"):
        read_topology(str(tmp_path), ReadSettings())


def test_a_table_that_nothing_reads_draws_a_warning(fixtures, swiss, trace_at, saved, tmp_path, caplog):
    for name in "links.csv", "node-link.json", "long.csv", "tunnels.csv":
        shutil.copy(fixtures / name, tmp_path)
    trace_at(tmp_path, swiss)
    assert not caplog.text
    saved("Zeit;Von;Nach;Verkehr\n", "february.csv")
    saved(b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n", "a report.pdf")
    assert len(trace_at(tmp_path, swiss)) == 3
    assert "february.csv: has no header" in caplog.text


def test_an_open_document_sheet(links_in, tmp_path):
    with zipfile.ZipFile(tmp_path / "links.ods", "w") as sheet:
        sheet.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        links_in((tmp_path / "links.ods").read_bytes())


@pytest.mark.parametrize("workspace", ["dote-workspace", "."])
def test_what_dote_wrote_in_the_folder_is_passed_over(fixtures, saved, tmp_path, monkeypatch, caplog, workspace):
    monkeypatch.chdir(tmp_path)
    saved((fixtures / "links.csv").read_bytes(), "datasets/links.csv")
    shutil.copy(fixtures / "wide.csv", tmp_path)
    config = IngestConfig(topology=".", demands=".", workspace=workspace)
    first = ingest(config)
    saved("source,target,capacity\nA,B,1\n", f"{workspace}/results/evaluate/links.csv")
    shutil.copytree(ROOT / "tests/fixtures/stored/format-1/mlp-mlu", "my policy")
    caplog.clear()
    assert ingest(config) == first
    assert "passed over" not in caplog.text


@pytest.mark.parametrize("kind", ["folder", "zip", "gztar"])
def test_a_long_reading_shows_steady_progress(fixtures, saved, tmp_path, monkeypatch, kind):
    steps = []

    @contextmanager
    def recorded(description, total):
        yield lambda units: steps.append(units / total)

    monkeypatch.setattr(sources, "progress", recorded)
    list(sources.sources(str(fixtures / "totem")))
    assert not steps
    for seed in range(10):
        saved(b"x" + random.Random(seed).randbytes(2**18), f"many/{seed}")
    many = tmp_path / "many"
    list(sources.sources(str(many) if kind == "folder" else shutil.make_archive(many, kind, many)))
    assert sum(steps) == pytest.approx(1)
    assert max(steps) < 0.2


def test_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match="holds no topology"):
        read_topology(str(tmp_path), ReadSettings())


def test_limits_on_unpacking(links_in, monkeypatch):
    data = b"source,target,capacity\nA,B,1\n"
    for _ in range(limits.MAX_ARCHIVE_NESTING):
        data = gzip.compress(data)
    assert links_in(data) == {("A", "B"): 1}
    with pytest.raises(InputError, match="packed more times"):
        links_in(gzip.compress(data))
    with pytest.raises(InputError, match="the limit for its size"):
        links_in(gzip.compress(bytes(2**20)) * 80)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="the limit of 10 bytes"):
        links_in(data)


def test_progress_moves_within_one_large_file(links_in, monkeypatch):
    steps = []

    @contextmanager
    def recorded(description, total):
        yield steps.append

    monkeypatch.setattr(sources, "progress", recorded)
    monkeypatch.setattr(csv_rows, "_BLOCK_BYTES", 2**18)
    links_in("source,target,capacity,note\n" + f"A,B,1,{'x' * 2**14}\n" * 2**8)
    assert sum(steps) == 100
    assert max(steps) < 50
