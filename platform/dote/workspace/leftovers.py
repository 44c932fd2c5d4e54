"""Finds the files of a workspace that can be made again or are no longer needed. No link is followed."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pyarrow.fs

from dote.core.errors import InputError
from dote.core.storage import Location
from dote.workspace.completion import FINISHED, FINISHED_FILE, STATE_FILE, Completion
from dote.workspace.inventory import POLICY_FILE, RUN_ID_FILE, own_subfolders, read_sweep
from dote.workspace.workspace import Workspace

# Files are chosen by the folders and names that dote gives them, since a workspace may be a folder of the user's.
_ENTRY = r".+-[0-9a-f]{32}\.(arrays|sqlite(-journal|-wal|-shm)?)"
_CACHE_FILES = {  # the second pattern of a folder is that of version 0.1.0
    "tunnels": re.compile(rf"{_ENTRY}|[0-9a-f]{{32}}\.arrow"),
    "optima": re.compile(_ENTRY),
    "rivals": re.compile(rf"{_ENTRY}|.+-[0-9a-f]{{32}}\.safetensors"),
    "scenarios": re.compile(rf"{_ENTRY}|[0-9a-f]{{40}}"),
}
_PARTIAL_FILE = re.compile(r"\..*\.[0-9a-f]{8}\.partial")
_TRIAL_FOLDER = re.compile(r"trial-[0-9]+")
_MANIFESTS = POLICY_FILE, "manifest.json"
_LINK = "a symbolic link"


@dataclass(frozen=True)
class File:
    location: Location
    size_bytes: int
    written_s: float  # since the epoch

    @property
    def name(self) -> str:
        return self.location.parts[-1]


@dataclass(frozen=True)
class Leftover:
    """Files that are removed together, in this order."""

    place: Location
    files: list[File]
    reason_to_keep: str | None = None
    lock: tuple[str, ...] = ()  # the subject of the workspace's lock that a command holds while it uses them

    @property
    def size_bytes(self) -> int:
        return sum(file.size_bytes for file in self.files)


def caches(workspace: Workspace) -> Iterator[Leftover]:
    for folder in _cache_folders(workspace):
        if _is_link(folder):
            yield Leftover(folder, [], _LINK)
        for file in files_under(folder):
            if file.location.parent == folder and _CACHE_FILES[folder.parts[-1]].fullmatch(file.name):
                yield Leftover(file.location, [file])


def partial_files(workspace: Workspace) -> Iterator[Leftover]:
    for folder in (
        *_cache_folders(workspace),
        *work_folders(workspace, "checkpoints"),
        *work_folders(workspace, "sweeps"),
    ):
        files = files_under(folder)
        yield from (Leftover(file.location, [file]) for file in files if _PARTIAL_FILE.fullmatch(file.name))


def _cache_folders(workspace: Workspace) -> list[Location]:
    """List the folders in `cache`, or that folder itself if it is a link."""
    folder = Location.of(workspace.root) / "cache"
    return [folder] if _is_link(folder) else [folder / name for name in _CACHE_FILES]


def work_folders(workspace: Workspace, kind: str) -> list[Location]:
    """List the folders in `checkpoints` or `sweeps`, or that folder itself if it is a link."""
    folder = workspace.storage / kind
    return [folder] if _is_link(folder) else own_subfolders(folder)


def checkpoint(folder: Location, completion: Completion) -> Leftover:
    if _is_link(folder):
        return Leftover(folder, [], _LINK)
    own = {file.name: file for file in files_under(folder) if file.location.parent == folder}
    files = [own[name] for name in (STATE_FILE, FINISHED_FILE, RUN_ID_FILE) if name in own]
    if STATE_FILE not in own:
        return Leftover(folder, [])
    try:
        status = completion.of_training(folder)
    except (InputError, OSError) as error:
        status = str(error)
    lock = ("train", str(folder / STATE_FILE)) if RUN_ID_FILE in own else ()  # `retrain` writes no run-id
    return Leftover(folder, files, None if status == FINISHED else status, lock)


def losing_trials(folder: Location, completion: Completion) -> Leftover:
    """Find the checkpoints of a sweep's trials, without the winner's, which a resumed sweep reads."""
    if _is_link(folder):
        return Leftover(folder, [], _LINK)
    states = [file for file in files_under(folder) if file.name == STATE_FILE and file.location.parent.parent == folder]
    files = [file for file in states if _TRIAL_FOLDER.fullmatch(file.location.parts[-2])]
    try:
        sweep = read_sweep(folder)
        status = completion.of_sweep(folder, sweep)
    except (InputError, OSError) as error:
        return Leftover(folder, files, str(error))
    if status != FINISHED:
        return Leftover(folder, files, status)
    losers = [file for file in files if not sweep.best or file.location.parts[-2] != f"trial-{sweep.best.number}"]
    return Leftover(folder, losers, None, ("sweep", str(folder)) if (folder / RUN_ID_FILE).exists() else ())


def files_under(folder: Location) -> list[File]:
    """List the regular files at any depth, without those of a policy or a dataset."""
    if _is_link(folder):
        return []
    files = list(_local_files(folder, folder.local) if folder.local else _remote_files(folder))
    stored = [file.location.parts[:-1] for file in files if file.name in _MANIFESTS]
    return [file for file in files if not any(file.location.parts[: len(parts)] == parts for parts in stored)]


def _local_files(folder: Location, path: Path) -> Iterator[File]:
    try:
        entries = list(os.scandir(path))
    except (FileNotFoundError, NotADirectoryError):
        return
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from _local_files(folder / entry.name, path / entry.name)
        elif entry.is_file(follow_symlinks=False):
            try:
                stat = entry.stat()
            except FileNotFoundError:  # a running command has renamed it
                continue
            yield File(folder / entry.name, stat.st_size, stat.st_mtime)


def _remote_files(folder: Location) -> Iterator[File]:
    filesystem, path = folder.resolve()
    for info in filesystem.get_file_info(pyarrow.fs.FileSelector(path, allow_not_found=True, recursive=True)):
        if info.is_file:
            parts = PurePosixPath(info.path).relative_to(path).parts
            yield File(Location(folder.root, (*folder.parts, *parts)), info.size, (info.mtime_ns or 0) / 1e9)


def _is_link(place: Location) -> bool:
    return bool(place.local and place.local.is_symlink())
