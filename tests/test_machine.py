"""`pytest -n auto` starts as many workers as fit: on mock control groups, and under a real affinity."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import conftest
import machine
import psutil
import pytest
from common import ROOT

CPUS = 64
"""Of the mock host: more than any limit below."""
V1_UNLIMITED = 2**63 - 4096


def room(workers):
    """The bytes that just hold this many."""
    return machine.CONTROLLER_MEMORY + workers * machine.WORKER_MEMORY


@pytest.fixture
def host(monkeypatch):
    memory = SimpleNamespace(available=room(2 * CPUS))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda self: list(range(CPUS)), raising=False)
    return memory


def process_in(folder, files, top="/"):
    """Like /proc/self, for the group /pod/job of both versions. The mounts show the groups from `top` down."""
    mounts = {
        "cpu": "cgroup cgroup rw,cpu,cpuacct",
        "memory": "cgroup cgroup rw,memory",
        "v2": "cgroup2 none rw",
    }
    lines = ["1 0 8:1 / / rw - ext4 /dev/root rw"]
    for name, system in mounts.items():
        place = (folder / "the groups" / name).as_posix().replace(" ", r"\040")
        lines.append(f"2 1 0:3 {top} {place} rw shared:4 - {system}")
    (folder / "mountinfo").write_bytes(os.fsencode("\n".join(lines)))
    (folder / "cgroup").write_text(
        "3:cpuset:/other\n2:memory:/pod/job\n1:cpu,cpuacct:/pod/job\n0::/pod/job\n"
    )
    for name, value in files.items():
        file = folder / "the groups" / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(f"{value}\n".encode())
    return folder


def v1_quota(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": 50_000}


LIMITS = {
    "no files": ({}, CPUS),
    "v1: no limits": (v1_quota("pod/job", -1) | {"memory/memory.limit_in_bytes": V1_UNLIMITED}, CPUS),
    "v1: a quota": (v1_quota("pod/job", 150_000), 3),
    "v1: a parent's quota": (v1_quota("pod/job", -1) | v1_quota("pod", 100_000), 2),
    "v1: another group's quota": (v1_quota("other", 50_000), CPUS),
    "v1: memory": ({"memory/pod/job/memory.limit_in_bytes": room(3)}, 3),
    "v1: a parent's memory, partly used and partly cache": (
        {
            "memory/pod/job/memory.limit_in_bytes": V1_UNLIMITED,
            "memory/pod/memory.limit_in_bytes": room(9),
            "memory/pod/memory.usage_in_bytes": 5 * machine.WORKER_MEMORY,
            "memory/pod/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * machine.WORKER_MEMORY}",
        },
        6,
    ),
    "v2: no limits": ({"v2/pod/job/cpu.max": "max 100000", "v2/pod/job/memory.max": "max"}, CPUS),
    "v2: two and a half CPUs": ({"v2/pod/job/cpu.max": "250000 100000"}, 2),
    "v2: a tenth of a CPU": ({"v2/pod/job/cpu.max": "10000 100000"}, 1),
    "v2: a parent's quota": ({"v2/pod/job/cpu.max": "800000 100000", "v2/cpu.max": "400000 100000"}, 4),
    "v2: a byte too few": ({"v2/pod/job/memory.max": room(4) - 1}, 3),
    "v2: too little for one": ({"v2/pod/job/memory.max": 1000}, 1),
    "v2: a soft limit": ({"v2/pod/job/memory.max": room(5), "v2/pod/job/memory.high": room(2)}, 2),
    "v2: a parent's memory, partly used and partly cache": (
        {
            "v2/pod/memory.max": room(9),
            "v2/pod/memory.current": 5 * machine.WORKER_MEMORY,
            "v2/pod/memory.stat": f"inactive_file {machine.WORKER_MEMORY}\nactive_file {machine.WORKER_MEMORY}",
        },
        6,
    ),
    "the tighter of the two": ({"v2/cpu.max": "400000 100000", "memory/memory.limit_in_bytes": room(3)}, 3),
    "files with no number": ({"v2/cpu.max": "many", "v2/memory.max": ""}, CPUS),
}


@pytest.mark.parametrize("name", LIMITS)
def test_the_tightest_limit_of_any_group_decides(name, host, tmp_path):
    files, expected = LIMITS[name]
    assert machine.processes(process_in(tmp_path, files)) == expected


@pytest.mark.parametrize(("top", "group"), [("/pod/job", "."), ("/pod", "job"), ("/elsewhere", ".")])
def test_a_container_may_be_shown_only_its_own_branch(top, group, host, tmp_path):
    assert machine.processes(process_in(tmp_path, v1_quota(group, 100_000), top)) == 2


def test_with_no_groups_the_affinity_and_the_free_memory_decide(host, tmp_path, monkeypatch):
    """As on Windows, and then on macOS, which has no affinity."""
    assert machine.processes(tmp_path) == CPUS
    monkeypatch.delattr(psutil.Process, "cpu_affinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    assert machine.processes(tmp_path) == 8
    host.available = room(5)
    assert machine.processes(tmp_path) == 5


@pytest.mark.skipif(not shutil.which("taskset"), reason="needs taskset")
def test_taskset_is_obeyed():
    cpu = str(psutil.Process().cpu_affinity()[0])
    command = ["taskset", "-c", cpu, sys.executable, "-c", "import machine; print(machine.processes())"]
    assert subprocess.check_output(command, cwd=ROOT / "tests", text=True) == "1\n"


@pytest.mark.filterwarnings("ignore:PYTEST_XDIST_AUTO_NUM_WORKERS is not a number")
@pytest.mark.parametrize(("variable", "expected"), [(None, 1), ("", 1), ("many", 1), ("7", 7), ("0", 0)])
def test_xdist_takes_that_number_unless_its_variable_gives_one(variable, expected, pytestconfig, monkeypatch):
    if not pytestconfig.pluginmanager.hasplugin("xdist"):
        pytest.skip("needs xdist")
    monkeypatch.setattr(machine, "processes", lambda: 1)
    monkeypatch.delenv("PYTEST_XDIST_AUTO_NUM_WORKERS", raising=False)
    if variable is not None:
        monkeypatch.setenv("PYTEST_XDIST_AUTO_NUM_WORKERS", variable)
    assert pytestconfig.hook.pytest_xdist_auto_num_workers(config=pytestconfig) == expected


@pytest.mark.parametrize(("fit", "workers", "expected"), [(1, 4, 1), (4, 1, 1), (4, 4, 2)])
def test_no_more_processes_compile_than_fit(fit, workers, expected, pytestconfig, monkeypatch):
    sizes = []
    monkeypatch.setattr(machine, "processes", lambda: fit)
    monkeypatch.setattr(subprocess, "run", lambda command, **options: None)
    pool = conftest.ThreadPoolExecutor
    monkeypatch.setattr(conftest, "ThreadPoolExecutor", lambda size: sizes.append(size) or pool(size))
    conftest.pytest_xdist_setupnodes(pytestconfig, specs=[None] * workers)
    assert sizes == [expected]
