"""A table far larger than the build's memory, against a small one that is built in ample memory.

The large one is then vacuumed, and takes a load.
"""

from contextlib import ExitStack
from dataclasses import replace

from bench.datasets.dataset import Dataset
from bench.measure import upkeep
from bench.measure.search import Contender
from bench.results import Record
from bench.server.index import Index
from bench.workbench import Workbench

MEMORY = "1GB"
REFERENCE_ROWS = 300_000
# A longer build averages out the machine's noise by itself.
MOST_ROWS_BUILT_REPEATEDLY = 1_000_000
_CHUNK_ROWS = 2048


def _maintain(bench: Workbench, index: Index, memory: str, record: Record) -> None:
    """VACUUM a fifth of the rows, and then load a tenth, which fills half of their slots."""
    cluster, table, label = bench.cluster, index.table, index.recipe.label
    record["before"] = upkeep.queries(cluster, Contender(label, index, table.judge))
    record["work"] = {"VACUUM of a fifth": upkeep.vacuum(cluster, index, memory, 5)}
    judge = upkeep.judge_of_survivors(table, 5)
    record["after"] = upkeep.queries(cluster, Contender(label, index, judge))
    rows = table.dataset.rows // 10
    chunks = (
        table.dataset.fresh_rows(min(_CHUNK_ROWS, rows - start), seed=start)
        for start in range(0, rows, _CHUNK_ROWS)
    )
    with cluster.restarted(cluster.shared_buffers, upkeep.LITTLE_WAL):
        record["work"]["COPY of a tenth"] = upkeep.load(cluster, index, memory, chunks, rows)


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    ample = replace(bench.flash, label="ample", memory=None, accounted=True)
    memory = bench.options.memory or MEMORY
    limited = replace(ample, label=memory, memory=memory)
    for dataset in datasets:
        most = bench.rows(dataset)
        reference = REFERENCE_ROWS if most > REFERENCE_ROWS else most // 10
        for rows, recipe in ((reference, ample), (most, limited)):
            title = f"{dataset.name}, {rows:,} rows"
            with ExitStack() as stack:
                with bench.step("scale", title) as record:
                    table = stack.enter_context(bench.table(dataset, rows, spoil=rows == most))
                    index = bench.index(table, recipe, timed=rows <= MOST_ROWS_BUILT_REPEATEDLY)
                    # A query that fails should not cost the figures of so long a build.
                    record["build"] = index.build
                    contender = Contender(recipe.label, index, table.judge)
                    record |= bench.compare([contender], default_only=True)
                    del record["build"]
                if rows == most and "error" not in record:
                    with bench.step("maintenance", title) as record:
                        _maintain(bench, index, memory, record)
