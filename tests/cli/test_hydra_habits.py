"""`--multirun`, `--cfg job`, a primary config, `~key` and the short help."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from dote.cli.commands import COMMANDS, Command
from dote.cli.compose import compose
from dote.cli.help import command_help
from dote.cli.keys import keys_of
from dote.cli.main import main
from dote.cli.multirun import jobs_of
from dote.cli.primary import PrimaryConfig
from dote.core.errors import DoteError, InputError
from dote.retraining.recipe import request
from dote.sweeps.space import Space


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def config_of(line, text=None):
    command, *words = line.split()
    if text is not None:
        Path("mine.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return compose(COMMANDS[command], words, primary=None if text is None else PrimaryConfig.find("mine", None))


def jobs(line):
    command, *words = line.split()
    return [job.config for job in jobs_of(COMMANDS[command], words)]


def printed(capfd, line, status=0):
    assert main(line.split()) == status
    return capfd.readouterr().out


def test_multirun_takes_the_product_and_numbers_the_outputs():
    configs = jobs("train model=glob(*,exclude=p*) dataset=007,géant seed=range(2) out=a,b")
    assert [(each.dataset, each.seed) for each in configs] == [("007", 0), ("007", 1), ("géant", 0), ("géant", 1)]
    assert {each.model.kind for each in configs} == {"mlp"}
    assert [each.out for each in configs] == [str(Path(f"a,b/{number}").absolute()) for number in range(4)]
    assert [each.out for each in jobs("train seed=choice(3,4) out=runs/${seed}")] == ["runs/3", "runs/4"]


def test_lists_and_paths_with_commas_are_not_sweeps():
    Path("a,b.csv").touch()
    configs = jobs("route policy='p,q' demands=a,b.csv failed=A:B,C:D out=v1.2/next.csv scale=1,2")
    assert [each.out for each in configs] == ["v1.2/next-0.csv", "v1.2/next-1.csv"]
    assert {(each.policy, each.demands, each.failed) for each in configs} == {("p,q", "a,b.csv", ("A:B", "C:D"))}
    assert [each.schemes for each in jobs("evaluate schemes=[last,equal],[ecmp]")] == [("last", "equal"), ("ecmp",)]


def test_all_jobs_are_checked_first_and_a_failure_does_not_stop_the_rest(capfd, monkeypatch):
    @dataclass
    class Result:
        history: int

    ran = []

    def run(_, config):
        ran.append(config.history)
        if config.history == 2:
            raise DoteError("down")
        return Result(config.history)

    monkeypatch.setattr(Command, "__call__", run)
    assert "job 1 (history=0)" in printed(capfd, "train -m history=1,0 --json", 2)
    assert not ran
    result = json.loads(printed(capfd, "train -m history=2,3 --json", 1))
    assert [(job["error"], job["result"]) for job in result["jobs"]] == [("down", None), (None, {"history": 3})]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("history=4,12", "Add -m"),
        ("model=mlp,price", "dote sweep"),
        ("-m seed=range(100000)", "more than 1,000 jobs"),
        ("-m scale=interval(1,2)", "dote sweep"),
        ("-m seed=range(0,1,0)", "must not be zero"),
        ("-m seed=0,1 seed=5", "seed=5 overrides it"),
        ("-m training.lr=1,2 ~training", "~training overrides it"),
        ("hydra.run.dir=x", "hydra.* keys do not apply"),
        ("--cfg hydra", "only `--cfg job`"),
        ("~histroy", "Did you mean 'history'"),
        ("history=4 ~history=5", "history is 4"),
        ("-cn nothing", "nothing.yaml: there is no such config file"),
    ],
)
def test_what_cannot_be_done_is_explained(capfd, line, expected):
    assert expected in json.loads(printed(capfd, f"train {line} --json", 2))["error"]


@pytest.mark.parametrize("line", ["train experiment=paper tunnels=disjoint", "evaluate policy=p noise.times=3"])
def test_a_printed_config_reads_back(capfd, line):
    assert config_of(line.split()[0], printed(capfd, f"{line} --cfg job --resolve")) == config_of(line)


def test_a_printed_sweep_keeps_each_recipe_and_a_printed_retrain_follows_the_champion(capfd):
    both = config_of("sweep sweep=quick"), config_of("sweep", printed(capfd, "sweep sweep=quick -c job"))
    first, second = (Space(each, each.sweep).config({"model": "mlp", "history": 4}) for each in both)
    assert first == second
    config = config_of("retrain", printed(capfd, "retrain name=wan training.lr=0.006 -c job"))
    assert [name for name in config.given if name.startswith(("training", "model", "history"))] == ["training.lr"]


def test_no_password_is_printed_or_read_back_hidden(capfd):
    text = printed(capfd, "train tracking.uri=postgresql://me:secret@db/x -c job")
    assert "secret" not in text
    with pytest.raises(InputError, match=r"mine\.yaml, tracking\.uri: its password is hidden"):
        config_of("train", text)


@pytest.mark.parametrize(
    "choice", ["defaults: [{model: mlp}]", "defaults: [config, {override /model: mlp}]", "model: mlp"]
)
def test_a_primary_config_lies_between_the_groups_and_the_words(choice):
    text = f"{choice}\nhistory: 5\nseed: 2\ntraining: {{lr: 1e-2}}".encode("utf-16")
    assert config_of("train seed=3", text) == config_of("train model=mlp history=5 seed=3 training.lr=0.01")


def test_a_primary_config_may_have_its_own_groups_and_includes():
    Path("cluster").mkdir()
    Path("cluster/big.yaml").write_text("cpus: 8")
    Path("cluster/small.yaml").write_text("cpus: 1")
    Path("base.yaml").write_text("defaults: [{cluster: big}]\nmodel: {kind: price, rounds: 3}\nhistory: 2")
    assert config_of("train", "defaults: [base]\nhistory: 5") == config_of(
        "train cluster.cpus=8 model.rounds=3 history=5"
    )
    swapped = config_of("train cluster=small model=mlp", "defaults: [base]\nseed: 0")
    assert swapped == config_of("train cluster.cpus=1 model=mlp history=2")


@pytest.mark.parametrize(
    "text", ["", "- 1", "a: [", "histroy: 1", "training.lr: 1", "seed: 1\nseed: 2", "hydra: {}", b"a: \xe9"]
)
def test_a_bad_primary_config_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"mine\.yaml"):
        config_of("train", text)


@pytest.mark.parametrize(
    "text", ["model: {kind: 3}", "model: {kind: [a]}", "defaults: [{model: {a: b}}]", "training: 3"]
)
def test_a_section_of_the_wrong_shape_is_refused(text):
    with pytest.raises(InputError, match=r"mine\.yaml"):
        config_of("train ~training.lr", text)


def test_a_folder_beside_the_file_may_have_the_name_of_a_key():
    Path("out").mkdir()
    assert config_of("train out=out", "seed: 1").out == "out"


def test_choosing_no_model_gives_the_default():
    assert config_of("sweep", "defaults: [{model: null}]\nsweep: quick") == config_of("sweep sweep=quick")


def test_a_files_values_are_read_as_the_words_are():
    text = "capacity: 1e10\ninterval: 300\ndataset: 007\nunit: 1.10\nout: no\nmirror: yes\nseed: 010"
    assert config_of("run", text) == config_of(f"run {text.replace(': ', '=')}")
    assert config_of("route policy=p demands=d out=o", "failed: [1:2]").failed == ("1:2",)
    assert config_of("sweep", "sweep: {space: {history: [4, 12]}}").sweep.space == {"history": (4, 12)}


def test_a_swept_model_does_not_get_the_section_of_another(caplog):
    config = config_of("sweep sweep=quick", "model: {kind: price, width: 7}")
    price, mlp = (Space(config, config.sweep).config({"model": kind}).model for kind in ("price", "mlp"))
    assert (price.width, mlp) == (7, config_of("train model=mlp").model)
    assert caplog.text.count("Its training keys apply to every model") == 1


def test_a_removed_key_is_back_at_its_default():
    text = "model: mlp\nhistory: 5\ntunnels: {kind: ksp, k: 2}\ntraining: {refit: 0.1}"
    assert config_of("train ~history=5 ~tunnels ~training.refit", text) == config_of("train model=mlp")
    assert config_of("train experiment=paper ~experiment seed=1 ~seed ~history +history=3") == config_of(
        "train history=3"
    )
    assert "history" not in config_of("sweep sweep=quick ~sweep.space.history").sweep.space
    assert request(config_of("retrain name=a ~history ~tunnels ~training ~model", text)) == request(
        config_of("retrain name=a")
    )


@pytest.mark.parametrize("command", COMMANDS.values(), ids=list(COMMANDS))
def test_help_is_short_and_has_the_rest_on_request(command):
    short, whole = command_help(command), command_help(command, everything=True)
    assert ("cluster." in short) == (command.name == "doctor")
    assert "--help --all" in short
    assert all(f"\n  {name.removesuffix('.kind')}" in whole for name in keys_of(command.config))


def test_help_shows_the_keys_of_the_chosen_model():
    assert "model.published=" in command_help(COMMANDS["train"], ["model=mlp"])
    assert "model.published=" not in command_help(COMMANDS["train"], ["model=price"])
