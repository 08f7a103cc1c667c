"""One timed CREATE INDEX: its time, phases, memory, size and notices."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psycopg
from psycopg import sql

from bench.measure.activity import Span, StateWatch, WaitWatch, divide_work, spans_around_workers
from bench.measure.memory import MemoryWatch
from bench.measure.traffic import accounting
from bench.measure.warmth import prewarm_table
from bench.progress import say
from bench.server.cluster import Cluster, Connection, set_all, value
from bench.server.index import FLASH, Index
from bench.server.table import Table

_PHASE = re.compile(r"flash_hnsw: (.+) took ([0-9.]+) ms")
_KERNELS = re.compile(r"flash_hnsw: using the (\w+) kernels")
_PROGRESS_SECONDS = 15


class BuildMessages:
    """Sorts what the server says during a build into phase times, the kernels' name and notices."""

    def __init__(self) -> None:
        self.phase_seconds: dict[str, float] = {}
        self.spans: list[Span] = []
        self.kernels: str | None = None
        self.notices: list[str] = []

    def receive(self, message: psycopg.errors.Diagnostic) -> None:
        if phase := _PHASE.fullmatch(message.message_primary or ""):
            name, seconds = phase[1], float(phase[2]) / 1000
            self.phase_seconds[name] = self.phase_seconds.get(name, 0) + seconds
            now = time.perf_counter()
            self.spans.append(Span(name, now - seconds, now))
        elif kernels := _KERNELS.fullmatch(message.message_primary or ""):
            self.kernels = kernels[1]
        elif message.severity_nonlocalized in ("NOTICE", "WARNING"):
            parts = (message.message_primary, message.message_detail, message.message_hint)
            self.notices.append(" / ".join(part for part in parts if part))


def ample_memory(table: Table) -> str:
    """Room for either graph, and little more: pgvector allocates all that it is offered."""
    row_bytes = 4 * table.dataset.dimensions + 1500
    return f"{256 + (table.dataset.rows * row_bytes >> 20)}MB"


@contextmanager
def _showing_progress(cluster: Cluster) -> Iterator[None]:
    finished = threading.Event()

    def show() -> None:
        while not finished.wait(_PROGRESS_SECONDS):
            # Whatever breaks this connection breaks the build too, which reports it.
            with suppress(psycopg.OperationalError), cluster.connect() as connection:
                for phase, rows in connection.execute(
                    "SELECT phase, tuples_done FROM pg_stat_progress_create_index"
                ):
                    say(f"  {phase}: {rows:,} rows")

    thread = threading.Thread(target=show)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


@contextmanager
def _profiling(cluster: Cluster, leader: int, messages: BuildMessages) -> Iterator[dict[str, Any]]:
    """Yield a record, which is filled at the end."""
    profile: dict[str, Any] = {}
    with (
        cluster.connect() as observer,
        WaitWatch(observer, leader) as waits,
        StateWatch(leader) as states,
    ):
        yield profile
    spans = messages.spans or spans_around_workers(states.moments)
    profile |= {"work": divide_work(states.moments, spans), "wait_events": dict(waits.events)}


def statistics(connection: Connection, index: Index) -> dict[str, Any]:
    """What flash_hnsw says of its own index; other methods say nothing."""
    if index.recipe.method != FLASH:
        return {}
    return dict(value(connection, "SELECT to_json(s) FROM flash_hnsw_stats(%s) s", index.name))


def build_index(cluster: Cluster, index: Index) -> dict[str, Any]:
    recipe, table = index.recipe, index.table
    memory = recipe.memory or ample_memory(table)
    workers = recipe.processes - 1
    messages = BuildMessages()
    say(f"Building {recipe.label} on {table.dataset.name}")
    with cluster.connect() as connection:
        # Without this, pgvector starts no worker for a table whose vectors are all in TOAST.
        connection.execute(
            sql.SQL("ALTER TABLE {} SET (parallel_workers = {})").format(table.identifier, workers)
        )
        connection.execute("CHECKPOINT")
        set_all(
            connection,
            {
                "maintenance_work_mem": memory,
                "max_parallel_maintenance_workers": str(workers),
                "client_min_messages": "debug1",
            },
        )
        connection.add_notice_handler(messages.receive)
        leader = connection.info.backend_pid
        profile: dict[str, Any] = {}
        account: dict[str, Any] = {}
        with ExitStack() as samplers:
            if recipe.accounted:
                account = samplers.enter_context(accounting(connection))
            samplers.enter_context(_showing_progress(cluster))
            watch = samplers.enter_context(MemoryWatch(leader))
            if recipe.profiled:
                profile = samplers.enter_context(_profiling(cluster, leader, messages))
            started = time.perf_counter()
            connection.execute(index.create_statement())
            seconds = time.perf_counter() - started
        size = value(connection, "SELECT pg_relation_size(%s)", index.name)
        say(f"  {seconds:.1f} s, {size >> 20:,} MB, peak memory {watch.peak_bytes >> 20:,} MB")
        for notice in messages.notices:
            say(f"  NOTICE: {notice}")
        return {
            "method": recipe.method.name,
            "options": dict(recipe.options),
            "maintenance_work_mem": memory,
            "shared_buffers": value(connection, "SHOW shared_buffers"),
            "processes": watch.processes,
            "seconds": seconds,
            "index_bytes": size,
            "peak_bytes": watch.peak_bytes,
            "peak_touched_bytes": watch.peak_touched_bytes,
            "phase_seconds": messages.phase_seconds,
            "kernels": messages.kernels,
            "notices": messages.notices,
            "statistics": statistics(connection, index),
            **profile,
            **account,
        }


def build_repeatedly(cluster: Cluster, index: Index, count: int) -> None:
    """Build the index until that has been done `count` times. The last one stays."""
    while len(index.builds) < count:
        with cluster.connect() as connection:
            connection.execute(index.drop_statement())
            # Or the first build of the first index would read the table in for all the others.
            if count > 1:
                prewarm_table(connection, index.table)
        index.builds.append(build_index(cluster, index))
