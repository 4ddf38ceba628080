"""How much memory this process may still take, asked before a large allocation."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# Asking costs about as much as using this many bytes.
_NEGLIGIBLE = 2**21


def available() -> int:
    """Return the bytes left under the machine's, the container's and the process's limits."""
    return max(0, min(int(psutil.virtual_memory().available), *_cgroup_room(), *_rlimit_room()))


def fits(needed: float) -> bool:
    return needed <= _NEGLIGIBLE or needed <= available()


def require(needed: int, what: str, advice: str) -> None:
    """Raise a MemoryError that says what to try, unless `needed` bytes are available."""
    if not fits(needed):
        raise MemoryError(
            f"{what} needs about {needed / 2**20:,.0f} MiB, "
            f"but only {available() / 2**20:,.0f} MiB is available; {advice}"
        )


def _cgroup_room() -> Iterator[int]:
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
                if (most := int((folder / f"memory.{limit}").read_text())) > sys.maxsize // 2:
                    continue
                room = most - int((folder / f"memory.{usage}").read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # The kernel gives back cached files before it kills.
                yield room + int(stats.get("total_inactive_file", stats.get("inactive_file", 0)))


def _rlimit_room() -> Iterator[int]:
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                yield limit - taken
