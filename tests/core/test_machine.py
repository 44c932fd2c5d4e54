"""The limits of the process's own cgroup, on copies of the files that Linux shows in each kind of container."""

import os

import psutil
import pyarrow
import pytest
import threadpoolctl
import torch

from dote.core import machine

GIB = 2**30
V2 = "30 23 0:26 {root} {mount} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = "35 25 0:31 {root} {mount}/{name} rw,nosuid shared:14 - cgroup cgroup rw,{name}"


@pytest.fixture
def linux(tmp_path, monkeypatch):
    """A host with 64 CPUs and 256 GiB, of which 200 are free."""
    monkeypatch.setattr(machine, "_SELF", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    memory = psutil.virtual_memory()._replace(total=256 * GIB, available=200 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)

    def show(cgroup, files, root="/"):
        place = {"root": root, "mount": str(tmp_path / "c group").replace(" ", r"\040")}
        names = [name for line in cgroup.splitlines() if (name := line.split(":")[1])]
        mounts = [V1.format(name=name, **place) for name in names] or [V2.format(**place)]
        (tmp_path / "mountinfo").write_text("\n".join(["22 1 8:1 / / rw - ext4 /dev/sda1 rw", *mounts]))
        (tmp_path / "cgroup").write_text(cgroup)
        for name, text in files.items():
            (tmp_path / "c group" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "c group" / name).write_text(f"{text}\n")
        return machine.local_cpus(), machine.machine_bytes() / GIB, machine.available_bytes() / GIB

    return show


def test_a_container_under_cgroup_v2(linux):
    files = {"cpu.max": "250000 100000", "memory.max": 8 * GIB, "memory.current": 5 * GIB}
    assert linux("0::/", files | {"memory.stat": f"anon 1\ninactive_file {2 * GIB}"}) == (2, 8, 5)


def test_a_systemd_service_has_the_least_of_its_own_limits_and_its_slices(linux):
    files = {
        "jobs.slice/cpu.max": "400000 100000",
        "jobs.slice/memory.max": "max",
        "jobs.slice/dote.service/cpu.max": "max 100000",
        "jobs.slice/dote.service/memory.max": 16 * GIB,
        "jobs.slice/dote.service/memory.high": 12 * GIB,
        "jobs.slice/dote.service/memory.current": GIB,
        "jobs.slice/other.service/cpu.max": "100000 100000",
    }
    assert linux("0::/jobs.slice/dote.service", files) == (4, 12, 11)


@pytest.mark.parametrize(("root", "below"), [("/docker/abc", ""), ("/", "docker/abc/")])
def test_a_container_under_cgroup_v1_seen_from_inside_and_from_the_host(linux, root, below):
    files = {
        f"cpu,cpuacct/{below}cpu.cfs_quota_us": 50000,
        f"cpu,cpuacct/{below}cpu.cfs_period_us": 100000,
        f"memory/{below}memory.limit_in_bytes": 4 * GIB,
        f"memory/{below}memory.usage_in_bytes": 3 * GIB,
        f"memory/{below}memory.stat": f"inactive_file 0\ntotal_inactive_file {GIB}",
    }
    assert linux("4:cpu,cpuacct:/docker/abc\n9:memory:/docker/abc", files, root) == (1, 4, 2)


def test_no_limit_leaves_the_hosts_figures(linux):
    files = {
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 9223372036854771712,
    }
    assert linux("4:cpu:/\n9:memory:/", files) == (64, 256, 200)


def test_thread_pools_follow_the_quota(linux):
    linux("0::/", {"cpu.max": "100000 100000"})
    before = torch.get_num_threads(), pyarrow.cpu_count()
    try:
        with threadpoolctl.threadpool_limits(2):
            torch.set_num_threads(2)
            pyarrow.set_cpu_count(2)
            machine.limit_threads()
            assert (torch.get_num_threads(), pyarrow.cpu_count()) == (1, 1)
            assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
    finally:
        torch.set_num_threads(before[0])
        pyarrow.set_cpu_count(before[1])
