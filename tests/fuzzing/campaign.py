"""Runs cases in a child process, which is started again if one kills it, and reports each kind of fault once."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

# Arrow's own allocator and each thread's arena reserve address space, which the cap would count.
_ENVIRONMENT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1", "OMP_NUM_THREADS": "1"}


@dataclass
class Report:
    seed: int
    outcomes: Counter = field(default_factory=Counter)
    faults: dict = field(default_factory=dict)  # for each kind, the number and the story of its first case

    def add(self, number, outcome, story=""):
        self.outcomes[outcome] += 1
        if outcome not in ("read", "refused"):
            self.faults.setdefault(outcome, (number, story))

    def __str__(self):
        stories = [
            f"{kind} ({self.outcomes[kind]} cases)\n{story}\n"
            f'To repeat it: make fuzz OPTIONS="--seed {self.seed} --case {number} --keep FOLDER"\n\n'
            for kind, (number, story) in self.faults.items()
        ]
        counts = f"{self.outcomes['read']:,} read, {self.outcomes['refused']:,} refused"
        return "".join(stories) + f"{self.outcomes.total():,} cases: {counts}, {len(self.faults)} kinds of fault"


def campaign(seed, numbers, minutes=None, keep=None, cases="fuzzing.cases"):
    """`cases` names a module with `case(seed, number)` and `CPU_S`."""
    report, deadline = Report(seed), time.time() + 60 * (minutes or float("inf"))
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or Path(scratch, "case")).resolve()
        while (rest := numbers[report.outcomes.total() :]) and time.time() < deadline:
            words = [sys.executable, "-m", "fuzzing.worker", cases, seed, rest.start, rest.stop, deadline, folder]
            environment = os.environ | _ENVIRONMENT | {"PYTHONPATH": path, "PYTHONHASHSEED": "0"}
            with subprocess.Popen(map(str, words), env=environment, stdout=subprocess.PIPE) as worker:
                for line in worker.stdout:
                    report.add(*json.loads(line))
            if worker.returncode > 0:
                raise RuntimeError(f"the fuzzer itself failed, after {report}")
            if worker.returncode:
                report.add(numbers[report.outcomes.total()], f"ended by signal {-worker.returncode}")
    return report
