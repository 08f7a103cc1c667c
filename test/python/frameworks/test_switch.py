"""Applications made on pgvector are switched by the README's lines, unchanged and running."""

import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psycopg
import pytest
import sqlalchemy
from applications import (
    DIMENSIONS,
    Haystack,
    K,
    LangChainPGVector,
    LangChainPGVectorStore,
    LlamaIndex,
    Vecs,
    execute,
)

README = Path(__file__).parents[3] / "README.md"
SERVER_LOG = Path(os.environ["PGHOST"]) / "server.log"

# Enough for the index to train, and for the planner to prefer it.
ROWS = 3000
TOPICS = ["art", "law", "sport", "tax"]
QUERIES = np.random.default_rng(0).standard_normal((10, DIMENSIONS)).tolist()

WITHOUT_PGVECTOR = [LlamaIndex, Haystack, LangChainPGVector, LangChainPGVectorStore]


def row(number):
    embedding = np.random.default_rng(number + 1).standard_normal(DIMENSIONS, dtype=np.float32)
    return number, embedding.tolist(), TOPICS[number % len(TOPICS)]


@pytest.fixture
def logged_database(create_database):
    """Like create_database, but the server logs the plan of each statement."""

    def create(*extensions):
        name = create_database(*extensions)
        execute(name, f"ALTER DATABASE {name} SET session_preload_libraries = auto_explain")
        execute(name, f"ALTER DATABASE {name} SET auto_explain.log_min_duration = 0")
        return name

    return create


def vector_indexes(database):
    with psycopg.connect(dbname=database) as connection:
        return connection.execute("""
            SELECT pg_class.oid::regclass::text, amname
            FROM pg_class JOIN pg_am ON pg_am.oid = relam
            WHERE amname ~ 'hnsw|ivfflat'""").fetchall()


def readme_lines(index, table):
    [block] = [b for b in re.findall(r"```sql\n(.*?)```", README.read_text(), re.S) if "gexec" in b]
    assert len(block.splitlines()) == 3
    return block.replace("'items_embedding_idx'", f"'{index}'").replace("'items'", f"'{table}'")


def assert_names_index(database, migration, index):
    """The name that docs/migrating.md gives for the framework is that of its index."""
    with psycopg.connect(dbname=database) as connection:
        connection.execute("CREATE EXTENSION flash_am_pgvector")
        expected = connection.execute("SELECT flash_hnsw_migration(%s)", [index]).fetchall()
        assert connection.execute(migration.removesuffix(r"\gexec")).fetchall() == expected
        connection.rollback()


def keep_busy(application, done, rounds):
    """Write and search until told to stop, and return the number of rows then."""
    number = ROWS
    while not done.is_set():
        application.add([row(number)])
        assert len(application.search(row(number)[1], None)) == K
        number += 1
        rounds.release()
    return number


def run_while_busy(application, database, script):
    """Return psql's output and the number of rows."""
    done = threading.Event()
    rounds = threading.Semaphore(0)
    with ThreadPoolExecutor() as pool:
        rows = pool.submit(keep_busy, application, done, rounds)
        try:
            # Drivers prepare a statement after five runs, and the server then caches its plan.
            started = all(rounds.acquire(timeout=30) for _ in range(12))
            command = ["psql", "-XAtq", database]
            psql = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
        finally:
            done.set()
        assert (rows.result() > ROWS + 12, started, psql.stderr) == (True, True, "")
        return psql.stdout, rows.result()


def assert_index_serves(application, index, rows):
    """Return the plans of the filtered queries."""
    _, embeddings, topics = map(np.array, zip(*map(row, range(rows)), strict=True))
    directions = embeddings / np.linalg.norm(embeddings, axis=1, keepdims=True)
    name = index.rpartition(".")[2]
    for topic in (None, "law"):
        start = SERVER_LOG.stat().st_size
        hits = 0
        for query in QUERIES:
            similarities = np.where(
                (topics == topic) | (topic is None), directions @ query, -np.inf
            )
            found = application.search(query, topic)
            assert len(found) == K
            assert topic is None or set(topics[found]) == {topic}
            hits += len(set(found) & set(np.argsort(-similarities)[:K]))
        assert hits >= 0.95 * K * len(QUERIES)

        log = SERVER_LOG.read_bytes()[start:].decode()
        scan = rf"\(FlashScan\).*\n(?:(?!.*->  ).*\n)*?\s*Index Name: {name}\n"
        if topic is None:
            scan += f"|Index Scan using {name} "
        assert len(re.findall(scan, log)) == len(QUERIES), log[-3000:]
    return log


@pytest.mark.parametrize("start", [*WITHOUT_PGVECTOR, Vecs])
def test_switch(logged_database, start):
    database = logged_database("vector")
    application = start(database)
    application.add([row(number) for number in range(ROWS)])
    application.create_index()
    execute(database, "ANALYZE")
    [(index, method)] = vector_indexes(database)
    assert method == "hnsw"
    assert_names_index(database, start.migration, index)

    output, rows = run_while_busy(application, database, readme_lines(index, start.table))
    assert output.startswith(f"{index}|flash_hnsw|")
    assert_index_serves(application, index, rows)
    application.stop()

    application = start(database)
    application.add([row(rows)])
    assert_index_serves(application, index, rows + 1)
    application.stop()
    assert vector_indexes(database) == [(index, "flash_hnsw")]
    with psycopg.connect(dbname=database) as connection:
        checked = connection.execute("SELECT heap_rows FROM flash_hnsw_check(%s)", [index])
        assert checked.fetchone() == (rows + 1,)


@pytest.mark.parametrize("start", WITHOUT_PGVECTOR)
def test_without_pgvector(logged_database, start):
    database = logged_database("flash_am")
    application = start(database, standalone=True)
    application.add([row(number) for number in range(ROWS)])
    execute(
        database,
        f"CREATE INDEX nearest ON {start.table} USING flash_hnsw (embedding vector_cosine_ops)",
    )
    execute(database, "ANALYZE")
    plans = assert_index_serves(application, "nearest", ROWS)
    assert start is not LlamaIndex or "Bitmap Index Scan" in plans
    application.stop()


def test_vecs_needs_pgvector(create_database):
    with pytest.raises(sqlalchemy.exc.DBAPIError, match="create extension if not exists vector"):
        Vecs(create_database("flash_am"))
