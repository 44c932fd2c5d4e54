"""The package in examples/ adds a model, a scheme and a format."""

import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import dote as package
from dote.baselines.kind import BASELINES
from dote.formats.kind import FORMATS
from dote.models.kind import MODELS
from support import ROOT

EXAMPLE = ROOT / "examples" / "dote-example"
POINTS = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
SMALL = "dataset=net", "history=3", "tunnels.k=2", "training.steps=6", "training.rated_times=4"
INGEST = "ingest", "dataset=net", "topology=net.txt", "demands=net.txt"


def write_arrows(folder):
    links = [f"{a} -> {b}: 10G" for ends in ("AB", "BC", "CA") for a, b in (ends, ends[::-1])]
    times, rates = (
        np.datetime64("2024-01-01T00:00") + 5 * np.arange(80),
        np.random.default_rng(0).uniform(1, 3, (80, 2)),
    )
    demands = [
        f"{t} | {pair}: {r:.2f}G"
        for t, row in zip(times, rates, strict=True)
        for pair, r in zip(["A -> B", "C -> B"], row, strict=True)
    ]
    (folder / "net.txt").write_text("\n".join(["# arrows", *links, *demands]) + "\n")


def forget_plugins():
    for plugins in MODELS, BASELINES, FORMATS:
        plugins._loaded.clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make entry points visible, as pip would. Returns the file that lists them."""

    def install(points, name="dote_example"):
        info = tmp_path / "site" / f"{name}-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        groups = (
            f"[{group}]\n" + "".join(f"{n} = {value}\n" for n, value in each.items()) for group, each in points.items()
        )
        (info / "entry_points.txt").write_text("".join(groups))
        monkeypatch.syspath_prepend(info.parent)
        return info / "entry_points.txt"

    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    write_arrows(tmp_path)
    yield install
    forget_plugins()


def test_each_example_is_under_60_lines():
    assert max(len(file.read_text().splitlines()) for file in EXAMPLE.rglob("*.py")) < 60


@pytest.mark.parametrize("problem", ["objective=mlu pinned.share=0.2", "objective=flow scale=10"])
def test_all_three_work_and_a_policy_is_refused_by_name_once_its_plugin_is_gone(dote, install, problem):
    points = install(POINTS)
    assert dote(*INGEST)["matrices"] == 80
    dote("train", *SMALL, *problem.split(), "model=shares", "model.gain=2", "out=policy")
    policy = package.load_policy("policy")
    assert (policy.options.gain, policy.lineage.config["training"]["lr"]) == (2, 0.05)
    peak = "scheme_settings.quantile.level=1", "history=1"
    schemes = dote("evaluate", "policy=policy", "schemes=[policy,quantile,last]", *peak, "scenarios=[failures]")[
        "schemes"
    ]
    assert schemes["quantile"] == schemes["last"] != schemes["policy"]  # any quantile of one matrix is that matrix

    points.unlink()
    forget_plugins()
    message = dote.refuses("evaluate", "policy=policy")
    assert "policy.json: there is no model 'shares'" in message
    assert "install its package" in message


def test_a_plugins_keys_are_checked(dote, install):
    install(POINTS)
    assert "model.gain=0" in dote.refuses("train", "model=shares", "model.gain=0")
    assert "model=shares has no key 'model.width'" in dote.refuses("train", "model=shares", "model.width=3")
    assert "scheme_settings.quantile.level" in dote.refuses("run", "scheme_settings.quantile.level=2")
    assert "no keys of its own" in dote.refuses("run", "scheme_settings.last.level=1")


@pytest.mark.parametrize("target", ["no_such_module:THING", "json:loads", "dote_example.scheme:SCHEME"])
def test_a_broken_plugin_fails_only_what_asks_for_it(dote, install, target):
    install(POINTS)
    install({group: {"bad": target} for group in POINTS}, "broken")
    dote(*INGEST)
    dote("train", *SMALL, "model=shares", "model.gain=2")
    assert "the model 'bad' of broken does not load" in dote.refuses("train", *SMALL, "model=bad")
    assert "the scheme 'bad' of broken does not load" in dote.refuses("evaluate", "dataset=net", "schemes=[bad]")


def test_all_schemes_include_the_plugins_that_load(dote, install):
    from dote.pipeline.schemes import BaselineSelection
    from dote.pipeline.settings import ScoringSettings
    from support import figure_2

    install({"dote.schemes": POINTS["dote.schemes"] | {"bad": "no_such_module:THING"}})
    selection = BaselineSelection.asked(ScoringSettings(schemes=("all",)), figure_2(), "mlu", 2)
    assert selection.names[-1] == "quantile"
    assert "does not load" in selection.skipped["bad"]


@pytest.mark.cluster
def test_the_installed_package_works_in_a_sweep_and_on_ray_workers(dote, tmp_path):
    pip = (
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-build-isolation",
        "--disable-pip-version-check",
    )
    subprocess.run([*pip, "--target", tmp_path / "site", EXAMPLE], check=True)
    write_arrows(tmp_path)
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))

    def run(*words):
        command = [sys.executable, "-m", "dote", *words, f"workspace={dote.workspace}", "cluster.cpus=2", "--json"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}))

    run(*INGEST)
    swept = run(
        "sweep", *SMALL, "sweep.space.model=[shares,mlp]", "sweep.space.model.gain=[1,2]", "schemes=[policy,quantile]"
    )
    assert sorted((trial["params"]["model"], trial["status"]) for trial in swept["trials"]) == [
        *[("mlp", "finished"), ("shares", "finished"), ("shares", "finished")]
    ]
    scored = run("run", *SMALL, "model=shares", "workers=2", "schemes=[policy,quantile]", "scenarios=[failures]")
    assert scored["schemes"]["quantile"] == pytest.approx(swept["schemes"]["quantile"])
    assert {each["scheme"] for each in scored["failures"]} >= {"policy_told", "quantile_told"}
