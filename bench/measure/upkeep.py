"""What a VACUUM, a load and single inserts cost an index that is in use."""

import struct
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from psycopg import pq, sql

from bench.arrays import Vectors
from bench.errors import BenchError
from bench.measure.recall import CANDIDATES, Judge, nearest_rows
from bench.measure.search import Contender, open_client
from bench.measure.writes import open_writers
from bench.progress import Heartbeat, say
from bench.results import Record
from bench.server.cluster import Cluster, Connection, set_all, value
from bench.server.index import Index
from bench.server.table import Table, binary_vector, copy_chunks

# With so little WAL between checkpoints, a large load spans many of them.
LITTLE_WAL = {"max_wal_size": "256MB", "min_wal_size": "256MB"}
ROWS_PER_CHECKPOINT = 2000
_QUERY_ROUNDS = 3


def _counters(connection: Connection, index: Index) -> tuple[int, int]:
    connection.execute("SELECT pg_stat_force_next_flush()")
    wal = value(connection, "SELECT pg_current_wal_insert_lsn() - '0/0'")
    read = value(
        connection,
        "SELECT idx_blks_read * current_setting('block_size')::int "
        "FROM pg_statio_user_indexes WHERE indexrelid = %s::regclass",
        index.name,
    )
    return int(wal), int(read)


@contextmanager
def _cost(connection: Connection, index: Index, rows: int) -> Iterator[Record]:
    """Yield a record, which is filled at the end, of some work that follows a checkpoint."""
    record: Record = {"rows": rows}
    record["index_bytes"] = value(connection, "SELECT pg_relation_size(%s::regclass)", index.name)
    connection.execute("CHECKPOINT")
    wal, read = _counters(connection, index)
    started = time.perf_counter()
    yield record
    record["seconds"] = time.perf_counter() - started
    wal_after, read_after = _counters(connection, index)
    record |= {"wal_bytes": wal_after - wal, "read_bytes": read_after - read}


def _vacuum(connection: Connection, table: Table) -> None:
    connection.execute(sql.SQL("VACUUM (INDEX_CLEANUP on, PARALLEL 0) {}").format(table.identifier))


def vacuum(cluster: Cluster, index: Index, memory: str, one_in: int | None) -> Record:
    """Delete the rows whose id is a multiple of `one_in`, if that is given, and VACUUM."""
    table, deleted = index.table, 0
    with cluster.connect() as connection:
        if one_in:
            delete = sql.SQL("DELETE FROM {} WHERE mod(id, {}) = 0")
            deleted = connection.execute(delete.format(table.identifier, one_in)).rowcount
        say(f"Vacuuming {deleted:,} rows from {index.recipe.label}")
        set_all(connection, {"maintenance_work_mem": memory})
        with _cost(connection, index, deleted) as record:
            _vacuum(connection, table)
    return record


def load(
    cluster: Cluster, index: Index, memory: str, chunks: Iterable[Vectors], rows: int
) -> Record:
    """One COPY of so many rows, which follow those of the table's data set."""
    say(f"Copying {rows:,} rows into {index.recipe.label}")
    with cluster.connect() as connection:
        set_all(connection, {"maintenance_work_mem": memory})
        with _cost(connection, index, rows) as record:
            copy_chunks(connection, index.table, chunks, index.table.dataset.rows)
    return record


def _inserts(connection: Connection, table: Table, vectors: Vectors, first: int) -> Iterator[float]:
    """Insert each row in a transaction of its own, and yield the seconds that it took."""
    prepare = sql.SQL("PREPARE add (integer, vector) AS INSERT INTO {} VALUES ($1, $2)")
    connection.execute(prepare.format(table.identifier))
    heartbeat = Heartbeat()
    for number, vector in enumerate(vectors):
        parameters = [struct.pack(">i", first + number), binary_vector(vector)]
        started = time.perf_counter()
        result = connection.pgconn.exec_prepared(b"add", parameters, [pq.Format.BINARY] * 2)
        seconds = time.perf_counter() - started
        if result.status != pq.ExecStatus.COMMAND_OK:
            raise BenchError(f"an insert failed: {result.error_message.decode(errors='replace')}")
        yield seconds
        if heartbeat.due():
            say(f"  inserted {number:,} of {len(vectors):,} rows")


def insert_singly(cluster: Cluster, index: Index, vectors: Vectors, first_id: int) -> Record:
    """With a checkpoint for each ROWS_PER_CHECKPOINT, and the VACUUM that follows."""
    say(f"Inserting {len(vectors):,} single rows into {index.recipe.label}")
    with open_writers(cluster, 1) as (writer,), _cost(writer, index, len(vectors)) as record:
        for number, _ in enumerate(_inserts(writer, index.table, vectors, first_id), 1):
            if number % ROWS_PER_CHECKPOINT == 0:
                writer.execute("CHECKPOINT")
        _vacuum(writer, index.table)
    return record


def insert_times(cluster: Cluster, table: Table, vectors: Vectors) -> list[float]:
    with open_writers(cluster, 1) as (writer,):
        return list(_inserts(writer, table, vectors, 0))


def queries(cluster: Cluster, contender: Contender) -> Record:
    """At the default ef_search, once the pages are warm."""
    with open_client(cluster, contender) as client:
        recall = client.ask(client.queries).recall(contender.judge)
        return {"recall": recall, "ms": 1000 * float(np.mean(client.ask(client.queries).seconds))}


def queries_beside_inserts(
    cluster: Cluster, contender: Contender, vectors: Vectors, first_id: int
) -> Record:
    """A query's median milliseconds at rest, and while one client inserts all that it can."""
    resting: list[float] = []
    busy: list[float] = []
    with open_client(cluster, contender) as client, open_writers(cluster, 1) as (writer,):
        inserts = _inserts(writer, contender.index.table, vectors, first_id)

        def write(stop: threading.Event) -> None:
            for _ in inserts:
                if stop.is_set():
                    return

        client.ask(client.queries)
        for _ in range(_QUERY_ROUNDS):
            resting += client.ask(client.queries).seconds
            finished = threading.Event()
            thread = threading.Thread(target=write, args=(finished,))
            thread.start()
            busy += client.ask(client.queries).seconds
            finished.set()
            thread.join()
    return {"resting_ms": 1000 * np.median(resting), "busy_ms": 1000 * np.median(busy)}


def judge_of_survivors(table: Table, one_in: int) -> Judge:
    """For the table without the rows whose id is a multiple of `one_in`."""
    dataset, nearest = table.dataset, table.nearest
    if nearest is None:
        nearest = nearest_rows(dataset.base, dataset.queries, table.metric, CANDIDATES)
    return Judge(
        dataset, table.metric, candidates=np.where(nearest % one_in > 0, nearest, nearest[:, -1:])
    )
