"""Stop commands with signals at seeded random moments, and check what they leave, on disk and on moto's S3 server.

    python -m benchmarks.signals --signals 100 --seed 0

After each signal, all that the command stores must be as it was before, or as an undisturbed run leaves it. The same
command must then run to that end. SIGTERM and SIGINT must give exit status 130 and no traceback.

Commands are forked from this process, which has imported the libraries, so that signals land in their work.
"""

import argparse
import hashlib
import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import boto3
import numpy as np

import dote
from dote.cli.main import main as dote_main
from dote.core.storage import Location
from dote.tracking.client import prepare_environment
from dote.traffic.dataset import Dataset

SIGNALS = signal.SIGTERM, signal.SIGINT, signal.SIGKILL
_FILES = "topology=../links.csv", "demands=../first.csv"
_SMALL = "model=mlp", "model.width=16", "history=4", "tunnels.k=2", "training.steps=60", "training.rated_times=4"
_INGEST = "ingest", "dataset=net", *_FILES
_TRAIN = "train", "dataset=net", *_SMALL
# For each case, the commands that prepare it, and last the one that is stopped. {out} is a folder in the storage.
CASES = {
    "ingest": [_INGEST],
    "append": [_INGEST, ("ingest", "dataset=net", "demands=../second.csv", "append=true")],
    "train": [_INGEST, (*_TRAIN, "out={out}"), (*_TRAIN, "out={out}", "seed=1", "resume=true")],
    "promote": [
        _INGEST,
        (*_TRAIN, "out={out}"),
        ("promote", "name=wan", "policy={out}"),
        (*_TRAIN, "out={out}", "seed=1", "resume=true"),
        ("promote", "name=wan", "policy={out}"),
    ],
    "first run": [("run", "dataset=net", *_FILES, *_SMALL, "schemes=[policy,last]", "every=8", "out={run}")],
}
_IMPORTS = (
    "dote.cli.compose dote.workflows.run dote.workflows.promote mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store "
    "mlflow.store.model_registry.sqlalchemy_store torch._dynamo highspy dote.network.search"
)
_TIMEOUT_S = 300


@dataclass(frozen=True)
class Ending:
    status: int
    result: str
    log: str
    seconds: float
    was_hit: bool  # a signal was sent before the result was printed


