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
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.cli.help import command_help
from dote.core.versions import code_version
from dote.formats.kind import FORMATS
from dote.models.kind import MODELS
from dote.sweeps.space import Space
from support import ROOT

EXAMPLE = ROOT / "examples" / "dote-example"
POINTS = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
SMALL = "dataset=net", "history=3", "tunnels.k=2", "training.steps=6", "training.rated_times=4"
INGEST = "ingest", "dataset=net", "topology=net.txt", "demands=net.txt"
UNUSUAL = """
import dataclasses, enum, pathlib, typing
from dote.plugins import ModelKind, key, settings
from dote_example.model import Shares, SharesSettings

class Side(enum.Enum):
    LEFT = "left"

@settings
class Rich(SharesSettings):
    LIMIT: typing.ClassVar[int] = 3
    kind: str = key("", default="rich")
    file: pathlib.Path = key("", default=pathlib.Path("x"))
    side: Side = key("", default=Side.LEFT)
    nodes: frozenset[str] = key("", default=frozenset())

@dataclasses.dataclass
class Plain:
    kind: str = "plain"

RICH, PLAIN = ModelKind(Rich, Shares, training={"lr": 0.5}), ModelKind(Plain, Shares)
"""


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


@pytest.fixture
def unusual(install, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "unusual.py").write_text(UNUSUAL)
    install(
        {"dote.models": POINTS["dote.models"] | {"rich": "unusual:RICH", "plain": "unusual:PLAIN"}}
        | {"dote.formats": POINTS["dote.formats"]}
    )


def test_settings_may_hold_paths_enums_sets_and_class_variables(dote, unusual):
    words = "model=rich", "model.file=y", "model.side=left", "model.nodes=[A,B]"
    keys = {"kind": "rich", "file": "y", "side": "left", "nodes": ["A", "B"]}
    data = package.ingest("net.txt", "net.txt")
    package.train(data, model=keys, history=3, training={"steps": 1, "rated_times": 0}, out="policy")
    options = package.load_policy("policy").options
    assert (options.file.name, options.side.value, options.nodes) == ("y", "left", {"A", "B"})
    dote(*INGEST)
    assert package.load_policy(dote("train", *SMALL, *words)["policy"]).options == options
    assert dote("train", *words, "--cfg", "job")["model"]["file"] == "y"
    assert "model.side=left" in command_help(COMMANDS["train"], words)
    assert "Plain must be a subclass of ModelSettings" in dote.refuses("train", "model=plain")


def test_each_swept_plugin_has_its_own_recipe(unusual):
    config = compose(COMMANDS["sweep"], ["sweep.space.model=[shares,rich]"])
    assert [each.training.lr for each in Space(config, config.sweep).extremes()] == [0.05, 0.5]


@pytest.mark.parametrize(("name", "text"), [("marked", b"\xef\xbb\xbfA = 1"), ("latin", b"# coding: latin-1\n# \xe9")])
def test_source_is_decoded_as_python_does(tmp_path, monkeypatch, name, text):
    (tmp_path / f"{name}.py").write_bytes(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert code_version(__import__(name).__name__) != code_version("absent")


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
