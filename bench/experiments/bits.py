"""Both indexes on the signs of a set's rows, judged by the distances between those signs."""

from dataclasses import replace

import numpy as np

from bench.datasets.dataset import Dataset
from bench.server.table import AS_BITS
from bench.workbench import Workbench

# What is indexed, how the table stores it, and the distance.
CASES = (
    ("column", AS_BITS, "hamming"),
    ("column", AS_BITS, "jaccard"),
    ("binary_quantize", "external", "hamming"),
)


def _signs(dataset: Dataset, rows: int) -> Dataset:
    base, queries = (
        (part > 0).astype(np.float32) for part in (dataset.base[:rows], dataset.queries)
    )
    return Dataset(f"signs of {dataset.name}", base, queries)


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    recipes = [replace(recipe, element="bit") for recipe in bench.recipes]
    for dataset in datasets:
        signs = _signs(dataset, bench.rows(dataset))
        for indexed, storage, metric in CASES:
            with (
                bench.step("bits", f"{signs.name}, {indexed}, {metric}") as record,
                bench.table(signs, signs.rows, storage, metric=metric) as table,
            ):
                record |= bench.compare(bench.contenders(table, recipes))
