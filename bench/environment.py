"""Setting up the database, and noting what a run was made on."""

import os
import platform
import re
import time
from collections.abc import Iterable
from pathlib import Path

from bench.errors import BenchError
from bench.results import Record
from bench.server.cluster import Cluster, physical_memory, value


def install_extensions(cluster: Cluster) -> None:
    """Beside pgvector both indexes go on its type, so that they can share a table."""
    with cluster.connect() as connection:
        available = {
            name for (name,) in connection.execute("SELECT name FROM pg_available_extensions")
        }
        if "vector" in available:
            connection.execute("CREATE EXTENSION vector; CREATE EXTENSION flash_am_pgvector")
        else:
            connection.execute("CREATE EXTENSION flash_am")
        if "pg_prewarm" in available:
            connection.execute("CREATE EXTENSION pg_prewarm")


def check_config(cluster: Cluster, names: Iterable[str]) -> None:
    """The server starts with any setting of an extension, and judges it when that is loaded."""
    query = "SELECT source = 'configuration file' FROM pg_settings WHERE lower(name) = lower(%s)"
    with cluster.connect() as connection:
        connection.execute("LOAD 'flash_am'")
        if value(connection, "SELECT true FROM pg_extension WHERE extname = 'vector'"):
            connection.execute("LOAD 'vector'")
        for name in names:
            taken = value(connection, query, name)
            if taken is None:
                raise BenchError(f'the server has no setting "{name}"')
            if not taken:
                raise BenchError(f'the server refuses the value of "{name}":\n{cluster.log_tail()}')


def _last_level_cache() -> str:
    sizes = sorted(Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size"))
    return sizes[-1].read_text().strip() if sizes else "unknown"


def describe_machine() -> Record:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return {
        "date": time.strftime("%Y-%m-%d"),
        "processor": model[1] if model else platform.machine(),
        "cache": _last_level_cache(),
        "cores": len(os.sched_getaffinity(0)),
        "memory_bytes": physical_memory(),
    }


def describe(cluster: Cluster) -> Record:
    with cluster.connect() as connection:
        extensions = connection.execute("SELECT extname, extversion FROM pg_extension").fetchall()
        return describe_machine() | {
            "postgresql": value(connection, "SHOW server_version"),
            "shared_buffers": value(connection, "SHOW shared_buffers"),
            "extensions": dict(extensions),
        }
