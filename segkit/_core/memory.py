"""Check how much memory this process can still use, before a large allocation."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# Smaller allocations are not checked, because the check would take as long as they do.
_NEGLIGIBLE_BYTES = 2**21


def available() -> int:
    """Return the bytes left under the machine's, the container's and the process's limits."""
    return max(0, min(int(psutil.virtual_memory().available), *_cgroup_free(), *_rlimit_free()))


def fits(needed: float) -> bool:
    return needed <= _NEGLIGIBLE_BYTES or needed <= available()


def require(needed: int, what: str, advice: str) -> None:
    """Raise a MemoryError that says what to try, unless `needed` bytes are available."""
    if not fits(needed):
        raise MemoryError(
            f"{what} needs about {needed / 2**20:,.0f} MiB, "
            f"but only {available() / 2**20:,.0f} MiB is available; {advice}"
        )


def _cgroup_free() -> Iterator[int]:
    yield sys.maxsize
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            root, limit, usage = _CGROUPS, "max", "current"
        elif "memory" in controllers.split(","):
            root, limit, usage = _CGROUPS / "memory", "limit_in_bytes", "usage_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (root / group, *(root / parent for parent in group.parents)):
            # A group with no limit has no such file, or says "max" or a huge number.
            with suppress(OSError, ValueError):
                if (maximum := int((folder / f"memory.{limit}").read_text())) > sys.maxsize // 2:
                    continue
                free = maximum - int((folder / f"memory.{usage}").read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # The kernel frees cached files before it kills a process, so they count as free.
                yield free + int(stats.get("total_inactive_file", stats.get("inactive_file", 0)))


def _rlimit_free() -> Iterator[int]:
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, in_use in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                yield limit - in_use
