"""A throwaway PostgreSQL cluster that listens only on a socket in a private directory."""

import os
import pwd
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import psycopg
from psycopg import sql

from bench.errors import BenchError

Connection: TypeAlias = psycopg.Connection[tuple[Any, ...]]

DEFAULT_SHARED_BUFFERS = "128MB"
_PORT = 5432
_RECOVERY_SECONDS = 300
SETTINGS = {
    "listen_addresses": "",
    # Nothing runs unless the benchmark asks for it.
    "autovacuum": "off",
    "checkpoint_timeout": "1d",
    "max_wal_size": "16GB",
    # A server in daily use writes to recycled segments, which is several times faster.
    "min_wal_size": "8GB",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    "max_worker_processes": "64",
    "max_parallel_workers": "64",
}


def forget_other_servers() -> None:
    """libpq would fill in from the environment whatever a connection leaves unsaid."""
    for name in [name for name in os.environ if re.match("PG[A-Z]", name)]:
        del os.environ[name]


def physical_memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def ample_shared_buffers() -> str:
    return f"{min(physical_memory() // 4 >> 20, 8192)}MB"


def value(connection: Connection, query: str | sql.Composed, *parameters: object) -> Any:
    """The first column of a query's first row, or None if it has no row."""
    row = connection.execute(query, parameters or None).fetchone()
    return None if row is None else row[0]


def set_all(connection: Connection, settings: dict[str, str]) -> None:
    for name, setting in settings.items():
        connection.execute("SELECT set_config(%s, %s, false)", (name, setting))


def _configuration(settings: Mapping[str, str]) -> str:
    quoted = (setting.replace("\\", "\\\\").replace("'", "''") for setting in settings.values())
    return "".join(f"{name} = '{text}'\n" for name, text in zip(settings, quoted, strict=True))


class Cluster:
    def __init__(self, bindir: Path, parent: Path, shared_buffers: str) -> None:
        self._bindir = bindir
        self._directory = Path(tempfile.mkdtemp(prefix="cluster-", dir=parent))
        # Apart from the data, whose path may be too long for a socket.
        self._sockets = tempfile.mkdtemp(prefix="flash_am.", dir="/tmp")
        self._data = self._directory / "data"
        self._log = self._directory / "server.log"
        # PostgreSQL refuses to run as root.
        self._owner = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self.shared_buffers = shared_buffers

    def _run(self, program: str, *arguments: str | Path) -> None:
        owner = self._owner
        done = subprocess.run(
            [self._bindir / program, "-D", self._data, *arguments],
            cwd=self._directory,
            user=owner.pw_uid if owner else None,
            group=owner.pw_gid if owner else None,
            extra_groups=[] if owner else None,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise BenchError(f"{program} failed: {done.stderr}{self.log_tail()}")

    def create(self, config: Mapping[str, str]) -> None:
        if self._owner:
            for directory in (self._directory, self._sockets):
                os.chown(directory, self._owner.pw_uid, self._owner.pw_gid)
        self._run("initdb", "--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "bench")
        settings = {**SETTINGS, **config, "unix_socket_directories": self._sockets}
        with (self._data / "postgresql.conf").open("a") as file:
            file.write(_configuration(settings))
        self._start({"shared_buffers": self.shared_buffers})

    def _start(self, settings: Mapping[str, str]) -> None:
        (self._data / "postgresql.auto.conf").write_text(_configuration(settings))
        self._run("pg_ctl", "start", "-l", self._log, "-o", f"-p {_PORT}")

    def restart(self, shared_buffers: str, settings: Mapping[str, str] | None = None) -> None:
        """The settings hold until the next restart."""
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "-m", "fast", "-t", "600")
        self._start({"shared_buffers": shared_buffers, **(settings or {})})

    def evict_files(self) -> None:
        """Drop the relations from the kernel's cache. Call it after a restart, which syncs them."""
        for path in self._data.glob("base/*/[0-9]*"):
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    @contextmanager
    def restarted(self, shared_buffers: str, settings: Mapping[str, str]) -> Iterator[None]:
        try:
            self.restart(shared_buffers, settings)
            yield
        finally:
            self.restart(self.shared_buffers)

    def default_shared_buffers(self) -> AbstractContextManager[None]:
        return self.restarted(DEFAULT_SHARED_BUFFERS, {})

    def destroy(self) -> None:
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "-m", "immediate")
        shutil.rmtree(self._directory)
        shutil.rmtree(self._sockets)

    def connect(self) -> Connection:
        return psycopg.connect(
            host=self._sockets,
            port=_PORT,
            user="bench",
            dbname="postgres",
            autocommit=True,
            prepare_threshold=None,
        )

    def wait_until_ready(self) -> None:
        """Sit out crash recovery."""
        deadline = time.monotonic() + _RECOVERY_SECONDS
        while time.monotonic() < deadline:
            try:
                self.connect().close()
            except psycopg.OperationalError:
                time.sleep(0.5)
            else:
                return
        raise BenchError(f"the server is down:\n{self.log_tail()}")

    def log_tail(self) -> str:
        if not self._log.exists():
            return ""
        return "\n".join(self._log.read_text(errors="replace").splitlines()[-10:])


@contextmanager
def throwaway_cluster(
    bindir: Path, parent: Path, shared_buffers: str, config: Mapping[str, str] | None = None
) -> Iterator[Cluster]:
    cluster = Cluster(bindir.resolve(), parent.resolve(), shared_buffers)
    try:
        cluster.create(config or {})
        yield cluster
    finally:
        cluster.destroy()
