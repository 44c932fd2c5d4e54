import shutil

import pytest

from dote.cli.main import main
from months import SMALL_MLP, month, registry_of, write_demands, write_links


@pytest.fixture(scope="session")
def first_month(tmp_path_factory, empty_store):
    workspace = tmp_path_factory.mktemp("first-month")
    (workspace / "mlflow.db").write_bytes(empty_store)
    links, demands = write_links(workspace / "links.csv"), write_demands(workspace / "1.parquet", *month(1))
    assert main(["ingest", f"workspace={workspace}", "dataset=net", f"topology={links}", f"demands={demands}"]) == 0
    assert main(["retrain", f"workspace={workspace}", "name=wan", "dataset=net", *SMALL_MLP]) == 0
    assert registry_of(workspace).state().champion == 1
    return workspace


@pytest.fixture
def live(dote, first_month):
    """`dote`, in a workspace where an MLP trained on the first month is version 1 of "wan", and champion."""
    shutil.copytree(first_month, dote.workspace, dirs_exist_ok=True)
    registry_of(dote.workspace).state()  # the first use of a copy rewrites its paths
    return dote
