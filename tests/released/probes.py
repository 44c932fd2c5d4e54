"""What record.py measured with a release, and the tests measure again. `dote` runs a command in that workspace."""

import csv

import pyarrow.parquet
from dote.workflows.learning import Learning
from dote.workflows.sweeping.tuning import Sweep
from dote.workflows.workspace import Workspace

import dote as package
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.tracking.registry import policy_digest
from released.interface import json_fields
from released.workspace import INTERRUPTED_SWEEP, INTERRUPTED_TRAIN, POLICIES, RECIPE, RETRAIN, SMALL
from scaling_support import mlflow_of

MODELS = {"price": ["model=price"], "mlp": ["model=mlp"], "published": ["model=mlp", "model.published=true"]}
TRAININGS = [f"{model}-{objective}" for model in MODELS for objective in ("mlu", "flow", "concurrent")]


def config_of(dote, command, *words):
    return compose(COMMANDS[command], [f"workspace={dote.workspace}", *words])


def checkpoint_job(dote, *words, purpose=""):
    return Learning.configured(config_of(dote, *words), purpose).job


def loss_curve(dote, training):
    model, objective = training.split("-")
    words = *SMALL, *RECIPE, *MODELS[model], f"objective={objective}", f"scale={1 if objective == 'mlu' else 3}"
    job = checkpoint_job(dote, "train", *words)
    job.start()
    *_, state = job.run()
    return {
        name: [point[name] for point in state.curve if name in point] for name in ("training_loss", "validation_loss")
    }


def identities(dote):
    def checkpoint(*words, purpose=""):
        return checkpoint_job(dote, *INTERRUPTED_TRAIN, *words, purpose=purpose).checkpoint.parent.parts[-1]

    def sweep(*words):
        config = config_of(dote, *INTERRUPTED_SWEEP, *words)
        return Sweep.of(config, config.sweep, Workspace.of(config).dataset("net")).folder.parts[-1]

    files = dote.workspace / "files"
    synth = "synth", f"topology={files / 'links.csv'}", "matrices=20"
    drawn = "sweep.search=random", "sweep.space.training.hedging={low:0.001,high:0.01,log:true}"
    return {
        **{
            f"policy {name}": policy_digest(package.load_policy(dote.workspace / "policies" / name))
            for name in POLICIES
        },
        "checkpoint mlp": checkpoint(),
        "checkpoint with out": checkpoint(purpose="s3://bucket/out"),
        "checkpoint price": checkpoint("model=price", "objective=flow", "scale=2.5", "pinned.share=0.1"),
        "checkpoint with init": checkpoint(f"init={dote.workspace / 'policies' / 'mlp'}", "training.bf16=true"),
        "sweep grid": sweep(),
        "sweep drawn": sweep(*drawn, "sweep.stopping=asha", "sweep.trials=3"),
        "sweep of groups": sweep("sweep.space.tunnels=[ksp,disjoint]"),
        "dataset stored": dote("inspect", "dataset=net")["fingerprint"],
        "dataset read": dote("ingest", f"topology={files / 'links.csv'}", f"demands={files / 'first.csv'}")["dataset"],
        "dataset synthetic": dote(*synth)["dataset"],
        "dataset bursty": dote(*synth, "synth.bursts=0.1", "interval=15min", "seed=2")["dataset"],
    }


def output_fields(dote):
    """The JSON fields of every command but `sweep`, the columns of their tables, and the names of MLflow's records."""
    files, out = dote.workspace / "files", dote.workspace / "out"
    links, demands = f"topology={files / 'links.csv'}", f"demands={files / 'second.csv'}"
    policy = f"policy={dote.workspace / 'policies' / 'mlp'}"
    scenarios = "scenarios=[failures,noise,drift,stress]", "stress.steps=2", "noise.alphas=[0.1]", "every=20"
    commands = [
        ("ingest", links, demands, "dataset=second"),
        ("synth", links, "matrices=20"),
        ("inspect", "dataset=net"),
        ("inspect", links),
        ("oracle", "dataset=net", "every=100", f"out={out / 'optima.csv'}"),
        INTERRUPTED_TRAIN,
        ("run", *INTERRUPTED_TRAIN[1:], "every=20"),
        ("evaluate", policy, "schemes=[policy,last]", "weights=8", *scenarios, f"out={out}"),
        ("route", policy, demands, "failed=[A:B]", f"out={out / 'first.csv'}"),
        ("route", policy, demands, f"previous={out / 'first.csv'}", f"out={out / 'second.csv'}"),
        ("route", f"policy={dote.workspace / 'policies' / 'flow'}", demands, f"out={out / 'caps.csv'}"),
        ("status", "name=wan", "gate.times=8", f"out={out}"),
        (*RETRAIN, "name=other", "model=mlp", "gate.times=8", "gate.failures=1", "dry_run=true"),
        ("promote", "name=wan", "version=2"),
        ("rollback", "name=wan"),
    ]
    client = mlflow_of(dote.workspace)
    experiments = [client.get_experiment_by_name("dote").experiment_id]
    stored_runs = {run.info.run_id for run in client.search_runs(experiments)}
    fields = {field for words in commands for field in json_fields(dote(*words), words[0])}
    fields |= {f"{file.name}: {column}" for file in out.iterdir() for column in _columns(file)}
    for run in client.search_runs(experiments):
        if run.info.run_id not in stored_runs:
            names = [*run.data.tags, *run.data.metrics]
            fields |= {f"run of {run.data.tags['command']}: {name}" for name in names}
    return sorted(fields)


def _columns(file):
    if file.suffix == ".parquet":
        return pyarrow.parquet.read_schema(file).names
    lines = file.read_text().splitlines()
    if file.suffix == ".prom":
        return [line.partition("{")[0] for line in lines if not line.startswith("#")]
    return next(csv.reader(lines)) if file.suffix == ".csv" else ["the file"]
