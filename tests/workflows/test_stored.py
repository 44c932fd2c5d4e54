"""What earlier versions of dote stored must open, and route as it did. tests/fixtures/make_stored.py adds a format."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import dote as package
from dote.core.storage import Location
from dote.traffic.dataset import Dataset
from months import write_demands
from support import ROOT

STORED = ROOT / "tests" / "fixtures" / "stored"
FORMATS = sorted(path.name for path in STORED.iterdir())
POLICIES = sorted(str(path.parent.relative_to(STORED)) for path in STORED.glob("*/*/policy.json"))


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("name", FORMATS)
def test_a_stored_dataset_opens_in_every_version_and_takes_an_append(dote, tmp_path, name):
    shutil.copytree(STORED / name / "datasets", dote.workspace / "datasets")
    demand_bps = np.array(expected(STORED / name)["demand_bps"], float)
    for version, rows in (1, demand_bps[:20]), (2, demand_bps[demand_bps.any(axis=1)]):
        trace = Dataset.open(Location.of(dote.workspace / "datasets" / "net"), "net", version).trace
        assert np.array_equal(trace.take(np.arange(len(trace))), rows)
    more = write_demands(tmp_path / "more.parquet", trace.times[-2:] + 300, demand_bps[[-1, 0]], trace.topology)
    facts = dote("inspect", "dataset=net")
    assert (facts["last_time"], facts["gaps"], facts["total_capacity_bps"]) == ("2024-01-01T03:15:00Z", 1, 13e9)
    assert dote("ingest", "dataset=net", f"demands={more}", "append=true")["matrices"] == 40


@pytest.mark.parametrize("name", POLICIES)
def test_a_stored_policy_routes_as_it_did(name):
    folder = STORED / name
    policy, known = package.load_policy(folder), expected(folder.parent)
    window_bps = policy.lineage.scale * np.array(known["demand_bps"][-policy.history :])
    for case, columns in known["routings"][folder.name].items():
        routed = policy.route(window_bps, [] if case == "whole" else [tuple(case.split(":"))]).to_arrow().to_pydict()
        assert (list(routed), routed["path"]) == (list(columns), columns["path"])
        assert routed["split"] == pytest.approx(columns["split"], abs=1e-3)
        assert routed.get("cap_bps", []) == pytest.approx(columns.get("cap_bps", []), abs=1e6)


def _from_the_future(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))


def _with_a_flipped_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("pattern", "spoil", "cause"),
    [
        ("datasets/net/manifest.json", _from_the_future, "format_version: is 99"),
        ("datasets/net/shard-*", _with_a_flipped_bit, "checksum"),
        ("datasets/net/index-*", _with_a_flipped_bit, "checksum"),
        ("datasets/net/empty-*", _with_a_flipped_bit, "checksum"),
        ("mlp-mlu/policy.json", _from_the_future, "format_version: is 99"),
        ("mlp-mlu/weights-*", _with_a_flipped_bit, "checksum"),
    ],
)
def test_a_newer_format_or_a_damaged_file_is_refused_by_name(dote, pattern, spoil, cause):
    shutil.copytree(STORED / FORMATS[0], dote.workspace, dirs_exist_ok=True)
    files = list(dote.workspace.glob(pattern))
    for file in files:
        spoil(file)
    if pattern.startswith("datasets"):
        message = dote.refuses("inspect", "dataset=net")
    else:
        message = dote.refuses("promote", "name=wan", f"policy={dote.workspace / 'mlp-mlu'}")
    assert cause in message
    assert any(str(file) in message for file in files)


def test_a_local_policy_loads_without_mlflow():
    code = "import dote, sys; dote.load_policy(sys.argv[1]); sys.exit('mlflow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, str(STORED / POLICIES[0])], check=True)
