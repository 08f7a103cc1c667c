"""A table of (id, v) that holds a data set; a row's id is its position in the set."""

import select
import struct
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from psycopg import sql

from bench.arrays import RowIds, Vectors
from bench.datasets.dataset import Dataset
from bench.measure.recall import CANDIDATES, Judge, Metric, Nearest
from bench.progress import Heartbeat, say
from bench.server.cluster import Cluster, Connection

STORAGES = ("external", "main", "plain")
# In place of one of those: the column holds the signs of the vectors, as a bit string.
AS_BITS = "bits"
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
_BYTES_AT_ONCE = 1 << 20
_STREAMED_ROWS_AT_ONCE = 2048
_SKIPPING_WAL = {"wal_level": "minimal", "max_wal_senders": "0"}


@dataclass(eq=False)
class Table:
    name: str
    dataset: Dataset
    storage: str
    metric: Metric
    # The rows nearest to each query, if loading found them.
    nearest: RowIds | None = None

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.name)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.dataset, self.metric, candidates=self.nearest)

    def describe(self) -> dict[str, object]:
        return {
            "dataset": self.dataset.name,
            "rows": self.dataset.rows,
            "dimensions": self.dataset.dimensions,
            "storage": self.storage,
            "metric": self.metric.name,
        }


def binary_vector(vector: Vectors) -> bytes:
    return struct.pack(">hh", len(vector), 0) + vector.astype(">f4").tobytes()


def binary_rows(vectors: Vectors, first_id: int) -> bytes:
    """Rows in COPY's binary format."""
    count, dimensions = vectors.shape
    layout = [("head", "V6"), ("id", ">i4"), ("between", "V8"), ("v", ">f4", (dimensions,))]
    rows = np.empty(count, layout)
    rows["head"] = struct.pack(">hi", 2, 4)
    rows["id"] = np.arange(first_id, first_id + count)
    rows["between"] = struct.pack(">ihh", 4 + 4 * dimensions, dimensions, 0)
    rows["v"] = vectors
    return rows.tobytes()


def _copy(
    connection: Connection, table: Table, batches: Iterable[bytes], *, freeze: bool = False
) -> None:
    statement = sql.SQL("COPY {} FROM STDIN (FORMAT binary, FREEZE {})")
    with connection.cursor().copy(statement.format(table.identifier, freeze)) as copy:
        copy.write(_COPY_HEADER)
        for batch in batches:
            copy.write(batch)
            # libpq would keep in memory all that the server is not ready for.
            while connection.pgconn.flush():
                if select.select([connection], [connection], [])[0]:
                    connection.pgconn.consume_input()
        copy.write(_COPY_TRAILER)


def _starts(rows: int, step: int) -> Iterator[int]:
    heartbeat = Heartbeat()
    for start in range(0, rows, step):
        if heartbeat.due():
            say(f"  sent {start:,} of {rows:,} rows")
        yield start


def copy_rows(connection: Connection, table: Table, vectors: Vectors, first_id: int) -> None:
    step = _BYTES_AT_ONCE // vectors[0].nbytes
    batches = (
        binary_rows(vectors[start : start + step], first_id + start)
        for start in _starts(len(vectors), step)
    )
    _copy(connection, table, batches)


def copy_chunks(
    connection: Connection, table: Table, chunks: Iterable[Vectors], first_id: int
) -> None:
    """One COPY of rows that need not be in memory all at once."""

    def batches(row_id: int) -> Iterator[bytes]:
        for chunk in chunks:
            yield binary_rows(chunk, row_id)
            row_id += len(chunk)

    _copy(connection, table, batches(first_id))


def _create(connection: Connection, table: Table) -> None:
    connection.execute(
        sql.SQL(
            "CREATE TABLE {table} (id integer, v vector({dimensions}));"
            "ALTER TABLE {table} ALTER v SET STORAGE {storage}"
        ).format(
            table=table.identifier,
            dimensions=table.dataset.dimensions,
            storage=sql.Identifier("plain" if table.storage == AS_BITS else table.storage),
        )
    )


def _streamed_batches(dataset: Dataset, nearest: Nearest) -> Iterator[bytes]:
    """A thread makes each batch, and shows it to `nearest`, while the one before is sent."""

    def make(start: int) -> bytes:
        vectors = dataset.base[start : start + _STREAMED_ROWS_AT_ONCE]
        nearest.add(vectors)
        return binary_rows(vectors, start)

    with ThreadPoolExecutor(1) as maker:
        made = (
            maker.submit(make, start) for start in _starts(dataset.rows, _STREAMED_ROWS_AT_ONCE)
        )
        current = next(made)
        for following in made:
            yield current.result()
            current = following
        yield current.result()


def _load_streamed(cluster: Cluster, table: Table) -> None:
    """Write each page once, frozen and without WAL. The table is an ordinary, logged one."""
    nearest = Nearest(table.dataset.queries, table.metric, CANDIDATES)
    with cluster.restarted(cluster.shared_buffers, _SKIPPING_WAL), cluster.connect() as connection:
        with connection.transaction():
            _create(connection, table)
            _copy(connection, table, _streamed_batches(table.dataset, nearest), freeze=True)
        connection.execute(sql.SQL("ANALYZE {}").format(table.identifier))
    table.nearest = nearest.rows()


def load(cluster: Cluster, table: Table) -> None:
    """Create and fill the table, and freeze it so that no build pays for setting hint bits."""
    dataset = table.dataset
    say(f"Loading {dataset.name}: {dataset.rows:,} x {dataset.dimensions}, {table.storage}")
    if dataset.is_streamed:
        _load_streamed(cluster, table)
        return
    with cluster.connect() as connection:
        _create(connection, table)
        copy_rows(connection, table, dataset.base, 0)
        if table.storage == AS_BITS:
            change = sql.SQL("ALTER TABLE {} ALTER v TYPE bit({}) USING binary_quantize(v)")
            connection.execute(change.format(table.identifier, dataset.dimensions))
        connection.execute(sql.SQL("VACUUM (FREEZE, ANALYZE) {}").format(table.identifier))


def drop(cluster: Cluster, table: Table) -> None:
    with cluster.connect() as connection:
        connection.execute(sql.SQL("DROP TABLE {}").format(table.identifier))
