"""The scheduler files, with their scripts run by a real shell and their commands read by dote."""

import os
import shlex
import shutil
import subprocess

import pytest
import yaml

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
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


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units():
    units = [str(JOBS / f"dote-retrain.{kind}") for kind in ("service", "timer")]
    run = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True, env=os.environ)
    assert "dote-retrain" not in run.stderr
    assert run.returncode == 0
