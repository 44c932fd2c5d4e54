"""For tests that start, watch and kill processes of their own."""

import contextlib
import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

DOTE = [sys.executable, "-m", "dote"]
# A private network with no way out. Its second address and default route give Ray something other than loopback to
# pick, as a real machine does.
PRIVATE_NETWORK = "ip link set lo up && ip address add 192.0.2.1/24 dev lo && ip route add default dev lo src 192.0.2.1"
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect", "-e", "signal=none"]


def isolated(set_up=PRIVATE_NETWORK, more=()):
    """The start of a command that runs in a private network, or a skipped test where that is not allowed."""
    if all(map(shutil.which, ["unshare", "ip", "strace"])):
        for flags in "-n", "-rn":
            start = ["unshare", flags, *more, "sh", "-c", f'{set_up} && exec "$@"', "sh"]
            if subprocess.run([*start, *STRACE, "true"], capture_output=True).returncode == 0:
                return start
    pytest.skip("needs unshare, ip and strace, and the right to make namespaces and trace processes")


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def listening_addresses(pid):
    """Of every TCP socket that listens in this process's network, which psutil can see only from inside."""
    rows = [line.split() for name in ("tcp", "tcp6") for line in _socket_table(pid, name)]
    words = {bytes.fromhex(row[1].partition(":")[0]) for row in rows if row[3] == "0A"}
    return {str(ipaddress.ip_address(np.frombuffer(each, ">u4").astype("=u4").tobytes())) for each in words}


def _socket_table(pid, name):
    table = Path(f"/proc/{pid}/net/{name}")
    return table.read_text().splitlines()[1:] if table.exists() else []


def outside_contacts(strace_output):
    contacts = re.findall(r'port=htons\((\d+)\).*?"([^"]+)"', strace_output)
    assert contacts
    # The C library asks the machine's own name server for the host's name.
    return {(address, port) for port, address in contacts if port != "53" and not is_loopback(address)}


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def running(command, **options):
    """In a process group of its own, which ends with the block. None of the user's Ray settings reach it."""
    options.setdefault("env", {name: value for name, value in os.environ.items() if not name.startswith("RAY_")})
    job = subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **options)
    try:
        yield job
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
        job.wait()


def wait_until(condition, job=None, timeout_s=300):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert job is None or job.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def descendants(pid, title=""):
    """Those whose command line starts with `title`, oldest first."""
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if " ".join(child.cmdline()).startswith(title):
                found.append(child)
    return sorted(found, key=psutil.Process.create_time)
