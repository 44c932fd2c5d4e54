"""`mlflow server` on PostgreSQL with basic auth, used by someone who has EDIT on a model that another user made."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

import pytest

import dote as package
from dote.tracking import claims
from dote.tracking.runs import reopen_run, start_run
from dote.training.loop import Trainer
from months import SMALL_MLP, deliver, month, registry_of
from processes import descendants, is_loopback
from servers import free_port, mlflow_process, postgresql
from support import ROOT

pytestmark = pytest.mark.cluster
STORED = ROOT / "tests" / "fixtures" / "stored" / "format-1"
PASSWORD = "Xylo@phone/Quartz"
ENCODED = quote(PASSWORD, safe="")


@dataclass
class Server:
    uri: str
    database: str
    files: Path
    group: int

    def as_user(self, name):
        return self.uri.replace("://", f"://{name}:{ENCODED}@")

    @contextmanager
    def as_owner(self):
        from mlflow import MlflowClient

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MLFLOW_TRACKING_USERNAME", "admin")
            patch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORD)
            yield MlflowClient(self.uri, self.uri)

    def grant(self, kind, name):
        from mlflow.server.auth.client import AuthServiceClient

        for user, permission in ("editor", "EDIT"), ("reader", "READ"):
            AuthServiceClient(self.uri).grant_user_permission(user, kind, name, permission)

    def share_model(self, name):
        with self.as_owner() as client:
            client.create_registered_model(name)
            self.grant("registered_model", name)

    def seen(self, name):
        """What stock MLflow shows: the aliases, the model's tags, and each version's tag `rolled_back`."""
        with self.as_owner() as client:
            model, versions = client.get_registered_model(name), client.search_model_versions(f"name = '{name}'")
        marks = {int(version.version): version.tags.get("rolled_back") for version in versions}
        return {alias: int(number) for alias, number in model.aliases.items()}, model.tags, marks


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    from mlflow.server.auth.client import AuthServiceClient

    folder = tmp_path_factory.mktemp("server")
    (folder / "auth.ini").write_text(
        "[mlflow]\ndefault_permission = NO_PERMISSIONS\ndatabase_uri = sqlite:///auth.db\n"
        f"admin_username = admin\nadmin_password = {PASSWORD}\nauth_cache_ttl_seconds = 3600\n"
    )
    environment = {"MLFLOW_AUTH_CONFIG_PATH": str(folder / "auth.ini"), "MLFLOW_FLASK_SERVER_SECRET_KEY": "key"}
    with postgresql("keeper", PASSWORD) as address:
        database = f"postgresql://keeper:{ENCODED}@{address}/postgres"
        words = "--app-name=basic-auth", f"--backend-store-uri={database}", f"--artifacts-destination={folder}/files"
        with mlflow_process(folder, "server", *words, environment=environment) as (uri, group):
            server = Server(uri, database, folder / "files", group)
            with server.as_owner() as client:
                for user in "editor", "reader":
                    AuthServiceClient(uri).create_user(user, PASSWORD)
                server.grant("experiment", client.create_experiment("dote"))
            yield server


def assert_no_password(*texts):
    assert not [text for text in map(str, texts) if "Xylo" in text or "Quartz" in text]


def test_an_editor_retrains_promotes_and_rolls_back(server, dote, monkeypatch):
    import mlflow
    import pandas as pd

    server.share_model("wan")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.uri)
    monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "editor")
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORD)
    wan = "name=wan", f"tracking.uri={server.uri}"
    deliver(dote, *month(1))
    assert dote("retrain", *wan, "dataset=net", *SMALL_MLP)["champion"] == 1
    assert server.seen("wan")[0] == {"champion": 1}
    with pytest.raises(mlflow.MlflowException, match="403"):
        mlflow.MlflowClient().delete_registered_model_alias("wan", "champion")

    deliver(dote, *month(2, shifted=True))
    assert dote("retrain", *wan, "training.steps=60", "gate.times=40", "approval=manual")["challenger"] == 2
    assert dote("promote", *wan) == {"champion": 2, "previous": 1, "challenger": None, "changed": True}
    assert "no challenger waiting" in dote.refuses("promote", *wan)

    assert dote("rollback", *wan) == {"champion": 1, "previous": None, "challenger": None, "changed": True}
    aliases, _, marks = server.seen("wan")
    assert set(aliases.values()) == {1}  # no alias leads to the version that was rolled back
    assert (marks[1], marks[2][:2]) == (None, "20")
    assert "no earlier champion" in dote.refuses("rollback", *wan)
    with pytest.raises(package.InputError, match="no version has that alias"):
        package.load_policy("models:/wan@previous")

    assert dote("promote", *wan, "version=2") == {"champion": 2, "previous": 1, "challenger": None, "changed": True}
    assert "was rolled back" in dote.log
    dote("promote", *wan, "version=2")
    assert "was rolled back" not in dote.log
    status = dote("status", "name=wan")
    assert (status["champion"], status["previous"], status["challenger"]) == (2, 1, None)
    assert [change["champion"] for change in status["changes"]] == [1, 2, 1, 2]
    _, tags, marks = server.seen("wan")
    assert marks == {1: None, 2: "false"}
    assert all(tag.startswith(("dote.change.", "dote.judgement")) for tag in tags)

    monkeypatch.setattr(sys, "path", list(sys.path))  # MLflow puts the model's code on it
    policy, demand_bps = package.load_policy("models:/wan/2"), month(2)[1][-4:]
    frame = pd.DataFrame(demand_bps, columns=[">".join(pair) for pair in policy.pairs])
    served = mlflow.pyfunc.load_model("models:/wan@champion").predict(frame)
    assert served["split"].tolist() == pytest.approx(policy.route(demand_bps).split)

    # An owner's next change deletes what an editor could not.
    dote("rollback", *wan)
    with server.as_owner():
        dote("promote", *wan, "version=2")
    assert server.seen("wan")[::2] == ({"champion": 2, "previous": 1}, {1: None, 2: None})


def test_a_rollback_by_an_editor_succeeds_and_one_by_a_reader_changes_nothing(server, dote):
    server.share_model("edge")
    with server.as_owner() as client:
        dote("promote", "name=edge", f"tracking.uri={server.uri}", f"policy={STORED / 'mlp-mlu'}")
        first = client.get_model_version("edge", "1")
        client.create_model_version("edge", first.source, first.run_id, first.tags)
        dote("promote", "name=edge", f"tracking.uri={server.uri}", "version=2")
    assert dote("rollback", "name=edge", f"tracking.uri={server.as_user('editor')}")["champion"] == 1
    before, reader = server.seen("edge"), ("name=edge", f"tracking.uri={server.as_user('reader')}")
    assert "dote.changing" not in before[1]
    for words in ("rollback", "version=2"), ("promote", f"policy={STORED / 'price-flow'}"):
        status, result = dote.status(*words, *reader)
        assert status == 1
        assert "permission denied" in result["error"]
        assert_no_password(dote.log)
    assert dote("status", *reader)["champion"] == 1
    assert server.seen("edge") == before


def test_what_the_server_lacks_is_not_taken_for_a_refusal(server, tmp_path):
    registry = replace(registry_of(tmp_path, server.as_user("editor")), name="new")
    assert reopen_run(registry.connection, "0" * 32) is None
    start_run(registry.connection, "new", "first").end("FINISHED")
    with pytest.raises(package.InputError, match="no model 'new' that this user may read"):
        registry.existing_state()
    registry.require_writable()
    assert registry.state().exists


def test_no_training_is_spent_for_a_user_who_may_not_change_the_model(server, dote, monkeypatch):
    server.share_model("metro")
    with server.as_owner() as client:
        client.create_registered_model("private")
    deliver(dote, *month(1))
    monkeypatch.setattr(Trainer, "_step", None)
    for name in "metro", "private":
        words = f"name={name}", "dataset=net", *SMALL_MLP, f"tracking.experiment={name}"
        status, result = dote.status("retrain", *words, f"tracking.uri={server.as_user('reader')}")
        assert (status, "permission denied" in result["error"]) == (1, True)


def test_editors_on_several_machines_take_turns(server, tmp_path):
    server.share_model("core")

    def add_one(machine):
        registry = replace(registry_of(tmp_path / machine, server.as_user("editor")), name="core")
        with claims.claimed(registry):
            registry.set_tag("count", str(int(registry.state().tags.get("count", 0)) + 1))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add_one, "abc"))
    assert server.seen("core")[1] == {"count": "3"}


def test_no_password_reaches_a_message_or_a_run(server, dote):
    deliver(dote, *month(1))
    result = dote("train", "dataset=net", *SMALL_MLP, "training.steps=2", f"tracking.uri={server.as_user('editor')}")
    with server.as_owner() as client:
        run = client.get_run(result["run_id"])
    assert run.data.params["tracking.uri"] == server.uri.replace("://", "://editor:***@")
    files = [path.read_bytes() for path in server.files.glob(f"*/{result['run_id']}/**/*.json")]
    assert len(files) == 2
    assert_no_password(dote.log, json.dumps(run.to_dictionary()), *files)
    closed = f"127.0.0.1:{free_port()}"
    for uri, cause in [
        (server.as_user("stranger"), "refused the login"),
        (server.database.replace("keeper", "stranger"), "password authentication failed"),
        (f"postgresql://{closed}/postgres?password={ENCODED}", "cannot be reached"),
    ]:
        status, result = dote.status("status", "name=wan", f"tracking.uri={uri}")
        assert status == 1
        assert cause in result["error"]
        assert_no_password(dote.log)


def test_postgresql_serves_as_the_store_with_no_server(server, dote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where MLflow puts the artefacts
    words = "name=direct", f"tracking.uri={server.database}", "tracking.experiment=direct"
    for name in "mlp-mlu", "price-mlu":
        dote("promote", *words, f"policy={STORED / name}")
    assert dote("rollback", *words)["champion"] == 1
    assert package.load_policy("models:/direct@champion", tracking_uri=server.database).options.kind == "mlp"


def test_the_server_uses_only_loopback(server):
    sockets = [each for process in descendants(server.group) for each in process.net_connections()]
    assert sockets
    assert all(is_loopback(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end)
