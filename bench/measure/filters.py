"""The shapes of filtered query, the columns that they test, and their timing under one plan.

Queries are sent unprepared, as most clients send them, so each time includes the planner's.
"""

import time
from dataclasses import dataclass

import numpy as np
from psycopg import pq, sql

from bench.arrays import Doubles, RowIds, Vectors
from bench.errors import BenchError
from bench.measure.recall import CANDIDATES, METRICS, TIE, K, nearest_rows, true_distances
from bench.server.cluster import Connection, set_all, value
from bench.server.index import Index, Pairs
from bench.server.table import Table, binary_vector

# The shares of tenants 0 to 3. The other rows go to small tenants.
TENANT_SHARES = (0.5, 0.1, 0.01, 0.001)
SMALL_TENANTS = 200
TOPICS = 20
REGIONS = 5
TAGS = 33
READERS = 50
RADIUS_ROWS = 4
KEY_COLUMNS = ("tenant", "topic", "region", "id")
FEWEST_QUERIES = 10
WARM_UP_SECONDS = 0.1
_CLUSTERED_ROWS = 20_000
_CLUSTERING_ROUNDS = 8


@dataclass(frozen=True)
class Shape:
    name: str
    # What follows the table's name. $1 is the query and $2 its radius.
    clauses: str

    @property
    def has_radius(self) -> bool:
        return "$2" in self.clauses


@dataclass(frozen=True)
class Plan:
    label: str
    # The one vector index in the planner's sight.
    index: Index | None
    settings: Pairs = ()


@dataclass(frozen=True)
class Task:
    """A shape, with a radius and the right answer's distances for each of the first queries."""

    table: Table
    shape: Shape
    share: float
    radii: list[float]
    truths: list[Doubles]


@dataclass(frozen=True)
class Outcome:
    label: str
    recall: float
    mean_ms: float
    p95_ms: float


def shapes(table: Table) -> list[Shape]:
    return [
        *(
            Shape(f"A tenant of {100 * share:g}%", f"WHERE tenant = {tenant}")
            for tenant, share in enumerate(TENANT_SHARES)
        ),
        Shape("One topic cluster", "WHERE topic = 0"),
        Shape("The newest 5% by id", f"WHERE id >= {int(0.95 * table.dataset.rows)}"),
        Shape("Two columns", "WHERE tenant = 1 AND region = 0"),
        Shape("A jsonb tag", """WHERE meta @> '{"tags": ["t0"]}'"""),
        Shape("A join", "JOIN permissions USING (id) WHERE reader = 0"),
        Shape(f"A radius of {RADIUS_ROWS} rows", f"WHERE v {table.metric.operator} $1 < $2"),
    ]


