"""What can be checked of the files for clusters with neither Kubernetes nor a Docker engine."""

import shlex
import subprocess
import tomllib

import kubernetes_validate
import yaml

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from support import ROOT

RAY_JOB = yaml.safe_load((ROOT / "jobs" / "rayjob.yaml").read_text())["spec"]


def test_the_ray_jobs_pods_fit_the_kubernetes_schema():
    cluster = RAY_JOB["rayClusterSpec"]
    for group in cluster["headGroupSpec"], *cluster["workerGroupSpecs"]:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **group["template"]}
        assert kubernetes_validate.validate(pod, "1.33", strict=True)


def test_the_ray_jobs_command_is_one_that_its_workers_have_room_for():
    program, command, *words = shlex.split(RAY_JOB["entrypoint"])
    config = compose(COMMANDS[command], words)
    (group,) = RAY_JOB["rayClusterSpec"]["workerGroupSpecs"]
    limits = group["template"]["spec"]["containers"][0]["resources"]["limits"]
    assert (program, config.resume) == ("dote", True)
    assert config.sweep.at_once <= group["replicas"]
    assert config.cluster.cpus_per_worker <= int(limits["cpu"])
    assert config.cluster.gpus_per_worker <= int(limits["nvidia.com/gpu"])


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    lines = [line.split() for line in (ROOT / "jobs" / "Dockerfile").read_text().splitlines()]
    copied = [ROOT / source for line in lines if line[:1] == ["COPY"] for source in line[1:-1]]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    for needed in "pyproject.toml", project["project"]["readme"], *wheel["packages"], *wheel["force-include"]:
        assert any((ROOT / needed).is_relative_to(source) and source.exists() for source in copied), needed


def test_a_submission_without_an_address_is_refused():
    done = subprocess.run([ROOT / "jobs" / "submit.sh", "sweep"], env={"PATH": "/usr/bin:/bin"}, capture_output=True)
    assert done.returncode == 2
    assert b"RAY_API_SERVER_ADDRESS=" in done.stderr
