"""Filtered, joined and threshold queries, beside the best plan that does without flash_hnsw.

That is the fastest which reaches the working recall, of an exact scan and pgvector's iterative
scans. flash_hnsw runs under default settings, so the planner is free not to use it, once as a
plain index and once with the filtered columns as its key columns.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace

from bench.datasets.dataset import Dataset
from bench.experiments.extras import WORKING_RECALL
from bench.measure import filters
from bench.measure.filters import KEY_COLUMNS, Outcome, Plan, Task
from bench.measure.warmth import prewarm
from bench.progress import say
from bench.results import Record
from bench.server.cluster import Connection
from bench.server.index import Index
from bench.server.table import Table
from bench.workbench import Workbench

QUERIES = 200
# A trial of the peer's plans puts fewer queries only if each takes over 20 ms.
TRIAL_SECONDS = 4
# The finalists are timed in turn so many times, and the median of each stands. A slow plan gets
# fewer queries, as its time is the steadier.
ROUNDS = 3
ROUND_SECONDS = 1.5
# A new backend takes a page fault when it first touches a shared buffer.
FIRST_WARM_UP_SECONDS = 1.5
EXACT = Plan("no vector index", None)
PEER_WIDTHS = (10, 20, 40, 100, 200, 400, 1000)
PEER_ORDERS = ("relaxed_order", "strict_order")

# Each index, and the want of one, keeps a connection for all the shapes, as a pool would.
Pool = dict[Index | None, Connection]


def _peer_plans(index: Index, order: str) -> list[Plan]:
    forced = (("enable_seqscan", "off"), ("enable_sort", "off"), ("hnsw.iterative_scan", order))
    return [
        Plan(f"hnsw, {order}, {width}", index, (*forced, ("hnsw.ef_search", str(width))))
        for width in PEER_WIDTHS
    ]


def _median(turns: Sequence[Outcome]) -> Outcome:
    return sorted(turns, key=lambda turn: turn.mean_ms)[len(turns) // 2]


def _try_others(pool: Pool, task: Task, peer: Index | None) -> tuple[list[Outcome], Plan]:
    """A wider search is only slower, so widening ends once it suffices or loses to the best."""
    others = [filters.ask(pool[None], task, EXACT, seconds=ROUND_SECONDS)]
    best, best_plan = others[0], EXACT
    for plans in [_peer_plans(peer, order) for order in PEER_ORDERS] if peer else []:
        for plan in plans:
            others.append(filters.ask(pool[peer], task, plan, seconds=TRIAL_SECONDS))
            if others[-1].mean_ms > best.mean_ms:
                break
            if others[-1].recall >= WORKING_RECALL:
                best, best_plan = others[-1], plan
                break
    return others, best_plan


def _measure_task(pool: Pool, task: Task, ours: list[Plan], peer: Index | None) -> Record:
    for plan in (*ours, *(_peer_plans(peer, PEER_ORDERS[0])[:1] if peer else ())):
        filters.warm_up(pool[plan.index], task, plan, FIRST_WARM_UP_SECONDS)
    others, best = _try_others(pool, task, peer)
    rounds = [
        [filters.ask(pool[plan.index], task, plan, seconds=ROUND_SECONDS) for plan in (best, *ours)]
        for _ in range(ROUNDS)
    ]
    other, *medians = (_median(turns) for turns in zip(*rounds, strict=True))
    recall = next(trial.recall for trial in others if trial.label == best.label)
    return {
        "shape": task.shape.name,
        "share": task.share,
        "ours": [asdict(median) for median in medians],
        "others": [asdict(trial) for trial in others],
        "best_other": asdict(replace(other, recall=recall)),
    }


def _measure_shapes(bench: Workbench, table: Table, ours: list[Plan], peer: Index | None) -> Record:
    entries = []
    with ExitStack() as stack:
        indexes = {None, peer, *(plan.index for plan in ours)}
        pool = {index: stack.enter_context(bench.cluster.connect()) for index in indexes}
        for shape in filters.shapes(table):
            say(f"Querying: {shape.name}")
            task = filters.pose(pool[None], table, shape, min(QUERIES, len(table.dataset.queries)))
            entries.append(_measure_task(pool, task, ours, peer))
    return {"entries": entries}


def _measure_table(bench: Workbench, table: Table) -> Record:
    keyed = replace(bench.flash, label="with keys", keys=KEY_COLUMNS)
    bench.forget_indexes(table)
    with bench.cluster.connect() as connection:
        filters.add_filter_columns(connection, table)
        for recipe in (keyed, *bench.recipes):
            prewarm(connection, bench.index(table, recipe))
    ours = [Plan(recipe.label, bench.index(table, recipe)) for recipe in (bench.flash, keyed)]
    peer = bench.index(table, bench.peer) if bench.has_peer else None
    return table.describe() | _measure_shapes(bench, table, ours, peer)


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    for dataset in datasets:
        with (
            bench.step("filters", dataset.name) as record,
            bench.table(dataset, bench.rows(dataset), spoil=True) as table,
        ):
            record |= _measure_table(bench, table)
