"""Inserts by one and two writers, and VACUUM after a tenth of the rows is deleted.

The indexes share a table and take turns to be the one that is maintained.
"""

from bench.datasets.dataset import Dataset
from bench.measure.warmth import prewarm
from bench.measure.writes import BATCH, insert, race_writers, vacuum_a_tenth
from bench.progress import say
from bench.results import Record
from bench.server.index import PGVECTOR, Index, maintain_only
from bench.server.table import Table
from bench.workbench import Workbench

SMALL_ROWS = 30_000
INSERTED_ROWS = 6000
# pgvector's VACUUM is cut short once it has run this long, and this many times as long as ours.
PATIENCE_SECONDS = 60
PATIENCE_RATIO = 15


def small_rows(bench: Workbench, dataset: Dataset) -> int:
    return min(SMALL_ROWS, bench.rows(dataset))


def _choose(bench: Workbench, table: Table, index: Index | None) -> None:
    with bench.cluster.connect() as connection:
        maintain_only(connection, table, index)
        if index:
            prewarm(connection, index)


def _inserts(bench: Workbench, table: Table, index: Index | None) -> Record:
    label = index.recipe.label if index else "no index"
    count = max(4 * BATCH, min(INSERTED_ROWS, table.dataset.rows // 10))
    fresh = table.dataset.fresh_rows(3 * count)
    _choose(bench, table, index)
    say(f"Inserting with {label}")
    inserts = insert(bench.cluster, table, fresh[:count])
    say(f"Inserting with {label}, by one writer and by two")
    turns = race_writers(bench.cluster, table, fresh[count:])
    return {"label": label, "inserts": inserts, "turn_seconds": turns}


def _vacuums(bench: Workbench, table: Table, indexes: list[Index]) -> list[Record]:
    """Each index loses a different tenth. Ours goes first, as it may read the heap."""
    measured: list[Record] = []
    for tenth, index in enumerate(indexes):
        limit = 0
        if index.recipe.method == PGVECTOR and not bench.options.finish_vacuum:
            limit = max(PATIENCE_SECONDS, PATIENCE_RATIO * measured[0]["seconds"])
        say(f"Vacuuming {index.recipe.label}" + (f", for at most {limit:.0f} s" if limit else ""))
        _choose(bench, table, index)
        measured.append(vacuum_a_tenth(bench.cluster, table, tenth, limit))
    return measured


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    for dataset in datasets:
        for rows in sorted({small_rows(bench, dataset), bench.rows(dataset)}):
            with (
                bench.step("writes", f"{dataset.name}, {rows:,} rows") as record,
                bench.table(dataset, rows, spoil=True) as table,
            ):
                indexes = [bench.index(table, recipe) for recipe in bench.recipes]
                entries = [_inserts(bench, table, index) for index in [*indexes, None]]
                for entry, vacuum in zip(entries, _vacuums(bench, table, indexes), strict=False):
                    entry["vacuum"] = vacuum
                record |= table.describe() | {"entries": entries}
