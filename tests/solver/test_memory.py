import numpy as np
import pytest

import segkit
from segkit._solver import memory, mincut


def test_a_graph_too_large_is_refused_before_pymaxflow(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 50 * 2**20)
    monkeypatch.setattr(mincut.maxflow, "GraphFloat", None)
    problem = segkit.Problem(np.zeros(100_000), sets=segkit.Sets([range(100_000)]))
    with pytest.raises(MemoryError, match=r"needs about [\d,]+ MiB.*only 50 MiB.*larger eps"):
        segkit.minimize(problem, eps=0, presolve=False, certify=False)


def test_more_edges_than_pymaxflow_can_index(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**60)
    with pytest.raises(MemoryError, match="more than PyMaxflow can index"):
        mincut.require_room(10, 2**30)


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage"),
    [
        ("0::/outer/inner", "outer", "memory.max", "memory.current"),
        ("4:memory:/docker/abc", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ],
)
def test_a_container_limit_counts(membership, folder, limit, usage, tmp_path, monkeypatch):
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
