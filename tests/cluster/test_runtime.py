import contextlib
import ipaddress
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pydantic
import pytest

from dote.cluster.runtime import ray_runtime
from dote.cluster.settings import ClusterSettings
from dote.core.errors import DoteError, InputError

# A private network with no way out. Its second address and default route give Ray something other than loopback to
# pick, as a real machine does.
PRIVATE_NETWORK = "ip link set lo up && ip address add 192.0.2.1/24 dev lo && ip route add default dev lo src 192.0.2.1"
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect", "-e", "signal=none"]


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def isolated():
    """The start of a command that runs in a private network, or a skipped test where that is not allowed."""
    if all(map(shutil.which, ["unshare", "ip", "strace"])):
        for flags in "-n", "-rn":
            start = ["unshare", flags, "sh", "-c", f'{PRIVATE_NETWORK} && exec "$@"', "sh"]
            if subprocess.run([*start, *STRACE, "true"], capture_output=True).returncode == 0:
                return start
    pytest.skip("needs unshare, ip and strace, and the right to use them")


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
    contacts = re.findall(r'port=htons\((\d+)\).*?"([^"]+)"', calls.read_text())
    assert contacts
    # The C library asks the machine's own name server for the host's name.
    assert {(address, port) for port, address in contacts if port != "53" and not is_loopback(address)} == set()


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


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
