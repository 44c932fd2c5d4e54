"""Made the stored workspace and the records of version 0.1.0, with that version's code:

    PYTHONPATH=CHECKOUT/platform:tests python -m released.record

They stand for users' files and programs, so they are never made again with later code. A release adds its own.
"""

import io
import json
import shutil
import tarfile
import tempfile
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from dote.workflows.sweeping.ledger import Ledger

import dote as package
from dote.cli.main import main
from dote.training.loop import Trainer
from released import interface, probes
from released import workspace as stored

LINKS = {"AB": 1e9, "BC": 2e9, "CD": 1e9, "DA": 2e9, "AC": 5e8}
PAIRS = [f"{a}>{b}" for a in "ABCD" for b in "ABCD" if a != b]
_KEPT = "checkpoints", "datasets", "files", "mlflow", "mlflow.db", "policies", "results", "sweeps"


@dataclass
class Commands:
    workspace: Path

    def __call__(self, command, *words, status=0):
        with redirect_stdout(io.StringIO()) as printed:
            assert main([command, f"workspace={self.workspace}", *words, "--json"]) == status
        return json.loads(printed.getvalue())


def interrupted(owner, method, when):
    """Ctrl-C after the first call of the method that meets the condition."""
    original = getattr(owner, method)

    def call(*arguments, **keywords):
        result = original(*arguments, **keywords)
        if when(*arguments, **keywords):
            raise KeyboardInterrupt
        return result

    return mock.patch.object(owner, method, call)


def make_workspace(dote):
    files = dote.workspace / "files"
    files.mkdir(parents=True)
    links = [f"{a},{b},{bps:.0f}" for link, bps in LINKS.items() for a, b in (link, link[::-1])]
    (files / "links.csv").write_text("\n".join(["source,target,capacity", *links]))
    demand_bps = np.random.default_rng(0).integers(10, 300, (240, len(PAIRS))) * 10**6
    times = np.datetime64("2024-01-01T00:00:00") + 3600 * np.arange(len(demand_bps))
    rows = [",".join(map(str, [time, *row])) for time, row in zip(times, demand_bps, strict=True)]
    for name, part in ("first.csv", rows[:120]), ("second.csv", rows[120:]):
        (files / name).write_text("\n".join([",".join(["time", *PAIRS]), *part]))
        dote("ingest", "dataset=net", f"topology={files / 'links.csv'}", f"demands={files / name}", "append=true")
    for name, words in stored.POLICIES.items():
        dote("train", *stored.SMALL, *stored.RECIPE, *words, f"out={dote.workspace / 'policies' / name}")
    assert dote(*stored.RETRAIN)["decision"] == "promoted"
    dote("promote", "name=wan", f"policy={dote.workspace / 'policies' / 'mlp'}")
    dote("rollback", "name=wan", "reason=a test")
    shutil.rmtree(dote.workspace / "checkpoints")
    with interrupted(Trainer, "_step", lambda _, step: step == 7):
        dote(*stored.INTERRUPTED_TRAIN, status=130)
    with interrupted(Ledger, "update", lambda _, number, step=0, **rest: number == 1 and step >= 3):
        dote(*stored.INTERRUPTED_SWEEP, status=130)


def contents(dote):
    """What the workspace's policies route, and what comes of resuming its work."""
    sources = {name: dote.workspace / "policies" / name for name in stored.POLICIES}
    sources["champion"] = "models:/wan@champion"
    resumed = dote(*stored.INTERRUPTED_TRAIN, "resume=true")
    sources["resumed"] = resumed["policy"]
    policies = {name: package.load_policy(source, workspace=str(dote.workspace)) for name, source in sources.items()}
    swept = dote(*stored.INTERRUPTED_SWEEP, "resume=true")
    return {
        "routings": {name: stored.routings(dote.workspace, policy) for name, policy in policies.items()},
        "retrain": dote(*stored.RETRAIN),
        "train_run_id": resumed["run_id"],
        "sweep_run_id": swept["run_id"],
        "sweep_trials": swept["trials"],
        "sweep_fields": sorted(interface.json_fields(swept, "sweep")),
    }


def without_owner(member):
    member.uname = member.gname = ""
    return member


def record():
    folder = Path(stored.MADE_IN)
    make_workspace(Commands(folder))
    with tarfile.open(stored.ARCHIVE, "w:xz") as archive:
        for name in _KEPT:
            archive.add(folder / name, name, filter=without_owner)
    shutil.rmtree(folder.parent)
    probed = {
        "names": lambda _: interface.python_names(),
        "keys": lambda _: interface.command_keys(),
        "fields": probes.output_fields,
        "identities": probes.identities,
        "curves": lambda dote: {name: probes.loss_curve(dote, name) for name in probes.TRAININGS},
        "workspace": contents,
    }
    stored.RECORDS.mkdir(parents=True, exist_ok=True)
    for name, probe in probed.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = probe(Commands(stored.unpack(Path(scratch))))
        indent = None if name in ("curves", "workspace") else 0
        (stored.RECORDS / f"{name}.json").write_text(json.dumps(found, indent=indent) + "\n")


if __name__ == "__main__":
    record()
