"""A workspace that is moved, copied or restored works where it is, and leaves alone the place where it was."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

import dote as package
from dote.core.storage import Location
from dote.sweeps.tuning import Sweep
from dote.tracking.runs import reopen_run
from dote.training.loop import Trainer
from months import registry_of
from processes import isolated
from released import workspace as stored

ODD = "Zürich 100%_%41 #1?"
TRAIN = *stored.INTERRUPTED_TRAIN, "training.rated_times=0"


@pytest.fixture
def original(tmp_path):
    """As the first release made it."""
    return stored.unpack(tmp_path / "site" / "original")


def at(dote, workspace):
    return replace(dote, workspace=workspace)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def champion(workspace, **options):
    return package.load_policy("models:/wan@champion", workspace=str(workspace), **options)


def rows(workspace, query):
    with closing(sqlite3.connect(workspace / "mlflow.db")) as database, database:
        return database.execute(query).fetchall()


def addresses(workspace):
    """Of experiments, runs, versions and logged models."""
    columns = "artifact_location experiments", "artifact_uri runs", "source model_versions"
    columns += "storage_location model_versions", "artifact_location logged_models"
    query = " UNION ".join(f"SELECT {column.replace(' ', ' FROM ')}" for column in columns)
    return {address for (address,) in rows(workspace, query)}


def assert_all_in(folder, workspace):
    assert {address for address in addresses(workspace) if not address.startswith(f"{folder.as_uri()}/")} == set()


def interrupt(dote, monkeypatch, *words):
    take_step = Trainer._step

    def step_or_ctrl_c(trainer, step):
        if step == 7:
            raise KeyboardInterrupt
        return take_step(trainer, step)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_step", step_or_ctrl_c)
        assert dote.status(*words)[0] == 130


def test_a_moved_workspace_serves_its_champion_through_stock_mlflow_too(original, tmp_path, monkeypatch):
    import mlflow

    mlflow.MlflowClient(registry_of(original).connection.uri).create_logged_model("1")
    monkeypatch.setattr(sys, "path", list(sys.path))  # MLflow puts the model's code on it
    place = original
    for name in "Zürich 100%_x", "site/original/inside", ODD:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        place = place.rename(tmp_path / name)
        policy = champion(place)
        assert policy.options.kind == "price"
        assert_all_in(place, place)
        mlflow.set_tracking_uri(registry_of(place).connection.uri)
        # MLflow takes a model's folder for a URI again, so one with %41 in its path has to be copied out.
        model = mlflow.pyfunc.load_model("models:/wan/2", dst_path=tmp_path if name == ODD else None)
        assert len(model.predict(model.input_example)) == len(policy.tunnels)
        mlflow.set_tracking_uri(None)


def test_a_copy_neither_reads_nor_changes_its_original(dote, original, tmp_path):
    run_id = stored.recorded("workspace")["train_run_id"]
    reopen_run(registry_of(original).connection, run_id).log_files([Location.of(original) / "files" / "links.csv"])
    copy = at(dote, shutil.copytree(original, tmp_path / ODD))
    for weights in original.glob("mlflow/*/artifacts/model/artifacts/policy/weights*"):
        weights.write_bytes(b"damaged")
    before = files(original)
    assert copy(*stored.INTERRUPTED_TRAIN, "resume=true")["run_id"] == run_id
    assert copy("promote", "name=wan", f"policy={copy.workspace / 'policies' / 'pinned'}")["champion"] == 3
    assert copy("rollback", "name=wan")["champion"] == 1
    assert str(original) not in json.dumps(copy("status", "name=wan", "gate.times=8"))
    assert files(original) == before
    assert (copy.workspace / "mlflow" / run_id / "artifacts" / "policy" / "policy.json").exists()
    assert_all_in(copy.workspace, copy.workspace)


def test_a_moved_store_can_be_named_from_another_workspace(dote, original, tmp_path):
    moved = original.rename(tmp_path / "moved")
    assert champion(dote.workspace, tracking_uri=f"sqlite:///{moved}/mlflow.db").options.kind == "price"
    assert_all_in(moved, moved)


def test_a_store_that_is_no_workspace_keeps_its_paths(dote, tmp_path):
    import mlflow

    (tmp_path / "theirs" / "mlflow").mkdir(parents=True)
    uri = f"sqlite:///{shutil.copy(dote.workspace / 'mlflow.db', tmp_path / 'theirs')}"
    rows(tmp_path / "theirs", "DROP TABLE IF EXISTS dote_homes")
    client = mlflow.MlflowClient(uri)
    client.create_run(client.create_experiment("theirs", str(tmp_path / "artefacts")))
    before = (tmp_path / "theirs" / "mlflow.db").read_bytes()
    assert "there is no model" in dote.refuses("status", "name=wan", f"tracking.uri={uri}")
    assert (tmp_path / "theirs" / "mlflow.db").read_bytes() == before


def test_a_link_to_the_workspace_changes_nothing(original, tmp_path):
    champion(original)
    (tmp_path / "link").symlink_to(original)
    before = files(original)
    champion(tmp_path / "link")
    assert files(original) == before


def test_all_paths_change_or_none(dote, original, tmp_path):
    moved = original.rename(tmp_path / "moved")
    rows(moved, "CREATE TRIGGER full BEFORE UPDATE ON model_versions BEGIN SELECT RAISE(ABORT, 'disk full'); END")
    before = addresses(moved)
    status, result = at(dote, moved).status("rollback", "name=wan")
    assert (status, "disk full" in result["error"], addresses(moved)) == (1, True, before)
    rows(moved, "DROP TRIGGER full")
    assert champion(moved).options.kind == "price"


@pytest.mark.parametrize("was_opened", [False, True])
def test_runs_that_a_copy_left_in_its_original_are_brought_along(original, tmp_path, was_opened):
    if was_opened:
        champion(original)
    copy = shutil.copytree(original, tmp_path / "copy", ignore=shutil.ignore_patterns("mlflow"))
    champion(copy)
    shutil.rmtree(original)
    assert champion(copy).options.kind == "price"


@pytest.fixture
def with_storage(original):
    """The workspace as if it had been made with `storage=` a folder beside it, and that folder."""
    storage = original.with_name("storage")
    storage.mkdir()
    for name in "mlflow", "datasets":
        (original / name).rename(storage / name)
    for table, column in [
        *[("experiments", "artifact_location"), ("runs", "artifact_uri")],
        *[("model_versions", "source"), ("model_versions", "storage_location")],
    ]:
        rows(original, f"UPDATE {table} SET {column} = replace({column}, '{original}/', '{storage}/')")
    rows(original, f"UPDATE params SET value = '{storage}' WHERE key = 'storage'")
    rows(original, f"UPDATE params SET value = '{original}' WHERE key = 'workspace'")
    return original, storage


def sources(workspace):
    return [source for (source,) in rows(workspace, "SELECT source FROM model_versions")]


def test_artefacts_in_other_storage_stay_there(with_storage, tmp_path):
    original, _ = with_storage
    before = sources(original)
    moved = original.rename(tmp_path / "moved")
    assert champion(moved).options.kind == "price"
    assert sources(moved) == before


def test_storage_that_was_copied_with_the_workspace_is_found(with_storage, tmp_path):
    original, _ = with_storage
    site = shutil.copytree(original.parent, tmp_path / ODD)
    champion(site / "original")
    assert all(source.startswith((site / "storage").as_uri()) for source in sources(site / "original"))


def test_storage_that_moved_alone_is_found_where_it_is_named(dote, with_storage, tmp_path):
    original, storage = with_storage
    moved = storage.rename(tmp_path / ODD)
    run_id = at(dote, original)(*TRAIN, f"storage={moved}")["run_id"]
    assert (moved / "mlflow" / run_id / "artifacts" / "policy").is_dir()
    assert champion(original).options.kind == "price"
    assert not storage.exists()


@pytest.mark.parametrize("is_noted", [True, False])
def test_a_training_whose_out_moved_with_the_workspace_resumes(dote, original, tmp_path, monkeypatch, is_noted):
    interrupt(at(dote, original), monkeypatch, *TRAIN, f"out={original.parent / 'policy'}")
    site = original.parent.rename(tmp_path / "moved")
    # The first release left no note, and a workspace whose runs are on a server has only that.
    if is_noted:
        (site / "original" / "mlflow.db").write_bytes((dote.workspace / "mlflow.db").read_bytes())
    else:
        shutil.rmtree(site / "original" / "locks")
    moved = at(dote, site / "original")
    moved(*TRAIN, f"out={site / 'policy'}", "resume=true")
    assert "resuming from step 6 of 12" in moved.log
    assert not original.parent.exists()


def test_a_sweep_whose_out_moved_with_the_workspace_resumes(dote, original, tmp_path, monkeypatch):
    folders = []

    def ctrl_c(sweep, run):
        folders.append(sweep.folder.parts[-1])
        raise KeyboardInterrupt

    monkeypatch.setattr(Sweep, "run", ctrl_c)
    at(dote, original).status(*stored.INTERRUPTED_SWEEP, f"out={original / 'swept'}")
    moved = at(dote, original.rename(tmp_path / "moved"))
    moved.status(*stored.INTERRUPTED_SWEEP, f"out={moved.workspace / 'swept'}", "resume=true")
    assert "resuming the sweep" in moved.log
    assert folders[0] == folders[1]


_AT_TWO_MOUNTS = """
import subprocess
import sys
from pathlib import Path
import dote
from dote.cli.main import main
from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.tracking.runs import start_run

