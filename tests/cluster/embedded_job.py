"""A program for test_runtime.py: work on an embedded Ray, report what it saw, and wait in mid-job for Ctrl-C."""

import json
import os
import sys
import time
from contextlib import closing
from pathlib import Path

import psutil

from dote.cluster.actors import run_tasks
from dote.cluster.settings import ClusterSettings


def home_after(seconds):
    print("a worker's noise", flush=True)
    time.sleep(seconds)
    return os.environ["HOME"]


def report(worker_home):
    seen = {
        "homes": [worker_home, os.environ["HOME"]],
        "processes": [child.pid for child in psutil.Process().children(recursive=True)],
        "listening": [each.laddr.ip for each in psutil.net_connections() if each.status == psutil.CONN_LISTEN],
        "driver": os.getpid(),
        "folder": str(Path(sys.modules["ray"]._private.worker._global_node.get_session_dir_path()).parent),
    }
    Path(sys.argv[1] + ".partial").write_text(json.dumps(seen))
    os.rename(sys.argv[1] + ".partial", sys.argv[1])


if __name__ == "__main__":
    results = run_tasks(lambda: home_after, [0, 600], 2, workers=2, cluster=ClusterSettings(cpus=2))
    try:
        with closing(results):
            for _, home in results:
                report(home)
    except KeyboardInterrupt:
        print("interrupted")
