import shutil
import zipfile

import pytest

from dote.formats.read import read_demands, read_topology, read_tunnels
from dote.formats.settings import ReadSettings
from support import ROOT

FIXTURES = ROOT / "tests/formats/fixtures"
SNDLIB, TOTEM = "directed-abilene-zhang-5min-over-6months-ALL", "traffic-matrices-anonymized-v2"


@pytest.fixture
def downloads(tmp_path):
    """Three-node networks, named and packed as the publishers' files are."""
    (folder := tmp_path / "downloads").mkdir()
    matrices = shutil.copytree(FIXTURES / "sndlib-xml", tmp_path / SNDLIB, ignore=shutil.ignore_patterns("three.xml"))
    shutil.move(shutil.make_archive(matrices, "gztar", matrices), folder / f"{SNDLIB}.tgz")
    shutil.make_archive(folder / TOTEM, "bztar", FIXTURES / "totem")
    with zipfile.ZipFile(folder / "sndlib-networks-xml.zip", "w") as archive:
        archive.write(FIXTURES / "sndlib-xml/three.xml", "sndlib-networks-xml/abilene.xml")
        archive.writestr("sndlib-networks-xml/not-abilene.xml", "another network")
    with zipfile.ZipFile(folder / "archive.zip", "w") as archive:
        for name in [f"{name}.{end}" for name in ("GtsCe", "Cogentco", "Kdl", "Arn") for end in ("gml", "graphml")]:
            archive.write(FIXTURES / f"zoo.{name.split('.')[1]}", name)
    for network in "Facebook_pod_a", "GEANT":
        clone = shutil.copytree(
            FIXTURES / "dote", folder / "figret/Data" / network, ignore=lambda *_: ["three_int.txt"]
        )
        (clone / "three_int.pickle.nnet").unlink()
        (clone / "test/1.hist").rename(clone / "test/7.hist")
        links = ", ".join(f'{{"source": {a}, "target": {b}, "capacity": 1e10}}' for a, b in ("01", "02", "12"))
        (clone / f"{network}.json").write_text(
            f'{{"nodes": [{{"id": 0}}, {{"id": 1}}, {{"id": 2}}], "links": [{links}]}}'
        )
    return folder


@pytest.fixture
def prepare(monkeypatch, downloads, tmp_path, capsys):
    """Fills tmp_path/data, and gives the status and what was said of each folder."""
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.prepare import main

    def run():
        status = main(["--downloads", str(downloads), "--data", str(tmp_path / "data")])
        return status, dict(line.split(": ", 1) for line in capsys.readouterr().out.splitlines())

    return run


def assert_converted(made, original):
    options = ReadSettings(capacity="10G")
    ours, theirs = read_topology(str(made / "links.csv"), ReadSettings()), read_topology(str(original), options)
    assert ours.fingerprint == theirs.fingerprint
    converted, given = (
        read_demands(str(made / "demands.parquet"), ours, options),
        read_demands(str(original), ours, options),
    )
    assert converted.times.tolist() == given.times.tolist()
    assert converted.demand_bps == pytest.approx(given.demand_bps, rel=1e-7)
    for name in "ksp8", "disjoint":
        assert len(read_tunnels(str(made / f"tunnels-{name}.csv"), ours).pairs) == 6


def names_in(folder):
    return sorted(str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file())


def test_downloads_become_the_benchmarks_folder(prepare, tmp_path):
    status, said = prepare()
    assert (status, list(said.values())) == (0, ["made"] * 5)
    data = tmp_path / "data"
    assert_converted(data / "abilene", FIXTURES / "sndlib-xml")
    assert_converted(data / "geant", FIXTURES / "totem")
    assert names_in(data / "zoo") == [f"{n}.{end}" for n in ("Cogentco", "GtsCe", "Kdl") for end in ("gml", "graphml")]
    assert names_in(data / "samples/figret-geant") == ["GEANT.json", "test/7.hist", "tunnels.txt"]
    assert sum(name.endswith(".hist") for name in names_in(data / "samples/figret-meta-pod-a")) == 3


def test_what_is_missing_is_named_and_made_by_a_later_run(prepare, downloads, tmp_path):
    (downloads / f"{SNDLIB}.tgz").unlink()
    status, said = prepare()
    assert (status, said["geant"]) == (2, "made")
    assert f"lacks {SNDLIB}" in said["abilene"]
    shutil.copytree(FIXTURES / "zhang", downloads / "abilene")
    status, said = prepare()
    assert (status, said["abilene"], said["geant"]) == (0, "made", "is there already")
    assert_converted(tmp_path / "data/abilene", FIXTURES / "zhang")


def test_a_damaged_download_leaves_no_folder(prepare, downloads, tmp_path):
    release = downloads / f"{TOTEM}.tar.bz2"
    release.write_bytes(release.read_bytes()[:-40])
    (downloads / "figret/Data/GEANT/test/7.hist").unlink()
    status, said = prepare()
    assert status == 2
    assert "cut short" in said["geant"]
    assert "Data/GEANT" in said["samples/figret-geant"]
    assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["abilene", "samples", "zoo"]
    assert [path.name for path in (tmp_path / "data/samples").iterdir()] == ["figret-meta-pod-a"]
