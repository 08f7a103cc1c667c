"""A data set: the rows of a table and the queries put to it."""

from dataclasses import dataclass, replace

import numpy as np

from bench.arrays import RowIds, Vectors, normalised

HELD_OUT_QUERIES = 1000


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    # An array, or else PooledRows, which read like one.
    base: Vectors
    queries: Vectors
    # For each query, the rows nearest by L2 distance, where they are known.
    truth: RowIds | None = None

    @property
    def rows(self) -> int:
        return len(self.base)

    @property
    def dimensions(self) -> int:
        return int(self.base.shape[1])

    @property
    def is_streamed(self) -> bool:
        """Its rows are made as they are read, and may be too many to hold."""
        return not isinstance(self.base, np.ndarray)

    def first_rows(self, rows: int | None) -> "Dataset":
        if rows is None or rows >= self.rows:
            return self
        return replace(self, base=self.base[:rows], truth=None)

    def first_queries(self, count: int) -> "Dataset":
        truth = None if self.truth is None else self.truth[:count]
        return replace(self, queries=self.queries[:count], truth=truth)

    def fresh_rows(self, count: int, seed: int = 0) -> Vectors:
        """Rows like those of the base but not among them: each leans from one towards another."""
        ends = np.random.default_rng(seed).integers(self.rows, size=(2, count))
        first, second = self.base[ends[0]], self.base[ends[1]]
        lengths = np.linalg.norm(first, axis=1, keepdims=True)
        return np.asarray(normalised(first + second / 2) * lengths, dtype=np.float32)


def hold_out_queries(name: str, vectors: Vectors) -> Dataset:
    """Shuffle the vectors and set up to a tenth aside as queries."""
    order = np.random.default_rng(0).permutation(len(vectors))
    count = min(HELD_OUT_QUERIES, len(vectors) // 10)
    return Dataset(name, base=vectors[order[count:]], queries=vectors[order[:count]])