def _topics(base: Vectors) -> RowIds:
    """Each row's cluster by k-means. Cluster 0 is the one of median size."""
    sample = np.array(base[:_CLUSTERED_ROWS])
    centres = sample[:TOPICS].copy()
    for _ in range(_CLUSTERING_ROUNDS):
        nearest = nearest_rows(centres, sample, METRICS["l2"], 1)[:, 0]
        for topic in np.unique(nearest):
            centres[topic] = sample[nearest == topic].mean(axis=0)
    topics = nearest_rows(centres, base, METRICS["l2"], 1)[:, 0]
    median = np.argsort(np.bincount(topics, minlength=TOPICS))[TOPICS // 2]
    return np.asarray((topics - median) % TOPICS)


def _attributes(table: Table) -> RowIds:
    """A row of id, tenant, topic, region, tag and reader for each of the table's."""
    rows, random = table.dataset.rows, np.random.default_rng(0)
    tenants = np.searchsorted(np.cumsum(TENANT_SHARES) * rows, random.permutation(rows), "right")
    tenants += (tenants == len(TENANT_SHARES)) * random.integers(SMALL_TENANTS, size=rows)
    others = [random.integers(count, size=rows) for count in (REGIONS, TAGS, READERS)]
    return np.column_stack([np.arange(rows), tenants, _topics(table.dataset.base), *others])


def add_filter_columns(connection: Connection, table: Table) -> None:
    """Rewrite the table with the columns that the shapes test, and index them."""
    connection.execute(
        "CREATE TEMP TABLE attributes (id int, tenant int, topic int, region int, tag int, "
        "reader int)"
    )
    with connection.cursor().copy("COPY attributes FROM STDIN") as copy:
        for row in _attributes(table).tolist():
            copy.write_row(row)
    script = """
        CREATE TABLE widened (
            tenant int, topic int, region int, meta jsonb, LIKE {table} INCLUDING STORAGE);
        INSERT INTO widened
        SELECT tenant, topic, region, jsonb_build_object('tags', ARRAY['t' || tag]), id, v
        FROM {table} JOIN attributes USING (id) ORDER BY id;
        DROP TABLE {table};
        ALTER TABLE widened RENAME TO {table};
        ALTER TABLE {table} ADD PRIMARY KEY (id);
        CREATE INDEX ON {table} (tenant);
        CREATE INDEX ON {table} (topic);
        CREATE INDEX ON {table} (region);
        CREATE INDEX ON {table} USING gin (meta jsonb_path_ops);
        DROP TABLE IF EXISTS permissions;
        CREATE TABLE permissions AS SELECT reader, id FROM attributes ORDER BY 1, 2;
        ALTER TABLE permissions ADD PRIMARY KEY (reader, id);
        DROP TABLE attributes"""
    connection.execute(sql.SQL(script).format(table=table.identifier))
    connection.execute(sql.SQL("VACUUM (FREEZE, ANALYZE) {}, permissions").format(table.identifier))


def _nearest(table: Table, rows: RowIds, count: int) -> RowIds:
    """The nearest of these rows to each of the first `count` queries, nearest first."""
    base, queries = table.dataset.base, table.dataset.queries[:count]
    found = rows[nearest_rows(base[rows], queries, table.metric, CANDIDATES)]
    return np.stack(
        [ids[np.argsort(_distances(table, query, ids))] for query, ids in enumerate(found)]
    )


def _distances(table: Table, query: int, rows: RowIds) -> Doubles:
    return true_distances(table.dataset.base[rows], table.dataset.queries[query], table.metric)


def _radius(connection: Connection, table: Table, query: int, nearest: RowIds) -> float:
    """A distance just short of the first row that is to be left out."""
    middle = sql.SQL("SELECT avg(v {} %s::vector) FROM {} WHERE id = ANY (%s)").format(
        sql.SQL(table.metric.operator), table.identifier
    )
    vector = str(table.dataset.queries[query].tolist())
    edge = nearest[RADIUS_ROWS - 1 : RADIUS_ROWS + 1].tolist()
    return float(value(connection, middle, vector, edge))


def pose(connection: Connection, table: Table, shape: Shape, count: int) -> Task:
    """Find the right answers outside the server, where that takes a hundredth of the time."""
    clauses = sql.SQL("" if shape.has_radius else shape.clauses)
    kept = sql.SQL("SELECT ARRAY(SELECT id FROM {} {})").format(table.identifier, clauses)
    rows = np.array(value(connection, kept), np.intp)
    nearest = _nearest(table, rows, count) if len(rows) else np.empty((count, 0), np.intp)
    wanted = RADIUS_ROWS if shape.has_radius else K
    return Task(
        table,
        shape,
        share=(RADIUS_ROWS if shape.has_radius else len(rows)) / table.dataset.rows,
        radii=[
            _radius(connection, table, query, ids) if shape.has_radius else 0
            for query, ids in enumerate(nearest)
        ],
        truths=[_distances(table, query, ids[:wanted]) for query, ids in enumerate(nearest)],
    )


def _enforce(connection: Connection, table: Table, plan: Plan) -> None:
    connection.execute(
        "UPDATE pg_index SET indisvalid = (class.relname::text = %s) "
        "FROM pg_class class JOIN pg_am ON pg_am.oid = relam "
        "WHERE class.oid = indexrelid AND indrelid = %s::regclass AND amname LIKE '%%hnsw'",
        (plan.index.name if plan.index else "", table.name),
    )
    set_all(connection, dict(plan.settings))


def _statement(table: Table, shape: Shape) -> bytes:
    text = sql.SQL("SELECT id, v {} $1 AS distance FROM {} {} ORDER BY distance LIMIT {}")
    operator, clauses = sql.SQL(table.metric.operator), sql.SQL(shape.clauses)
    return text.format(operator, table.identifier, clauses, K).as_bytes(None)


def _put(
    connection: Connection, statement: bytes, types: list[int], query: Vectors, radius: float
) -> tuple[RowIds, float]:
    parameters = [binary_vector(query), repr(radius).encode()]
    started = time.perf_counter()
    result = connection.pgconn.exec_params(
        statement, parameters, types, [pq.Format.BINARY, pq.Format.TEXT]
    )
    milliseconds = 1000 * (time.perf_counter() - started)
    if result.status != pq.ExecStatus.TUPLES_OK:
        reason = result.error_message.decode(errors="replace").strip()
        raise BenchError(f"a filtered query failed: {reason}")
    rows = [int(result.get_value(row, 0) or b"") for row in range(result.ntuples)]
    return np.array(rows, np.intp), milliseconds


def _types(connection: Connection) -> list[int]:
    return list(value(connection, "SELECT '{vector, float8}'::regtype[]::oid[]"))


def warm_up(connection: Connection, task: Task, plan: Plan, seconds: float) -> None:
    """Put the plan in force, where its settings stay, and run the queries that are not timed."""
    queries, statement = task.table.dataset.queries, _statement(task.table, task.shape)
    _enforce(connection, task.table, plan)
    types = _types(connection)
    warm_at = time.monotonic() + seconds
    for query in queries[len(task.radii) :] if len(queries) > len(task.radii) else queries:
        _put(connection, statement, types, query, min(task.radii))
        if time.monotonic() > warm_at:
            break


def ask(connection: Connection, task: Task, plan: Plan, *, seconds: float) -> Outcome:
    """Put the task's queries, or as many as there is time for."""
    queries, statement = task.table.dataset.queries, _statement(task.table, task.shape)
    warm_up(connection, task, plan, WARM_UP_SECONDS)
    types = _types(connection)
    answers: list[RowIds] = []
    times: list[float] = []
    for query, radius in zip(queries, task.radii, strict=False):
        answer, milliseconds = _put(connection, statement, types, query, radius)
        answers.append(answer)
        times.append(milliseconds)
        if len(answers) >= FEWEST_QUERIES and sum(times) > 1000 * seconds:
            break
    return Outcome(
        plan.label, _recall(task, answers), float(np.mean(times)), float(np.percentile(times, 95))
    )


def _recall(task: Task, answers: list[RowIds]) -> float:
    """The share of the true rows' places filled by rows no farther than the last of them."""
    found = wanted = 0
    for query, (answer, truth) in enumerate(zip(answers, task.truths, strict=False)):
        if len(truth):
            distances = _distances(task.table, query, answer[: len(truth)])
            found += int((distances <= truth[-1] + TIE * abs(truth[-1])).sum())
            wanted += len(truth)
    return found / wanted if wanted else 1.0
