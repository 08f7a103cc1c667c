"""A table far larger than the build's memory, against a small one that is built in ample memory."""

from dataclasses import replace

from bench.datasets.dataset import Dataset
from bench.measure.search import Contender
from bench.workbench import Workbench

MEMORY = "1GB"
REFERENCE_ROWS = 300_000
# A longer build averages out the machine's noise by itself.
MOST_ROWS_BUILT_REPEATEDLY = 1_000_000


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    ample = replace(bench.flash, label="ample", memory=None, accounted=True)
    memory = bench.options.memory or MEMORY
    limited = replace(ample, label=memory, memory=memory)
    for dataset in datasets:
        most = bench.rows(dataset)
        reference = REFERENCE_ROWS if most > REFERENCE_ROWS else most // 10
        for rows, recipe in ((reference, ample), (most, limited)):
            with (
                bench.step("scale", f"{dataset.name}, {rows:,} rows") as record,
                bench.table(dataset, rows) as table,
            ):
                index = bench.index(table, recipe, timed=rows <= MOST_ROWS_BUILT_REPEATEDLY)
                # A query that fails should not cost the figures of so long a build.
                record["build"] = index.build
                contender = Contender(recipe.label, index, table.judge)
                record |= bench.compare([contender], default_only=True)
                del record["build"]
