import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from dote.core.errors import InputError
from months import registry_of

_SIGNALLED = """
import os, signal, sys
from pathlib import Path
from sqlalchemy import Engine, event
from dote.core.storage import Location
from dote.tracking.client import Connection

folder, uri, number = Path(sys.argv[1]), sys.argv[2] or None, int(sys.argv[3])
signal.signal(signal.SIGTERM, signal.default_int_handler)

@event.listens_for(Engine, "after_cursor_execute")
def signal_in_a_migration(connection, cursor, statement, *rest):
    if "CREATE TABLE _alembic_tmp" in statement:
        os.kill(os.getpid(), number)

Connection(uri, folder, Location.of(folder)).client
"""


@pytest.mark.cluster
@pytest.mark.parametrize(("number", "is_named"), [(signal.SIGKILL, False), (signal.SIGTERM, True)])
def test_a_signal_while_the_store_is_created_leaves_none_half_made(tmp_path, monkeypatch, number, is_named):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    uri = f"sqlite:///{tmp_path / 'mlflow.db'}" if is_named else ""
    command = [sys.executable, "-c", _SIGNALLED, str(tmp_path), uri, str(number.value)]
    assert subprocess.run(command, capture_output=True).returncode in (-signal.SIGKILL, -signal.SIGINT)
    assert not (tmp_path / "mlflow.db").exists()
    registry_of(tmp_path, uri or None).create()


def test_a_half_made_store_is_made_again(tmp_path, caplog):
    from mlflow.store.tracking.dbmodels.initial_models import Base
    from sqlalchemy import NullPool, create_engine

    Base.metadata.create_all(create_engine(f"sqlite:///{tmp_path / 'mlflow.db'}", poolclass=NullPool))
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        database.execute("CREATE TABLE _alembic_tmp_metrics (key)")
    registry = registry_of(tmp_path)
    assert not registry.state().exists
    registry.create()
    assert registry.state().exists
    assert "half made" in caplog.text


@pytest.mark.parametrize("kept", [slice(0, 50_000), slice(100, None)])
def test_a_damaged_store_is_refused_with_the_remedy_and_kept(dote, empty_store, kept):
    file = dote.workspace / "mlflow.db"
    file.write_bytes(empty_store[kept])
    message = dote.refuses("rollback", "name=wan")
    assert message.startswith(f"{file}: is damaged")
    assert "Restore it from a backup, or move it away" in message
    assert file.read_bytes() == empty_store[kept]


def test_a_running_process_sees_a_store_that_was_restored_under_it(dote, tmp_path):
    registry_of(dote.workspace).create()
    shutil.copytree(dote.workspace, tmp_path / "backup")
    registry_of(dote.workspace).set_tag("after", "the backup")
    shutil.rmtree(dote.workspace)
    shutil.copytree(tmp_path / "backup", dote.workspace)
    assert registry_of(dote.workspace).state().tags == {}


@pytest.mark.parametrize("table", ["workspaces", "orders"])
def test_a_database_of_another_program_is_not_taken_for_a_half_made_store(tmp_path, table):
    file = tmp_path / "other.db"
    with closing(sqlite3.connect(file)) as database:
        database.execute(f"CREATE TABLE {table} (name)")
    before = file.read_bytes()
    with pytest.raises(InputError, match="is not an MLflow store"):
        registry_of(tmp_path, f"sqlite:///{file}").create()
    assert file.read_bytes() == before
