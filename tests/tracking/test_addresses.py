"""Which store a command uses, and what it says of one that it cannot use."""

import sys

import pytest

import dote as package
from dote.tracking.client import without_password
from dote.training.loop import Trainer
from months import registry_of
from released import workspace as stored
from servers import free_port

TRAIN = *stored.INTERRUPTED_TRAIN, "training.rated_times=0"


@pytest.fixture
def elsewhere(tmp_path):
    """The URI of a store that has the model "wan"."""
    return f"sqlite:///{stored.unpack(tmp_path / 'elsewhere')}/mlflow.db"


def test_the_variable_of_mlflow_is_the_default_store(dote, elsewhere, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", elsewhere)
    demands = tmp_path / "elsewhere" / "files" / "second.csv"
    assert dote("route", "policy=models:/wan@champion", f"demands={demands}", f"out={tmp_path}/out.csv")["tunnels"]
    assert package.load_policy("models:/wan/2", workspace=str(dote.workspace)).options.kind == "mlp"
    assert f"{dote.workspace}/mlflow.db: there is no model" in dote.refuses(
        "status", "name=wan", "tracking.uri=workspace"
    )
    with pytest.raises(package.InputError, match="there is no model"):
        package.load_policy("models:/wan/2", workspace=str(dote.workspace), tracking_uri="workspace")


def test_the_key_overrides_both_variables_wholly(dote, elsewhere, tmp_path, monkeypatch):
    unused = tmp_path / "unused" / "mlflow.db"
    for name in "MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI":
        monkeypatch.setenv(name, f"sqlite:///{unused}")
    policy = tmp_path / "elsewhere" / "policies" / "pinned"
    assert dote("promote", "name=wan", f"policy={policy}", f"tracking.uri={elsewhere}")["champion"] == 3
    assert not unused.parent.exists()


def test_a_registry_apart_from_the_runs_is_refused(dote, elsewhere, monkeypatch):
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", elsewhere)
    assert f"MLFLOW_REGISTRY_URI={elsewhere} is not" in dote.refuses("status", "name=wan")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", elsewhere)
    assert dote("status", "name=wan")["champion"] == 1


def test_a_bad_variable_is_named(dote, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "./mlruns")
    assert dote.refuses("status", "name=wan").startswith("MLFLOW_TRACKING_URI=./mlruns is not a URI")


@pytest.mark.parametrize("uri", ["databricks-uc", "databricks-uc://profile", "uc:http://127.0.0.1:1"])
def test_unity_catalog_is_refused(dote, uri):
    assert "is Unity Catalog, which dote does not support" in dote.refuses("status", "name=wan", f"tracking.uri={uri}")


@pytest.mark.parametrize(
    ("scheme", "module", "remedy"),
    [
        ("postgresql", "psycopg", "the extra dote[postgres]"),
        ("postgresql+psycopg2", "psycopg2", "the package psycopg2-binary"),
        ("mysql", "MySQLdb", "the package mysqlclient"),
        ("mssql+pyodbc", "pyodbc", "the package pyodbc"),
    ],
)
def test_a_missing_database_driver_is_named(dote, monkeypatch, scheme, module, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    message = dote.refuses("status", "name=wan", f"tracking.uri={scheme}://user:secret@127.0.0.1:1/mlflow")
    assert message.endswith(f"Install {remedy}")
    assert "secret" not in dote.log


@pytest.fixture
def on_s3(dote, monkeypatch):
    """A store with an experiment and a champion on S3, in a Python without boto3."""
    stored.unpack(dote.workspace)
    registry = registry_of(dote.workspace)
    registry.connection.client.create_experiment("remote", "s3://bucket/runs")
    registry.set_alias("champion", registry.register("s3://bucket/model", None, {}).number)
    monkeypatch.setitem(sys.modules, "boto3", None)
    return dote


def test_a_missing_artefact_driver_is_named_before_any_training(on_s3, monkeypatch):
    monkeypatch.setattr(Trainer, "_step", None)
    for words in (*TRAIN, "tracking.experiment=remote"), stored.RETRAIN, ("promote", "name=wan", "version=3"):
        message = on_s3.refuses(*words)
        assert message.startswith("MLflow's artefact store s3://bucket/")
        assert message.endswith("Install the extra dote[s3]")


@pytest.mark.cluster
def test_models_are_kept_on_s3_with_its_driver(dote, monkeypatch):
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
        monkeypatch.setenv(name, "test")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", endpoint := f"http://127.0.0.1:{port}")
    registry = registry_of(stored.unpack(dote.workspace))
    registry.connection.client.create_experiment("remote", "s3://models/runs")
    promote = "promote", "name=wan", f"policy={dote.workspace / 'policies' / 'pinned'}", "tracking.experiment=remote"
    server.start()
    try:
        status, result = dote.status(*promote)
        assert (status, "NoSuchBucket" in result["error"]) == (1, True)
        boto3.Session().client("s3", endpoint_url=endpoint).create_bucket(Bucket="models")
        assert registry.version(dote(*promote)["champion"]).source.startswith("s3://models/runs/")
        assert dote("status", "name=wan", "gate.times=8")["lineage"]["model"] == "price"
    finally:
        server.stop()


def test_an_artefact_store_that_fails_costs_only_the_record(dote, tmp_path):
    stored.unpack(dote.workspace)
    (tmp_path / "file").touch()
    registry_of(dote.workspace).connection.client.create_experiment("blocked", str(tmp_path / "file" / "runs"))
    status, result = dote.status(*TRAIN, "tracking.experiment=blocked", f"out={tmp_path / 'policy'}")
    assert status == 1
    assert result["error"].endswith(f"The results are safe in {tmp_path / 'policy'}")
    assert package.load_policy(tmp_path / "policy").options.kind == "mlp"


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("https://ann:s3cret@host:5000/path", "https://ann:***@host:5000/path"),
        ("https://ann:s3@c/r et@host", "https://ann:***@host"),
        ("postgresql://ann@corp:s3cret@host/db", "postgresql://ann@corp:***@host/db"),
        ("postgresql://host/db?password=s3cret&user=ann", "postgresql://host/db?password=***&user=ann"),
        ("sqlite:////home/a:b@c/mlflow.db", "sqlite:////home/a:b@c/mlflow.db"),
        ("http://host:5000", "http://host:5000"),
    ],
)
def test_a_password_is_hidden_however_it_is_written(uri, shown):
    assert without_password(uri) == shown


@pytest.mark.parametrize("start", ["postgresql://ann:s3@cret", "http://ann:s3/cret", "http://ann:s3cret"])
def test_a_failure_to_connect_does_not_quote_the_password(dote, monkeypatch, start):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    uri = f"{start}@127.0.0.1:{free_port()}"
    assert dote.status("status", "name=wan", f"tracking.uri={uri}")[0] in (1, 2)
    assert "cret" not in dote.log
