import json
import os
import signal
import sys
from dataclasses import dataclass

import pytest

from dote.cli.main import main
from stores import s3, shared  # noqa: F401 (fixtures)

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# A shell's background job ignores Ctrl-C, and would pass that on to the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def forget_mlflow_addresses():
    if mlflow := sys.modules.get("mlflow"):
        mlflow.set_tracking_uri(None)
        mlflow.set_registry_uri(None)
    for name in "TRACKING_URI", "REGISTRY_URI", "TRACKING_USERNAME", "TRACKING_PASSWORD", "TRACKING_TOKEN":
        os.environ.pop(f"MLFLOW_{name}", None)


forget_mlflow_addresses()


@pytest.fixture(autouse=True)
def no_inherited_mlflow():
    """No test uses the developer's server, or the store that an earlier test gave to `mlflow.set_tracking_uri`."""
    yield
    forget_mlflow_addresses()


@dataclass
class Dote:
    """Runs commands in this process, which spares each the import of PyTorch and MLflow."""

    workspace: object
    capfd: object
    log: str = ""

    def status(self, command, *words):
        self.capfd.readouterr()
        status = main([command, f"workspace={self.workspace}", *map(str, words), "--json"])
        out, self.log = self.capfd.readouterr()
        return status, json.loads(out)

    def __call__(self, *words):
        """The JSON result of a command that must succeed."""
        status, result = self.status(*words)
        assert status == 0, self.log
        return result

    def refuses(self, *words):
        """The message of a command that must exit 2."""
        status, result = self.status(*words)
        assert status == 2, self.log
        assert "Traceback" not in self.log
        return result["error"]


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """An MLflow database takes seconds to create, and a moment to copy."""
    from dote.core.storage import Location
    from dote.tracking.client import Connection

    folder = tmp_path_factory.mktemp("store")
    Connection(None, folder, Location.of(folder)).client.search_experiments()
    return (folder / "mlflow.db").read_bytes()


@pytest.fixture
def dote(tmp_path, capfd, empty_store):
    """`dote("train", "dataset=x")` in a new workspace."""
    workspace = tmp_path / "workspace"
    workspace.mkdir()
    (workspace / "mlflow.db").write_bytes(empty_store)
    return Dote(workspace, capfd)
