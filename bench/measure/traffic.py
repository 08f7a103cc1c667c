"""What the server reads, writes, logs and keeps in temporary files while it builds."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.errors import BenchError
from bench.measure.processes import PROC, Sampler, read, status
from bench.results import Record
from bench.server.cluster import Connection, value

BLOCK_BYTES = 8192
_SAMPLE_SECONDS = 0.1
_COUNTERS = re.compile(r"^[rw]char: (\d+)", re.MULTILINE)


def _children(parent: int) -> set[int]:
    pids = (int(entry.name) for entry in PROC.iterdir() if entry.name.isdigit())
    return {pid for pid in pids if status(pid, "PPid") == parent}


def family_bytes(parent: int) -> tuple[int, int]:
    """The bytes that a process and its children, living or not, have ever read and written.

    Linux adds a child's counters to its parent's when it is reaped, so a reading during which that
    happens is taken again.
    """
    while True:
        children = _children(parent)
        counters = {pid: _COUNTERS.findall(read(pid, "io")) for pid in (parent, *children)}
        if not counters[parent]:
            raise BenchError(f"cannot read {PROC}/{parent}/io, which counts reads and writes")
        if children == _children(parent) and all(counters.values()):
            reads, writes = zip(*counters.values(), strict=True)
            return sum(map(int, reads)), sum(map(int, writes))


class SpaceWatch(Sampler):
    """The most disk space that the files under a directory take at once."""

    def __init__(self, directory: Path) -> None:
        super().__init__(_SAMPLE_SECONDS)
        self._directory = directory
        self.peak_bytes = 0

    def _sample(self) -> None:
        # A sample during which a file goes is lost, and was past the peak in any case.
        with suppress(FileNotFoundError):
            files = (path for path in self._directory.rglob("*") if not path.is_dir())
            self.peak_bytes = max(self.peak_bytes, sum(512 * f.stat().st_blocks for f in files))


def _wal_segments(data: Path) -> dict[int, int]:
    """Their sizes by inode, which a segment keeps when it is recycled."""
    while True:
        with suppress(FileNotFoundError):
            found = [path.stat() for path in (data / "pg_wal").glob("[0-9A-F]" * 24)]
            return {segment.st_ino: segment.st_size for segment in found}


@contextmanager
def accounting(connection: Connection) -> Iterator[Record]:
    """Yield a record, which is filled at the end. The server must do nothing else meanwhile."""
    account: Record = {}
    data = Path(value(connection, "SHOW data_directory"))
    postmaster = status(connection.info.backend_pid, "PPid")
    position = value(connection, "SELECT pg_current_wal_insert_lsn()")
    old_segments = _wal_segments(data)
    read_before, written_before = family_bytes(postmaster)
    with SpaceWatch(data / "base/pgsql_tmp") as space:
        yield account
    segments = _wal_segments(data)
    # Pages that are still dirty in shared buffers are writes too.
    connection.execute("CHECKPOINT")
    read_after, written_after = family_bytes(postmaster)
    segments |= _wal_segments(data)
    wal = int(value(connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", position))
    # A new segment is filled with zeros before it is used.
    zeros = sum(size for inode, size in segments.items() if inode not in old_segments)
    account |= {
        "read_bytes": read_after - read_before,
        "written_bytes": written_after - written_before - wal - zeros,
        "wal_bytes": wal,
        "peak_temporary_bytes": space.peak_bytes,
    }