def forked(work: Callable[[], int], folder: Path, number: int = 0, after_s: float = _TIMEOUT_S) -> Ending:
    """Run `work` in a process of its own, in this folder, and send it the signal if it lasts long enough."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        sys.stdout.flush()
        ready, tell = os.pipe()
        if not (child := os.fork()):
            status = 1
            try:
                os.chdir(folder)
                os.dup2(out.fileno(), 1)
                os.dup2(log.fileno(), 2)
                signal.signal(signal.SIGINT, signal.default_int_handler)
                signal.alarm(_TIMEOUT_S)
                os.write(tell, b".")
                status = work()
            except BaseException:
                traceback.print_exc()
            finally:
                sys.stdout.flush()
                os._exit(status)
        os.read(ready, 1)
        os.close(ready)
        os.close(tell)
        start, was_hit = time.monotonic(), False
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            if number and time.monotonic() - start >= after_s:
                os.kill(child, number)
                number, was_hit = 0, not os.fstat(out.fileno()).st_size
            time.sleep(0.002)
        out.seek(0)
        log.seek(0)
        return Ending(os.waitstatus_to_exitcode(ended[1]), out.read(), log.read(), time.monotonic() - start, was_hit)


@dataclass(frozen=True)
class Snapshot:
    files: Path
    objects: dict[str, bytes]


class Site:
    """A workspace and its storage, which can be put back as they were."""

    def __init__(self, folder: Path, bucket: Any = None) -> None:
        self.workspace, self.bucket = folder, bucket
        self.storage = Location.of(folder)
        if bucket:
            address = bucket.meta.client.meta.endpoint_url.removeprefix("http://")
            self.storage = Location.of(f"s3://{bucket.name}/dote?scheme=http&endpoint_override={address}")
        folder.mkdir()
        self._prepared = {(): self._snapshot()}

    def run(self, words: tuple[str, ...], number: int = 0, after_s: float = 0) -> Ending:
        places = {"out": self.storage / "run" / "policy", "run": self.storage / "run"}
        words = (*words, f"workspace={self.workspace}", f"storage={self.storage}", "--json")

        def work() -> int:
            sys.argv = ["dote", *(word.format(**places) for word in words)]
            return dote_main()

        return forked(work, self.workspace, number, after_s)

    def prepare(self, commands: tuple[tuple[str, ...], ...]) -> Ending | None:
        """Leave the site as these commands do. Return how the last one ended, if it had to be run."""
        if commands in self._prepared:
            self._restore(self._prepared[commands])
            return None
        self.prepare(commands[:-1])
        ending = _succeeded(self.run(commands[-1]))
        self._prepared[commands] = self._snapshot()
        return ending

    def state(self) -> dict[str, Any]:
        """A digest of each stored thing, read in full. S3 is used only in children, since its threads do not fork."""
        return json.loads(_succeeded(forked(self._print_state, self.workspace)).result)

    def _print_state(self) -> int:
        state: dict[str, Any] = dict.fromkeys(["dataset", "policy", "champion", "report"])
        if Dataset.exists(folder := self.storage / "datasets" / "net"):
            versions = [Dataset.open(folder, "net", n + 1).trace for n in range(Dataset.open(folder, "net").version)]
            state["dataset"] = [_digest([each.times, each.take(np.arange(len(each)))]) for each in versions]
        if (self.storage / "run" / "policy" / "policy.json").exists():
            state["policy"] = _weights(dote.load_policy(str(self.storage / "run" / "policy")))
        if (report := self.storage / "run" / "report.html").exists():
            state["report"] = report.read().to_pybytes().rstrip()[-7:].decode()
        try:
            state["champion"] = _weights(dote.load_policy("models:/wan@champion", workspace=str(self.workspace)))
        except dote.InputError as error:
            if "there is no model" not in str(error):
                raise
        print(json.dumps(state))
        return 0

    def _snapshot(self) -> Snapshot:
        files = shutil.copytree(self.workspace, tempfile.mkdtemp(dir=self.workspace.parent), dirs_exist_ok=True)
        objects = self.bucket.objects.all() if self.bucket else []
        return Snapshot(Path(files), {each.key: each.get()["Body"].read() for each in objects})

    def _restore(self, snapshot: Snapshot) -> None:
        shutil.rmtree(self.workspace)
        shutil.copytree(snapshot.files, self.workspace)
        if self.bucket:
            self.bucket.objects.all().delete()
            for key, body in snapshot.objects.items():
                self.bucket.put_object(Key=key, Body=body)


@dataclass
class Case:
    site: Site
    commands: tuple[tuple[str, ...], ...]

    @cached_property
    def undisturbed(self) -> tuple[dict[str, Any], dict[str, Any], float]:
        """The states before and after the command, and its seconds."""
        self.site.prepare(self.commands[:-1])
        old = self.site.state()
        ending = self.site.prepare(self.commands) or self._again()
        new = self.site.state()
        assert new != old
        return old, new, ending.seconds

    def stop(self, number: int, moments: random.Random) -> tuple[str, int]:
        """Stop the command once. Return what it left, and how many runs ended before their signal came."""
        old, new, seconds = self.undisturbed
        for misses in itertools.count():  # noqa: B007
            self.site.prepare(self.commands[:-1])
            ending = self.site.run(self.commands[-1], number, moments.uniform(0, seconds))
            if ending.was_hit:
                break
            seconds = _succeeded(ending).seconds
        if ending.status != (-number if number == signal.SIGKILL else 130) or "Traceback" in ending.log:
            raise AssertionError(f"it ended with status {ending.status}:\n{ending.log}")
        left = self.site.state()
        if any(left[name] not in (old[name], new[name]) for name in left):
            raise AssertionError(f"it left {left}, between {old} and {new}")
        _succeeded(self.site.run(self.commands[-1]))
        if (after := self.site.state()) != new:
            raise AssertionError(f"the next command left {after}, and not {new}")
        return "old" if left == old else "new" if left == new else "some of each", misses

    def _again(self) -> Ending:
        self.site.prepare(self.commands[:-1])
        return _succeeded(self.site.run(self.commands[-1]))


def _succeeded(ending: Ending) -> Ending:
    if ending.status:
        raise AssertionError(f"a command that had no signal ended with status {ending.status}:\n{ending.log}")
    return ending


def _digest(arrays: list[Any]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]


def _weights(policy: Any) -> str:
    return _digest([value.numpy() for value in policy.model.state_dict().values()])


def _write_inputs(folder: Path) -> None:
    links = [link for a, b in ("AB", "BC", "CD", "DA", "AC") for link in (f"{a},{b}", f"{b},{a}")]
    (folder / "links.csv").write_text("source,target,capacity\n" + "".join(f"{link},1e9\n" for link in links))
    header = ",".join(["time", *map(">".join, itertools.permutations("ABCD", 2))])
    times = np.datetime64("2024-01-01T00:00:00") + 300 * np.arange(400)
    demand_bps = np.random.default_rng(0).integers(10**7, 10**8, (400, 12))
    rows = [",".join(map(str, [time, *row])) for time, row in zip(times, demand_bps, strict=True)]
    for name, part in ("first.csv", rows[:200]), ("second.csv", rows[200:]):
        (folder / name).write_text("\n".join([header, *part]) + "\n")


@contextmanager
def _bucket() -> Iterator[Any]:
    """A bucket of a moto server on loopback."""
    os.environ |= dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "testing")
    os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stdout=log, stderr=log) as server:
        try:
            while b"Running on" not in os.pread(log.fileno(), 2**16, 0):
                if server.poll() is not None:
                    raise SystemExit("moto's server did not start")
                time.sleep(0.1)
            yield boto3.resource("s3", endpoint_url=f"http://127.0.0.1:{port}").create_bucket(Bucket="bucket")
        finally:
            server.kill()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--signals", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", choices=CASES, action="append", help="only these; all by default")
    asked = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    prepare_environment()
    for module in _IMPORTS.split():
        import_module(module)
    counts = Counter(dict.fromkeys(["signals", "faults", "too late"], 0))
    with tempfile.TemporaryDirectory() as scratch, _bucket() as bucket:
        os.environ["TMPDIR"] = tempfile.tempdir = scratch  # a killed command leaves its temporary folders
        _write_inputs(Path(scratch))
        sites = {"disk": Site(Path(scratch, "disk")), "s3": Site(Path(scratch, "s3"), bucket)}
        cases = {(name, on): Case(sites[on], tuple(CASES[name])) for name in asked.case or CASES for on in sites}
        for count in range(asked.signals):
            turn, place = divmod(count, len(cases))
            (name, on), number = list(cases)[place], SIGNALS[(turn + place) % len(SIGNALS)]
            try:
                left, misses = cases[name, on].stop(number, random.Random(f"{asked.seed} {count}"))
                counts.update({"signals": 1, left: 1, "too late": misses})
            except AssertionError as fault:
                left = f"FAULT: {fault}"
                counts.update(["signals", "faults"])
            print(f"{count + 1}: {number.name} to {name} on {on}: {left}", file=sys.stderr)
    print(json.dumps(counts))
    return bool(counts["faults"])


if __name__ == "__main__":
    sys.exit(main())
