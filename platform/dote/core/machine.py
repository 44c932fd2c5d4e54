"""The CPUs and the memory that this process may use: the machine's, within the limits of its own cgroup."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_SELF = Path("/proc/self")
# The files of cgroup v2 and of v1. The last name is a line of memory.stat: cache that the kernel frees when pressed.
_MEMORY_FILES = (
    (("memory.max", "memory.high"), "memory.current", "inactive_file"),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_inactive_file"),
)


def local_cpus() -> int:
    """Count the CPUs that this process may use, within its affinity and the quota of its cgroup."""
    return max(1, min([_allowed_cpus(), *_cpu_quotas()]))


def machine_bytes() -> int:
    """Return the most memory that this process may hold."""
    import psutil

    return min([int(psutil.virtual_memory().total), *(limit for limit, _ in _memory_limits())])


def available_bytes() -> int:
    """Return the memory that this process and its children may still take."""
    import psutil

    left = (max(0, limit - used) for limit, used in _memory_limits())
    return min([int(psutil.virtual_memory().available), *left])


def limit_threads() -> None:
    """Lower the thread pools of the loaded libraries to the cgroup's quota. They count the host's CPUs."""
    if (cpus := local_cpus()) == _allowed_cpus():
        return
    from threadpoolctl import ThreadpoolController

    if (torch := sys.modules.get("torch")) and torch.get_num_threads() > cpus:
        torch.set_num_threads(cpus)
    if (pyarrow := sys.modules.get("pyarrow")) and pyarrow.cpu_count() > cpus:
        pyarrow.set_cpu_count(cpus)
    for library in ThreadpoolController().lib_controllers:
        if library.num_threads > cpus:
            library.set_num_threads(cpus)


def _allowed_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cpu_quotas() -> Iterator[int]:
    for folder in _cgroups("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(map(str.isdigit, words)):  # no limit is "max" or -1
            yield int(words[0]) // int(words[1])


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Yield each limit that applies, and how much of it is in use."""
    for folder in _cgroups("memory"):
        for limit_files, usage_file, cache_line in _MEMORY_FILES:
            if limits := [int(word) for name in limit_files for word in _words(folder / name) if word.isdigit()]:
                stat = _words(folder / "memory.stat")
                cached = dict(zip(stat[::2], stat[1::2], strict=False)).get(cache_line, 0)
                yield min(limits), sum(map(int, _words(folder / usage_file))) - int(cached)


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's cgroup and those of its visible parents, whose limits apply too."""
    paths: dict[str, str] = {}
    for line in _text(_SELF / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        paths |= dict.fromkeys(controllers.split(","), path)  # v2 lists no controllers
    for line in _text(_SELF / "mountinfo").splitlines():
        mount, _, source = (part.split(" ") for part in line.partition(" - "))
        is_v1 = source[0] == "cgroup" and controller in source[-1].split(",")
        if (path := paths.get(controller if is_v1 else "", "")) and (is_v1 or source[0] == "cgroup2"):
            root, place = map(_unescaped, mount[3:5])
            # A container may be told its cgroup's path on the host, and see only that cgroup mounted.
            inside = Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
            yield from (place / each for each in (inside, *inside.parents))


def _unescaped(path: str) -> Path:
    """Undo the octal escapes that the kernel writes for spaces and backslashes."""
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path))


def _text(file: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""


def _words(file: Path) -> list[str]:
    return _text(file).split()
