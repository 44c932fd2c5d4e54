import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pydantic
import pytest

from dote.cluster.runtime import ray_runtime
from dote.cluster.settings import ClusterSettings
from dote.core.errors import DoteError, InputError
from processes import DOTE, STRACE, is_alive, is_loopback, isolated, outside_contacts


def test_embedded_ray_keeps_to_itself_and_stops_on_ctrl_c(tmp_path):
    home, calls, report = tmp_path / "home", tmp_path / "calls", tmp_path / "report"
    home.mkdir()
    command = [*isolated(), *STRACE, "-o", calls, sys.executable, Path(__file__).with_name("embedded_job.py"), report]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    job = subprocess.Popen(
        command, env={**environment, "HOME": str(home)}, stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        while not report.exists():
            assert job.poll() is None
            time.sleep(0.1)
        seen = json.loads(report.read_text())
        os.kill(seen["driver"], signal.SIGINT)
        # strace ends only when every process that it follows has.
        output, _ = job.communicate(timeout=90)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)

    assert (job.returncode, output) == (0, "interrupted\n")
    assert len(seen["processes"]) > 2
    assert not [pid for pid in seen["processes"] if is_alive(pid)]
    assert seen["homes"] == [str(home)] * 2
    assert not list(home.iterdir())
    assert not Path(seen["folder"]).exists()
    assert seen["listening"]
    assert all(map(is_loopback, seen["listening"]))
    assert outside_contacts(calls.read_text()) == set()


def test_an_address_where_nothing_listens_is_one_message():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(DoteError, match=f"answers at {address}"), ray_runtime(ClusterSettings(address=address)):
            pass


@pytest.mark.parametrize("address", ["head", "head:port", ":6379", "http://127.0.0.1:8265"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"), ray_runtime(ClusterSettings(address=address)):
        pass


@pytest.mark.parametrize("keys", [{"address": "auto", "cpus": 2}, {"autoscaling": True}, {"cpus": 0}])
def test_settings_that_cannot_hold_are_refused(keys):
    with pytest.raises(pydantic.ValidationError):
        ClusterSettings(**keys)


@pytest.mark.cluster
def test_doctor_passes_on_the_embedded_ray_and_contacts_nothing_else(tmp_path):
    calls = tmp_path / "calls"
    command = [*isolated(), *STRACE, "-o", calls, *DOTE, "doctor", f"workspace={tmp_path / 'workspace'}", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    names = ["ray", "versions", "storage", "solver", "training", "all-reduce", "mlflow"]
    assert [(each["check"], each["status"]) for each in json.loads(done.stdout)["checks"]] == [(n, "ok") for n in names]
    assert outside_contacts(calls.read_text()) == set()
