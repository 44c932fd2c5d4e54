"""`dote list` and `dote clean`, on a workspace that version 0.1.0 wrote."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from dote.config.common import CommonConfig
from dote.policy import store
from dote.sweeps import trial_log
from dote.workspace import inventory
from dote.workspace.workspace import Workspace
from released.workspace import INTERRUPTED_TRAIN, unpack


@pytest.fixture
def old(dote):
    return unpack(dote.workspace)


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file() and path.parent.name != "locks"}


def reasons(result, kind):
    return {row["reason"]: row["items"] for row in result["kept"] if row["kind"] == kind}


def test_the_summaries_read_the_formats_that_are_written():
    assert inventory.POLICY_FORMAT_VERSION == store.FORMAT_VERSION
    assert inventory.SWEEP_FORMAT_VERSION == trial_log.FORMAT_VERSION


def test_neither_makes_a_workspace_or_imports_anything_slow(tmp_path):
    code = (
        "import sys; from dote.cli.main import main; assert main(['list']) == main(['clean', 'remove=true']) == 0;"
        "assert not {'torch', 'mlflow', 'ray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, env=os.environ | {"DOTE_WORKSPACE": "new"})
    assert not list(tmp_path.iterdir())


def test_list_shows_each_kind_and_names_what_is_wrong_in_its_row(dote, old):
    listed = dote("list")
    assert [(row["name"], row["version"], row["problem"]) for row in listed["datasets"]] == [("net", 2, None)]
    assert [(row["name"], bool(row["champion"]), row["model"]) for row in listed["models"]] == [("wan", True, "price")]
    assert [row["status"] for row in listed["sweeps"]] == ["unfinished"]
    for name in "damaged", "foreign":
        shutil.copytree(listed["policies"][0]["path"], old / "results" / name)
    (old / "results/damaged/policy.json").write_text("{")
    manifest = old / "results/foreign/policy.json"
    manifest.write_text(manifest.read_text().replace('"kind": "price"', '"kind": "gone"'))
    listed = dote("list", "policies")
    problems = [row["problem"] for row in listed["policies"]]
    assert "not valid JSON" in problems[0]
    assert "there is no model 'gone'" in problems[1]
    assert not any([*problems[2:], listed["datasets"]])


def test_list_goes_on_when_mlflow_is_down(dote, old, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        listed = dote("list", f"tracking.uri=http://127.0.0.1:{unheard.getsockname()[1]}")
    assert listed["datasets"]
    assert "cannot be reached" in listed["warnings"][0]


def test_clean_removes_only_when_told_and_only_what_is_finished(dote, old, tmp_path):
    outside = tmp_path / "outside" / f"tunnels-{'a' * 32}.arrays"
    outside.parent.mkdir()
    outside.touch()
    (old / "cache/tunnels").mkdir(parents=True)
    (old / "cache/tunnels" / f"{'b' * 32}.arrow").write_bytes(b"tunnels")
    stale, fresh = (old / "cache/tunnels" / f".{name}.0123abcd.partial" for name in ("stale", "fresh"))
    stale.touch()
    fresh.touch()
    os.utime(stale, (1e9, 1e9))
    (old / "cache/link").symlink_to(outside.parent)
    before = files_in(old)
    sizes = {path: path.stat().st_size for path in before}
    shown = dote("clean")
    assert dote("clean", "older_than=2000w", "remove=true")["removed_bytes"] == shown["removed_bytes"] == 0
    assert files_in(old) == before
    result = dote("clean", "remove=true")
    gone = before - files_in(old)
    assert result["removed_bytes"] == shown["removable_bytes"] == sum(sizes[path] for path in gone)
    assert {path.relative_to(old).parts[0] for path in gone} == {"cache"}
    assert reasons(result, "checkpoints") == reasons(result, "sweeps") == {"unfinished": 1}
    assert outside.exists()
    assert files_in(old / "cache") == {fresh}

    policy = dote(*INTERRUPTED_TRAIN, "resume=true")["policy"]
    assert "resuming from step" in dote.log
    (checkpoint,) = old.glob("checkpoints/*/state.safetensors")
    signs = [checkpoint.parent / "finished", Path(policy), old / "mlflow.db"]
    for number, sign in enumerate(signs):
        sign.rename(tmp_path / str(number))
    assert reasons(dote("clean", "checkpoints"), "checkpoints") == {"not known to be finished": 1}
    for number, sign in enumerate(signs):  # each is enough, and version 0.1.0 wrote only the last two
        (tmp_path / str(number)).rename(sign)
        assert dote("clean", "checkpoints")["removable_bytes"] > 0
        sign.rename(tmp_path / str(number))
    (tmp_path / "0").rename(signs[0])

    running = Workspace.of(CommonConfig(workspace=str(old)))
    assert running.runtime.cache.folder == old / "cache"
    assert list(reasons(dote("clean", "caches", "remove=true"), "caches")) == ["a running command may be using it"]
    with running.lock("train", str(checkpoint)):
        assert dote("clean", "remove=true")["removed_bytes"] == 0
    assert dote("clean", "remove=true")["removed_bytes"] > 0
    assert not checkpoint.parent.exists()


def test_a_finished_sweep_keeps_its_record_and_its_winner(dote, old, shared):
    (record,) = old.glob("sweeps/*/trials.json")
    content = json.loads(record.read_text())
    policy = next(old.glob("results/*/policy.json"))
    winner = {"status": "finished", "run_id": json.loads(policy.read_text())["lineage"]["run_id"]}
    trial = content["trials"][0] | {"status": "stopped", "score": 2, "costs": [[1, 2]]}
    content["trials"] = [trial | {"number": 0}, trial | winner | {"number": 1, "score": 1, "costs": [[1, 1]]}]
    sweep = shared / "sweeps" / ("a" * 24)
    (sweep / "trials.json").write(json.dumps(content).encode())
    states = [sweep / f"trial-{number}" / "state.safetensors" for number in range(2)]
    for state in states:
        state.write(b"weights")
    words = "sweeps", f"storage={shared}"
    assert reasons(dote("clean", *words, "remove=true"), "sweeps") == {"not known to be finished": 1}
    (shared / "results" / "won" / "policy" / "policy.json").write(policy.read_bytes())
    assert dote("clean", *words, "remove=true")["removed_bytes"] == len(b"weights")
    assert [state.exists() for state in states] == [False, True]
    assert [(row["status"], row["best_score"]) for row in dote("list", *words)["sweeps"]] == [("finished", 1)]


def test_clean_takes_only_the_folders_and_names_that_dote_writes(dote):
    digest, partial = "a" * 32, ".x.0123abcd.partial"
    ours = [f"tunnels/{digest}.arrow", f"tunnels/searched-{digest}.arrays", f"optima/mlu-{digest}.sqlite-journal"]
    ours += [f"rivals/rl-{digest}.safetensors", f"scenarios/{'a' * 40}", f"scenarios/entry-{digest}.arrays"]
    ours = [*(f"cache/{name}" for name in ours), f"checkpoints/{digest[:24]}/{partial}"]
    theirs = [digest, f"http/{digest}", f"http/{partial}", f"tunnels/{digest}", f"optima/mine/x-{digest}.arrays"]
    theirs = [*(f"cache/{name}" for name in theirs), f"sweeps/mine/{partial}", "sweeps/mine/trial-1/state.safetensors"]
    theirs += ["checkpoints/mine/state.safetensors", "checkpoints/mine/finished"]
    for file in (dote.workspace / name for name in ours + theirs):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
        os.utime(file, (1e9, 1e9))
    assert not dote("clean", "remove=true")["kept"]
    assert [name for name in ours + theirs if (dote.workspace / name).exists()] == theirs
    assert not dote("list", "sweeps")["sweeps"]


def test_clean_refuses_what_it_would_ignore(dote, tmp_path):
    (tmp_path / "mine.yaml").write_text("dataset: net")
    assert "has no key 'dataset'" in dote.refuses("clean", "dataset=net", "remove=true")
    assert "has no key 'dataset'" in dote.refuses("clean", "-cn", tmp_path / "mine.yaml", "remove=true")
    assert "no use for seed" in dote.refuses("clean", "seed=1", "remove=true")
    assert "cannot both hold" in dote.refuses("clean", "caches", "kinds=[sweeps]")