first, second, read_only, out = map(Path, sys.argv[1:])
assert dote.load_policy("models:/wan@champion", workspace=str(read_only)).options.kind == "price"
assert main(["status", "name=wan", "gate.times=8", f"workspace={read_only}", f"out={out}"]) == 0
assert main(["rollback", "name=wan", "version=2", f"workspace={read_only}"]) == 2

run = start_run(Connection(None, first, Location.of(first / "mlflow")), "dote", "under way")
dote.load_policy("models:/wan@champion", workspace=str(second))
subprocess.run(["umount", "--lazy", second], check=True)  # as in another container, which this process cannot see
run.log_config({})
assert (first / "mlflow" / run.id / "artifacts" / "config.json").exists()
assert not list(second.iterdir())
"""


@pytest.mark.cluster
def test_a_backup_is_read_without_writing_and_a_second_mount_point_is_no_harm(original, tmp_path):
    first = original.rename(tmp_path / "first")
    places = [first, *(tmp_path / name for name in ("second", "read-only", "out"))]
    for place in places[1:]:
        place.mkdir()
    mounts = f"mount --bind {first} {places[1]} && mount --bind -o ro {first} {places[2]}"
    command = [*isolated(mounts, more=["-m"]), sys.executable, "-c", _AT_TWO_MOUNTS, *places]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "mlflow.db: cannot be written" in done.stderr
    assert json.loads((tmp_path / "out" / "status.json").read_text())["champion"] == 1
    assert not original.exists()
