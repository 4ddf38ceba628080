"""Problems that do not fit in memory raise a MemoryError instead of ending the process."""

import subprocess
import sys

import numpy as np
import pytest

import segkit
from segkit._core import memory
from segkit._solver import mincut


def test_a_graph_too_large_is_refused_before_pymaxflow(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 50 * 2**20)
    monkeypatch.setattr(mincut.maxflow, "GraphFloat", None)
    problem = segkit.Problem(np.zeros(100_000), sets=segkit.Sets([range(100_000)]))
    with pytest.raises(MemoryError, match=r"needs about [\d,]+ MiB.*only 50 MiB.*larger eps"):
        segkit.minimize(problem, eps=0, presolve=False, certify=False)


def test_more_edges_than_pymaxflow_can_index(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**60)
    with pytest.raises(MemoryError, match="more than PyMaxflow can index"):
        mincut.require_graph_fits(10, 2**30)


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage"),
    [
        ("0::/outer/inner", "outer", "memory.max", "memory.current"),
        ("4:memory:/docker/abc", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ],
)
def test_a_container_limit_reduces_the_available_memory(
    membership, folder, limit, usage, tmp_path, monkeypatch
):
    (tmp_path / "cgroup").write_text(f"1:cpu:/\n{membership}\n")
    group = tmp_path / folder
    (group / "inner").mkdir(parents=True)
    (group / "inner" / limit).write_text("max\n")
    (group / limit).write_text("1000\n")
    (group / usage).write_text("700\n")
    (group / "memory.stat").write_text("anon 500\ninactive_file 200\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available() == 500


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_the_process_survives_a_real_memory_limit():
    script = """
import numpy as np, psutil, resource, segkit
rng = np.random.default_rng(0)
n = 1500
edges = np.ones((n - 1, n)), np.ones((n, n - 1))
hard = segkit.Problem.from_grid(rng.normal(size=(n, n)), edges, np.zeros((n, n), int), 1.0)
image = np.zeros((4000, 4000), np.uint8)
segkit.segment(image[:9, :9], seeds=np.eye(9))
cap = psutil.Process().memory_info().vms + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for attempt in (
    lambda: segkit.minimize(hard),
    lambda: segkit.minimize(hard, presolve=False),
    lambda: segkit.segment(image, superpixels=image),
):
    try:
        attempt()
    except MemoryError as error:
        print(error)
assert segkit.segment(image, points=[(5, 5)], workers=1).mask[5, 5]
print(segkit.minimize(segkit.Problem([-1, 1])).mask)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("MiB is available; ") == 3, run.stdout
    assert run.stdout.endswith("[ True False]\n")
