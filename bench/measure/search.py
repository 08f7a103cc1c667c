"""One client that puts queries to one index, with as little overhead as libpq allows."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from psycopg import pq, sql

from bench.errors import BenchError
from bench.measure.recall import Judge
from bench.server.cluster import Cluster, Connection, set_all, value
from bench.server.index import Index, Pairs
from bench.server.table import binary_vector

DEFAULT_WIDTH = 0


@dataclass(frozen=True)
class Contender:
    """An index, and the way that it is searched."""

    label: str
    index: Index
    judge: Judge
    settings: Pairs = ()
    # The query keeps only every stride-th row.
    stride: int = 1


@dataclass
class Answers:
    rows: dict[int, list[int]] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)

    def recall(self, judge: Judge) -> float:
        return sum(judge.recall(query, rows) for query, rows in self.rows.items()) / len(self.rows)


class Client:
    def __init__(self, connection: Connection, contender: Contender) -> None:
        self.connection = connection
        self.contender = contender
        self._method = contender.index.recipe.method
        self._parameters = [[binary_vector(query)] for query in contender.judge.queries]
        self.queries = range(len(self._parameters))

        # Until the library is loaded, a misspelt setting would pass as a placeholder.
        connection.execute(sql.SQL("LOAD {}").format(self._method.library))
        for name, _ in contender.settings:
            if not value(connection, "SELECT true FROM pg_settings WHERE name ILIKE %s", name):
                raise BenchError(f'the server has no setting "{name}"')
        plain_plans = {"enable_seqscan": "off", "plan_cache_mode": "force_generic_plan"}
        set_all(connection, plain_plans | dict(contender.settings))

    def take_turn(self) -> None:
        """Make this client's index the only one in sight, and plan the query on it."""
        index = self.contender.index
        index.hide_others_from_planner(self.connection)
        self.connection.execute("DEALLOCATE ALL")
        statement = index.search_statement(self.contender.stride)
        self.connection.execute(sql.SQL("PREPARE search (vector) AS {}").format(statement))
        query = str(self.contender.judge.queries[0].tolist())
        explained = self.connection.execute(sql.SQL("EXPLAIN EXECUTE search ({})").format(query))
        plan = "\n".join(line for (line,) in explained)
        if not re.search(rf"(Index Scan using|Index Name:) {index.name}\b", plan):
            raise BenchError(f"the query does not use {self.contender.label}:\n{plan}")

    def set_width(self, width: int) -> None:
        setting = None if width == DEFAULT_WIDTH else str(width)
        self.connection.execute(
            "SELECT set_config(%s, %s, false)", (self._method.width_setting, setting)
        )

    def ask(self, queries: Iterable[int], answers: Answers | None = None) -> Answers:
        """Time each query from sending it to having its last row."""
        answers = answers or Answers()
        execute, binary = self.connection.pgconn.exec_prepared, [pq.Format.BINARY]
        for query in queries:
            parameters = self._parameters[query]
            started = time.perf_counter()
            result = execute(b"search", parameters, binary)
            answers.seconds.append(time.perf_counter() - started)
            if result.status != pq.ExecStatus.TUPLES_OK:
                reason = result.error_message.decode(errors="replace").strip()
                raise BenchError(f"a query on {self.contender.label} failed: {reason}")
            answers.rows[query] = [
                int(result.get_value(row, 0) or b"") for row in range(result.ntuples)
            ]
        return answers

    def buffers(self, queries: range) -> float:
        """Mean buffer accesses of a query, at the current width."""
        total = 0
        for query in queries:
            statement = sql.SQL("EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) EXECUTE search ({})")
            vector = str(self.contender.judge.queries[query].tolist())
            plan = value(self.connection, statement.format(vector))[0]["Plan"]
            total += plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]
        return total / len(queries)

    def recall_at(self, width: int, queries: Iterable[int]) -> float:
        self.set_width(width)
        return self.ask(queries).recall(self.contender.judge)


@contextmanager
def open_client(cluster: Cluster, contender: Contender) -> Iterator[Client]:
    with cluster.connect() as connection:
        client = Client(connection, contender)
        client.take_turn()
        yield client
