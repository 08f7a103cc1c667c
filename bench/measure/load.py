"""Queries under other conditions than one client on a warm cache."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import median
from typing import Any

from bench.measure.search import Answers, Client, Contender, open_client
from bench.measure.warmth import prewarm
from bench.server.cluster import DEFAULT_SHARED_BUFFERS, Cluster

WORKING_RECALL = 0.95
_THROUGHPUT_SECONDS = 2.0
_RESTARTS = 8
_QUERIES_A_RESTART = 3
_BLOCKS_READ = """
SELECT part, coalesce(pg_stat_get_xact_blocks_fetched(relation)
                      - pg_stat_get_xact_blocks_hit(relation), 0)
FROM pg_class LEFT JOIN pg_index ON indrelid = reltoastrelid,
     LATERAL (VALUES ('index', %s::regclass::oid), ('heap', oid), ('toast', reltoastrelid),
                     ('toast_index', indexrelid)) parts (part, relation)
WHERE oid = %s::regclass
"""


def queries_per_second(cluster: Cluster, contender: Contender, width: int, clients: int) -> float:
    def rate(client: Client, first: int) -> float:
        done, started = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < _THROUGHPUT_SECONDS:
            client.ask([(first + done) % len(client.queries)])
            done += 1
        return done / elapsed

    with ExitStack() as stack, ThreadPoolExecutor(clients) as pool:
        team = [stack.enter_context(open_client(cluster, contender)) for _ in range(clients)]
        prewarm(team[0].connection, contender.index)
        for client in team:
            client.set_width(width)
            client.ask(client.queries)
        firsts = [number * len(client.queries) // clients for number, client in enumerate(team)]
        return sum(pool.map(rate, team, firsts))


def _blocks_read(client: Client) -> Counter[str]:
    index = client.contender.index
    rows = client.connection.execute(_BLOCKS_READ, (index.name, index.table.name))
    return Counter(dict(rows))


def cold_queries(cluster: Cluster, contender: Contender, width: int) -> dict[str, Any]:
    """A query's blocks read, by relation, and its time, with neither cache holding the files.

    Leaves shared_buffers small.
    """
    total: Counter[str] = Counter()
    answers = Answers()
    for restart in range(_RESTARTS):
        cluster.restart(DEFAULT_SHARED_BUFFERS)
        cluster.evict_files()
        # A backend's counters are not flushed, and so not reset, inside a transaction.
        with open_client(cluster, contender) as client, client.connection.transaction():
            first = restart * _QUERIES_A_RESTART
            queries = [(first + step) % len(client.queries) for step in range(_QUERIES_A_RESTART)]
            # What a backend reads only once, such as a codebook, is not a cost of each query.
            client.set_width(contender.index.recipe.method.widths[0])
            client.ask(client.queries[-1:])
            client.set_width(width)
            total.subtract(_blocks_read(client))
            client.ask(queries, answers)
            total.update(_blocks_read(client))
    return {
        "cold_blocks": {part: blocks / len(answers.seconds) for part, blocks in total.items()},
        "cold_ms": 1000 * median(answers.seconds),
    }
