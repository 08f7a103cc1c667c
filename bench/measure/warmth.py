"""Reading relations into shared buffers before they are timed, if pg_prewarm exists."""

from bench.server.cluster import Connection, value
from bench.server.index import Index
from bench.server.table import Table


def _can_prewarm(connection: Connection) -> bool:
    return bool(value(connection, "SELECT to_regproc('pg_prewarm')"))


def prewarm_table(connection: Connection, table: Table) -> None:
    """With its TOAST. A table that could not stay is left out, as it would only push others out."""
    fits = "SELECT pg_table_size(%s) < pg_size_bytes(current_setting('shared_buffers'))"
    if _can_prewarm(connection) and value(connection, fits, table.name):
        connection.execute(
            "SELECT pg_prewarm(relation) FROM pg_class "
            "LEFT JOIN pg_index ON indrelid = reltoastrelid, "
            "unnest(ARRAY[oid, reltoastrelid, indexrelid]) relation "
            "WHERE oid = %s::regclass AND relation <> 0",
            (table.name,),
        )


def prewarm(connection: Connection, index: Index) -> None:
    """The index and its table."""
    prewarm_table(connection, index.table)
    if _can_prewarm(connection):
        connection.execute("SELECT pg_prewarm(%s::regclass)", (index.name,))
