"""The last release's code beside today's, for benchmarks that compare the two in one run."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE = "a22bc92"  # 0.1.0
ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Version:
    """A copy of the repository. Its code runs with the libraries that are installed now."""

    name: str
    root: Path

    def python(self, *arguments: object) -> Any:
        """Run Python with this version as `dote`, and return the JSON that it prints."""
        # An installed package has its bytecode, so each version may write its own.
        environment = os.environ | {"PYTHONPATH": str(self.root / "platform"), "PYTHONDONTWRITEBYTECODE": ""}
        words = [sys.executable, "-P", *map(str, arguments)]  # -P keeps a script's own folder off the path
        return json.loads(subprocess.run(words, env=environment, stdout=subprocess.PIPE, check=True).stdout)


TODAY = Version("today", ROOT)


@contextmanager
def released(commit: str = RELEASE) -> Iterator[Version]:
    """Unpack a commit into a temporary folder."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"this benchmark needs a clone that has {commit}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Version(commit, Path(folder))


def in_turns(versions: list[Version], repeats: int, *arguments: object) -> dict[str, list[Any]]:
    """Each version's results, by name. They take turns to go first, so a change in the machine's speed hits both.

    One more round comes first and is dropped, since it compiles the code and fills the disk's cache.
    """
    results: dict[str, list[Any]] = {version.name: [] for version in versions}
    for turn in range(repeats + 1):
        for version in reversed(versions) if turn % 2 else versions:
            results[version.name].append(version.python(*arguments))
    return {name: runs[1:] for name, runs in results.items()}
