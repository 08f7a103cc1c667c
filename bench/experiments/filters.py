"""Filtered, joined and threshold queries, beside the best plan that does without flash_hnsw.

That is the fastest which reaches the working recall, of an exact scan and pgvector's iterative
scans. flash_hnsw runs under default settings, so the planner is free not to use it, once as a
plain index and once with the filtered columns as its key columns.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace

from bench.datasets.dataset import Dataset
from bench.experiments.extras import WORKING_RECALL
from bench.measure import filters
from bench.measure.filters import KEY_COLUMNS, RADIUS_ROWS, Distances, Plan, Shape
from bench.measure.search import prewarm
from bench.progress import say
from bench.results import Record
from bench.server.index import Index
from bench.server.table import Table
from bench.workbench import Workbench

QUERIES = 200
# A plan that is this many times slower than the best so far is not timed to the end.
HOPELESS = 3
# The finalists are timed in turn so many times, and the median of each stands.
ROUNDS = 3
ROUND_MS = 2000
EXACT = Plan("no vector index", None)
PEER_WIDTHS = (10, 20, 40, 100, 200, 400, 1000)
PEER_ORDERS = ("relaxed_order", "strict_order")


def _peer_plans(index: Index, order: str) -> list[Plan]:
    forced = (("enable_seqscan", "off"), ("enable_sort", "off"), ("hnsw.iterative_scan", order))
    return [
        Plan(f"hnsw, {order}, {width}", index, (*forced, ("hnsw.ef_search", str(width))))
        for width in PEER_WIDTHS
    ]


def _radii(bench: Workbench, table: Table) -> Distances:
    """For each query, a distance just short of the first row that is to be left out."""
    count = min(QUERIES, len(table.dataset.queries))
    answers, _ = filters.ask(bench.cluster, table, Shape("All rows", ""), EXACT, [0.0] * count)
    return [(answer[RADIUS_ROWS - 1] + answer[RADIUS_ROWS]) / 2 for answer in answers]


def _median(turns: Sequence[Record]) -> Record:
    return sorted(turns, key=lambda turn: turn["mean_ms"])[len(turns) // 2]


def _measure_shape(
    bench: Workbench, table: Table, shape: Shape, radii: Distances, plans: list[Plan]
) -> Record:
    """A wider search is only slower, so widening ends once it suffices or loses to the best."""
    truths, exact = filters.ask(bench.cluster, table, shape, EXACT, radii)

    def measure(plan: Plan, hopeless_ms: float = math.inf) -> Record:
        answers, timing = filters.ask(
            bench.cluster, table, shape, plan, radii, hopeless_ms=hopeless_ms
        )
        recall = filters.recall(answers, truths[: len(answers)])
        return {"label": plan.label, "recall": recall} | asdict(timing)

    others: list[Record] = [{"label": EXACT.label, "recall": 1.0} | asdict(exact)]
    best, best_plan = others[0], EXACT
    for order in PEER_ORDERS if bench.has_peer else ():
        for plan in _peer_plans(bench.index(table, bench.peer), order):
            others.append(measure(plan, HOPELESS * best["mean_ms"]))
            if others[-1]["mean_ms"] > best["mean_ms"]:
                break
            if others[-1]["recall"] >= WORKING_RECALL:
                best, best_plan = others[-1], plan
                break
    # A slow plan gets fewer queries, as its time is the steadier.
    count = min(len(radii), max(filters.FEWEST_QUERIES, int(ROUND_MS / best["mean_ms"])))
    rounds = [
        (
            best | asdict(filters.ask(bench.cluster, table, shape, best_plan, radii[:count])[1]),
            [measure(plan) for plan in plans],
        )
        for _ in range(ROUNDS)
    ]
    with bench.cluster.connect() as connection:
        share = filters.share_kept(connection, table, shape)
    return {
        "shape": shape.name,
        "share": share,
        "ours": [_median(turns) for turns in zip(*(ours for _, ours in rounds), strict=True)],
        "others": others,
        "best_other": _median([other for other, _ in rounds]),
    }


def _measure_table(bench: Workbench, table: Table) -> Record:
    keyed = replace(bench.flash, label="with keys", keys=KEY_COLUMNS)
    bench.forget_indexes(table)
    with bench.cluster.connect() as connection:
        filters.add_filter_columns(connection, table)
        for recipe in (keyed, *bench.recipes):
            prewarm(connection, bench.index(table, recipe))
    plans = [Plan(recipe.label, bench.index(table, recipe)) for recipe in (bench.flash, keyed)]
    radii = _radii(bench, table)
    entries = []
    for shape in filters.shapes(table):
        say(f"Querying: {shape.name}")
        entries.append(_measure_shape(bench, table, shape, radii, plans))
    return table.describe() | {"entries": entries}


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    for dataset in datasets:
        with (
            bench.step("filters", dataset.name) as record,
            bench.table(dataset, bench.rows(dataset), spoil=True) as table,
        ):
            record |= _measure_table(bench, table)
