"""The scheduler files, with their scripts run by a real shell and their commands read by dote."""

import os
import shlex
import shutil
import signal
import subprocess

import psutil
import pytest
import yaml

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from processes import running, wait_until
from support import ROOT

JOBS = ROOT / "jobs"


def cronjob():
    job = yaml.safe_load((JOBS / "retrain-cronjob.yaml").read_text())["spec"]["jobTemplate"]
    (container,) = job["spec"]["template"]["spec"]["containers"]
    return container["command"] + container["args"], {entry["name"]: entry["value"] for entry in container["env"]}


def service():
    lines = [
        line.partition("=") for line in (JOBS / "dote-retrain.service").read_text().replace("\\\n", " ").splitlines()
    ]
    (start,) = [value for name, _, value in lines if name == "ExecStart"]
    settings = [word.split("=", 1) for name, _, value in lines if name == "Environment" for word in value.split()]
    return shlex.split(start.replace("$$", "$")), dict(settings)


@pytest.mark.parametrize("schedule", [cronjob, service])
def test_status_is_written_even_when_retrain_stops(schedule, tmp_path):
    recorder = tmp_path / "dote"
    recorder.write_text('#!/bin/sh\necho "$@"\n[ "$1" != retrain ] || exit 2\n')
    recorder.chmod(0o755)
    command, environment = schedule()
    run = subprocess.run(command, env=environment | {"PATH": str(tmp_path)}, capture_output=True, text=True)
    calls = [line.removesuffix(" --json").split() for line in run.stdout.splitlines()]
    assert (run.returncode, [name for name, *_ in calls]) == (2, ["ingest", "retrain", "status"])
    ingest, retrain, status = (compose(COMMANDS[name], words) for name, *words in calls)
    assert (ingest.append, ingest.dataset, status.name) == (True, retrain.dataset, retrain.name)
    assert retrain.tracking.uri is None


@pytest.mark.parametrize("stopped", ["ingest", "retrain", "status"])
@pytest.mark.parametrize("launcher", [[], ["unshare", "--map-root-user", "--pid", "--fork"]], ids=["plain", "as-pid-1"])
def test_the_pods_sigterm_reaches_dote_which_may_finish_and_nothing_more_starts(launcher, stopped, tmp_path):
    if launcher and (not shutil.which("unshare") or subprocess.run([*launcher, "true"]).returncode):
        pytest.skip("needs unshare, and the right to make namespaces")
    log = tmp_path / "log"
    (tmp_path / "dote").write_text(
        f"#!/bin/sh\ntrap 'sleep 0.1; echo closed >> {log}; exit 130' TERM\necho $1 >> {log}\n"
        f"while [ $1 = {stopped} ]; do sleep 0.02; done\n"
    )
    (tmp_path / "dote").chmod(0o755)
    command, environment = cronjob()
    with running([*launcher, *command], env=environment | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}) as job:
        wait_until(lambda: log.exists() and stopped in log.read_text(), job)
        shell = psutil.Process(job.pid).children()[0] if launcher else job
        shell.send_signal(signal.SIGTERM)
        assert job.wait(timeout=30) == 130
    assert log.read_text().split()[-2:] == [stopped, "closed"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units():
    units = [str(JOBS / f"dote-retrain.{kind}") for kind in ("service", "timer")]
    run = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True, env=os.environ)
    assert "dote-retrain" not in run.stderr
    assert run.returncode == 0
