"""The names of the files that a path stands for: a file, a folder or a glob."""

from __future__ import annotations

import glob
import os
import re
from contextlib import suppress
from pathlib import PurePosixPath

import pyarrow.fs

from dote.core.errors import InputError, did_you_mean
from dote.core.storage import Location
from dote.network.topology import natural_order

_NOT_DATA = re.compile(
    r"\..*|__MACOSX|_SUCCESS|thumbs\.db|desktop\.ini"  # what systems leave behind
    r"|~\$.*|.*(~|\.bak|\.orig)"  # and editors
    r"|(readme|licen[cs]e|copying)(\W.*)?"
    r"|.*\.opt|link_fa(il|li)ure",  # optima and failure cases of the DOTE and FIGRET layout, as they are spelled there
    re.IGNORECASE,
)
_IN_A_WORKSPACE = {"cache", "checkpoints", "locks", "mlflow", "mlflow.db", "results", "sweeps"}
_MANIFESTS = {"manifest.json", "policy.json"}


def file_names(path: str) -> list[str]:
    location = Location.of(path)
    if not path:
        raise InputError("a file name is empty")
    if location.local is None:
        return _remote_names(location)
    if os.path.isdir(location.local):
        return _files_under(path if os.path.isdir(path) else str(location.local))
    if os.path.exists(location.local):
        return [path]
    names = [
        name
        for match in _matches(os.path.expanduser(path))
        for name in (_files_under(match) if os.path.isdir(match) else [match])
    ]
    if not names:
        siblings = os.listdir(location.local.parent) if os.access(f"{location.local.parent}/", os.R_OK) else []
        raise InputError.at(path, None, f"there is no such file.{did_you_mean(location.local.name, siblings)}")
    return list(dict.fromkeys(names))


def _matches(pattern: str) -> list[str]:
    """A folder that exists is no part of the pattern, whatever brackets its name has."""
    folder = os.path.dirname(pattern)
    while folder and not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    matches = sorted(glob.glob(glob.escape(folder) + pattern[len(folder) :], recursive=True), key=natural_order)
    return [match for match in matches if may_be_data(os.path.basename(match))] or matches


def _files_under(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise InputError.at(error.filename, None, f"cannot be read ({error.strerror})")

    names: list[str] = []
    visited: set[str] = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        is_new = os.path.realpath(parent) not in visited
        visited.add(os.path.realpath(parent))
        kept = set(filter(may_be_data, folders + files)) - _written_by_dote(parent, folders + files) if is_new else ()
        folders[:] = [folder for folder in folders if folder in kept]
        names += [os.path.join(parent, file) for file in files if file in kept]
    return sorted(names, key=natural_order)


def _written_by_dote(folder: str, names: list[str]) -> set[str]:
    """A workspace may be the user's own folder. A dataset or a policy has its folder to itself."""
    if glob.glob("locks/*.lock", root_dir=folder) or {"mlflow.db", "cache"} <= set(names):
        return _IN_A_WORKSPACE
    for manifest in _MANIFESTS.intersection(names):
        with suppress(OSError), open(os.path.join(folder, manifest), "rb") as file:
            if b'"format": "dote-' in file.read(64):
                return set(names)
    return set()


def _remote_names(location: Location) -> list[str]:
    filesystem, root = location.resolve()
    try:
        if filesystem.get_file_info(root).type != pyarrow.fs.FileType.Directory:
            return [str(location)]
        found = filesystem.get_file_info(pyarrow.fs.FileSelector(root, recursive=True))
    except OSError as error:
        raise InputError.at(location, None, f"cannot be read ({error})") from None
    inner = [PurePosixPath(info.path).relative_to(root) for info in found if info.is_file]
    names = [str(Location(location.root, path.parts)) for path in inner if may_be_data(str(path))]
    return sorted(names, key=natural_order)


def may_be_data(inner_path: str) -> bool:
    parts = PurePosixPath(inner_path).parts
    return not any(_NOT_DATA.fullmatch(part) for part in parts if part != "..")
