"""A container's or a batch job's limits hold, wherever the system states them."""

import os

import pytest

from compartmental.errors import InputError
from microsim.machine import limits
from microsim.machine.memory import check_scale
from microsim.machine.threads import thread_count

GB = 10**9
V1 = "4:memory:/slurm/job/step\n2:cpu,cpuacct:/slurm/job/step\n0::/"


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Sets up 64 cores, under the control groups and variables that it is given."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)

    def arrange(settings):
        for name, content in settings.items():
            if name.isupper():
                os.environ[name] = str(content)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{content}\n")

    return arrange


@pytest.mark.parametrize(
    ("settings", "cores"),
    [
        ({"cpu.max": "max 100000", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": 50, "cpu/cpu.cfs_period_us": 100}, 1),
        ({"membership": "0::/job/step", "job/cpu.max": "400 100", "job/step/cpu.max": "max 100"}, 4),
        (
            {"membership": V1}
            | {f"cpu,cpuacct/slurm/cpu.cfs_{k}_us": v for k, v in [("quota", 6), ("period", 1)]},
            6,
        ),
        ({"SLURM_CPUS_PER_TASK": 2, "SLURM_CPUS_ON_NODE": 8}, 2),
        ({"SLURM_CPUS_ON_NODE": 8}, 8),
        ({"NSLOTS": 500}, 64),
        ({"SLURM_CPUS_PER_TASK": "many", "membership": "nonsense"}, 64),
    ],
)
def test_cores(system, settings, cores):
    system(settings)
    assert thread_count(None) == cores and thread_count(100) == 100


@pytest.mark.parametrize(
    "settings",
    [
        {"memory.max": 9 * GB, "memory.current": 8 * GB},
        {"membership": "0::/a/b", "a/b/memory.max": "max", "a/memory.max": GB, "a/memory.current": 0},
        {"memory.max": 3 * GB, "memory.current": 3 * GB, "memory.stat": f"anon 7\ninactive_file {GB}"},
        {"membership": V1}
        | {"memory/slurm/job/memory.limit_in_bytes": 2 * GB, "memory/slurm/job/memory.usage_in_bytes": GB},
        {"SLURM_MEM_PER_NODE": 1000},
        {"SLURM_MEM_PER_CPU": 250, "SLURM_CPUS_ON_NODE": 4},
    ],
)
def test_memory(system, settings, monkeypatch):
    monkeypatch.setattr(limits, "_own_use", lambda: 0)
    system(settings)
    check_scale(1.0, 0.8 * GB / 8, 8)
    with pytest.raises(InputError, match="Use a scale of"):
        check_scale(1.0, GB / 8, 8)
