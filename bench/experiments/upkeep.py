"""VACUUM in little memory, a large load and single inserts in both layouts, and growth."""

from dataclasses import replace
from itertools import product

import numpy as np
from psycopg import sql

from bench.datasets.dataset import Dataset
from bench.measure import upkeep
from bench.measure.recall import Judge
from bench.measure.search import Contender
from bench.measure.warmth import prewarm
from bench.results import Record
from bench.server.index import Recipe
from bench.workbench import Workbench

PARTS = ("build", "vacuum", "load", "inserts")
VACUUMED_ROWS = 100_000
VACUUM_MEMORY = "48MB"
LOAD_MEMORY = "64MB"
SINGLE_ROWS = 10_000
GROWN_ROWS = 200_000
_CHUNK_ROWS = 256


def _vacuums(bench: Workbench, dataset: Dataset, recipe: Recipe, record: Record) -> None:
    """The hundredth is part of the fifth that follows."""
    cluster, memory = bench.cluster, bench.options.memory or VACUUM_MEMORY
    with bench.table(dataset, bench.rows(dataset, VACUUMED_ROWS), spoil=True) as table:
        with cluster.restarted(VACUUM_MEMORY, {}):
            index = bench.index(table, replace(recipe, memory=memory))
            record["build_seconds"] = index.build["seconds"]
        if "vacuum" not in bench.options.upkeep_parts:
            return
        record["before"] = upkeep.queries(cluster, Contender(recipe.label, index, table.judge))
        with cluster.restarted(VACUUM_MEMORY, {}):
            record["work"] = {
                f"VACUUM of {share}": upkeep.vacuum(cluster, index, memory, one_in)
                for share, one_in in (("nothing", None), ("a hundredth", 100), ("a fifth", 5))
            }
        judge = upkeep.judge_of_survivors(table, 5)
        record["after"] = upkeep.queries(cluster, Contender(recipe.label, index, judge))


def _writes(bench: Workbench, dataset: Dataset, recipe: Recipe, record: Record) -> None:
    """The load is the set's last rows, so that its recall can be judged."""
    cluster, whole = bench.cluster, dataset.first_rows(bench.rows(dataset))
    built = whole.rows * 10 // 11
    chunks = np.array_split(whole.base[built:], (whole.rows - built) // _CHUNK_ROWS + 1)
    with bench.table(dataset, built, spoil=True) as table:
        index = bench.index(table, recipe)
        contender = Contender(recipe.label, index, Judge(whole, table.metric))
        record["before"] = upkeep.queries(cluster, Contender(recipe.label, index, table.judge))
        with cluster.restarted(cluster.shared_buffers, upkeep.LITTLE_WAL):
            with cluster.connect() as connection:
                prewarm(connection, index)
            loaded = upkeep.load(cluster, index, LOAD_MEMORY, chunks, whole.rows - built)
            record["work"] = {"COPY of a tenth": loaded}
            record["after"] = upkeep.queries(cluster, contender)
        if "inserts" not in bench.options.upkeep_parts:
            return
        singles = min(SINGLE_ROWS, whole.rows // 10)
        fresh = whole.fresh_rows(3 * singles)
        with cluster.connect() as connection:
            prewarm(connection, index)
        inserted = upkeep.insert_singly(cluster, index, fresh[:singles], whole.rows)
        record["work"]["single inserts, and a VACUUM"] = inserted
        record["beside_inserts"] = upkeep.queries_beside_inserts(
            cluster, contender, fresh[singles:], whole.rows + singles
        )


def _recipes(bench: Workbench) -> list[Recipe]:
    chosen = dict(bench.flash.options).get("layout")
    layouts = [chosen] if chosen else ["fast", "compact"]
    return [bench.flash.with_options(layout, layout=layout) for layout in layouts]


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    """The second part of each step follows the first, and so needs it."""
    steps = (("VACUUM", _vacuums, {"build", "vacuum"}), ("writes", _writes, {"load", "inserts"}))
    for dataset, recipe, (name, measure, parts) in product(datasets, _recipes(bench), steps):
        if parts.intersection(bench.options.upkeep_parts):
            with bench.step("maintenance", f"{dataset.name}, {recipe.label}, {name}") as record:
                measure(bench, dataset, recipe, record)


def growth(bench: Workbench, datasets: list[Dataset]) -> None:
    cluster = bench.cluster
    for dataset, recipe in product(datasets, _recipes(bench)):
        rows = bench.rows(dataset, GROWN_ROWS)
        with (
            bench.step("growth", f"{dataset.name}, {recipe.label}, {rows:,} rows") as record,
            bench.table(dataset, 1, spoil=True) as table,
        ):
            with cluster.connect() as connection:
                connection.execute(sql.SQL("TRUNCATE {}").format(table.identifier))
            bench.index(table, recipe)
            with cluster.restarted(cluster.shared_buffers, {"autovacuum": "on"}):
                seconds = upkeep.insert_times(cluster, table, dataset.base[:rows])
            record |= {
                "mean_seconds": float(np.mean(seconds)),
                "slowest_seconds": max(seconds),
                "slowest_row": int(np.argmax(seconds)) + 1,
            }
