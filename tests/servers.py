"""MLflow and PostgreSQL servers that tests start, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

from processes import wait_until

ONE_THREAD = {"OMP_NUM_THREADS": "1"}
_QUIET = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def mlflow_process(folder, *words, environment=()):
    """Yields its address, and its process group."""
    port = free_port()
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", *words, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | path | _QUIET | dict(environment),
        start_new_session=True,
    )
    try:
        while True:
            assert process.poll() is None
            try:
                requests.get(f"http://127.0.0.1:{port}/health", timeout=60)
                break
            except requests.ConnectionError:
                time.sleep(0.3)
        yield f"http://127.0.0.1:{port}", process.pid
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def postgresql(user, password):
    """Yields HOST:PORT of a new server, whose database `postgres` is empty."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("needs PostgreSQL")
    programs, port = Path(found).resolve().parent, str(free_port())
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        account = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if account:
            shutil.chown(folder, **account)
        Path(folder, "password").write_text(password)
        options = {"cwd": folder, "stdout": subprocess.DEVNULL, **account}
        login = "--auth=scram-sha-256", f"--username={user}", "--pwfile=password"
        subprocess.run(
            [programs / "initdb", "--no-sync", "--no-locale", "-EUTF8", *login, "data"], check=True, **options
        )
        address = "-h", "127.0.0.1", "-p", port
        server = subprocess.Popen([programs / "postgres", "-D", "data", "-F", "-k", "", *address], **options)
        try:
            wait_until(lambda: subprocess.run([programs / "pg_isready", "-q", *address]).returncode == 0, server)
            yield f"127.0.0.1:{port}"
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()
