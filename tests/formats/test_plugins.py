import doctest
import importlib.metadata
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from dote.core.errors import InputError
from dote.formats.files.sources import Source
from dote.formats.kind import FORMATS
from dote.formats.read import read_demands, read_topology
from dote.formats.settings import ReadSettings

EXAMPLE = (Path(__file__).parents[2] / "examples/dote-example/dote_example/format.py").read_text()
LINKS = "# arrows\nA -> B: 10G\n\nB -> A\n"
DEMANDS = "# arrows\n2024-01-01T00:00Z | A -> B: 2\n2024-01-01T00:05Z | B -> A: 3G\n"
OTHER = "from dote.formats.kind import FileFormat\nFORMAT = FileFormat{}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package with one format on the path."""

    def install(name, code):
        folder, module = tmp_path / f"site-{name}", f"{tmp_path.name}_{name}"
        (info := folder / f"{name}-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: dote-{name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[dote.formats]\n{name} = {module}:FORMAT\n")
        (folder / f"{module}.py").write_text(code)
        monkeypatch.syspath_prepend(folder)

    yield install
    FORMATS._loaded.clear()


def test_a_format_reads_files_folders_and_archives_with_the_usual_keys(install, saved, trace_at, tmp_path):
    install("arrows", EXAMPLE)
    saved(LINKS.encode("utf-16"), "wan/net")
    saved(DEMANDS, "wan/traffic")
    archive = shutil.make_archive(tmp_path / "wan", "gztar", tmp_path / "wan")
    for path in saved(LINKS + DEMANDS), str(tmp_path / "wan"), archive:
        topology = read_topology(path, ReadSettings(capacity="1G"))
        assert topology.capacities() == {("A", "B"): 1e10, ("B", "A"): 1e9}
        expected = {"2024-01-01T00:00:00": {"A>B": 2e6}, "2024-01-01T00:05:00": {"B>A": 3e9}}
        assert trace_at(path, topology, unit="Mbit/s") == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A to B", "line 5: 'A to B' is not of the form"),
        ("A -> C: fast", "line 5, column 'capacity': 'fast' is not a number or a rate"),
        ("2024-01-01 | A -> C: 1", "line 5, column 'target': the topology has no node 'C'"),
        ("2024-01-01 | A -> B: -1", "line 5, column 'demand': the demand is negative"),
        ("soon | A -> B: 1", "line 5, column 'time': 'soon' is not a time"),
    ],
)
def test_errors_name_the_line(install, saved, line, message):
    install("arrows", EXAMPLE)
    path, options = saved(LINKS + line), ReadSettings(capacity="1G")
    with pytest.raises(InputError, match=f"data.txt, {message}"):
        read_demands(path, read_topology(path, options), options)


def test_a_format_may_be_binary_and_have_no_times(install, saved, swiss, trace_at):
    reader = "demands=lambda file: [(None, 'Bern', 'Zürich', file.data[-1])]"
    install("raw", OTHER.format(f".from_rows('raw', 'raw', lambda file: file.data[0] == 0, {reader})"))
    path = saved(b"\0\0\0\7")
    assert trace_at(path, swiss) == {"2000-01-01T00:00:00": {"Bern>Zürich": 7}}
    with pytest.raises(InputError, match="is raw, where a topology is needed"):
        read_topology(path, ReadSettings())


def test_broken_formats_warn_once_and_entry_points_are_not_scanned_for_each_file(
    install, fixtures, swiss, caplog, monkeypatch
):
    install("unloadable", "raise ImportError('no such thing')")
    install("nosy", OTHER.format("('nosy', 'nosy', lambda file: 1 / 0)"))
    assert len(read_demands(str(fixtures / "totem"), swiss, ReadSettings()).times) == 3
    monkeypatch.setattr(importlib.metadata, "entry_points", None)
    assert len(read_demands(str(fixtures / "totem"), swiss, ReadSettings()).times) == 3
    assert caplog.text.count("'unloadable' of dote-unloadable does not load") == 1
    assert caplog.text.count("'nosy' failed (ZeroDivisionError") == 1


@pytest.mark.parametrize(
    ("record", "place", "cause"),
    [
        (".from_rows('odd', 'odd', bool, lambda file: map(int, file.lines()))", ", line 2", "ValueError: invalid"),
        (".from_rows('odd', 'odd', bool, lambda file: ['ABC'])", "", "TypeError: it gave 'ABC', where .source, "),
        ("('odd', 'odd', bool, lambda source, options: exit('one\\ntwo'))", "", "SystemExit: one two"),
    ],
)
def test_a_reader_that_raises_is_named_in_one_line(install, saved, record, place, cause):
    install("odd", "from sys import exit\n" + OTHER.format(record))
    with pytest.raises(InputError, match=rf"^\S+data.txt{place}: the plug-in format 'odd' failed \({cause}.*\)$"):
        read_topology(saved(LINKS), ReadSettings())


def test_a_file_that_two_formats_claim_is_refused(install, saved):
    install("arrows", EXAMPLE)
    install("greedy", OTHER.format("('greedy', 'anything', bool)"))
    with pytest.raises(InputError, match="formats 'arrows' and 'greedy' each recognise it"):
        read_topology(saved(LINKS), ReadSettings())


def test_built_in_formats_keep_their_names():
    released = import_module("dote.formats.recognise")
    assert [FORMATS[name].name for name in FORMATS.built_in] == list(FORMATS.built_in)
    assert released.recognise(Source("net", b"graph [ ]")) is released.Format.GML is released.Format("a GML graph")


@pytest.mark.parametrize("module", ["kind", "files.input_file"])
def test_the_examples_in_docstrings_run(module):
    failed, attempted = doctest.testmod(import_module(f"dote.formats.{module}"))
    assert attempted
    assert not failed
