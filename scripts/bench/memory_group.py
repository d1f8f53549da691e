"""A cgroup with a memory limit and no swap, under cgroup v1 or v2. The tests use it too."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")


class NoMemoryGroupError(Exception):
    pass


@dataclass
class MemoryGroup:
    folder: Path

    @property
    def prefix(self) -> list[str]:
        """Before a command, it starts that inside the group."""
        return ["/bin/sh", "-c", 'echo $$ >"$0" && exec "$@"', str(self.folder / "cgroup.procs")]


def parent_folder() -> Path:
    """Under v2 a group with processes cannot give its children memory, so ours is a sibling."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    paths = {controllers: path.lstrip("/") for _, controllers, path in lines}
    if "memory" in paths:
        return MOUNT / "memory" / paths["memory"]
    return (MOUNT / paths[""]).parent if paths.get("") else MOUNT


@contextmanager
def memory_group(mebibytes: int) -> Iterator[MemoryGroup]:
    """Its processes must have ended when the block does."""
    folder = parent_folder() / f"egang-{os.getpid()}"
    try:
        folder.mkdir()
    except OSError as error:
        raise NoMemoryGroupError(f"cannot make a memory cgroup: {error}") from error
    try:
        limit = mebibytes << 20
        is_v1 = (folder / "memory.limit_in_bytes").exists()
        if not is_v1 and not (folder / "memory.max").exists():
            raise NoMemoryGroupError(f"{folder.parent} does not give its children a memory limit")
        (folder / ("memory.limit_in_bytes" if is_v1 else "memory.max")).write_text(str(limit))
        swap = folder / ("memory.memsw.limit_in_bytes" if is_v1 else "memory.swap.max")
        if swap.exists():
            swap.write_text(str(limit if is_v1 else 0))
        yield MemoryGroup(folder)
    finally:
        folder.rmdir()
