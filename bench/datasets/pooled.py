"""Rows that are made from their tokens whenever they are read, and so take 20 bytes each."""

from typing import Any, cast

import numpy as np

from bench.arrays import Vectors
from bench.datasets.dataset import HELD_OUT_QUERIES, Dataset
from bench.datasets.passages import Tokens

# A token this frequent counts half as much as a rare one.
HALF_WEIGHT_FREQUENCY = 1e-3
_COUNTED_ROWS = 1_000_000
# Their sums stay in the CPU's cache.
_ROWS_AT_ONCE = 128


class PooledRows:
    """Reads like a matrix, each row of which is the sum of its tokens' vectors at unit length."""

    def __init__(self, passages: Tokens, token_vectors: Vectors) -> None:
        self._passages = passages
        self._token_vectors = token_vectors
        self.shape = (len(passages), token_vectors.shape[1])

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> Vectors:
        return self[:]

    def __getitem__(self, rows: Any) -> Vectors:
        chosen = self._passages[rows]
        passages = chosen.reshape(-1, chosen.shape[-1])
        vectors = np.zeros((len(passages), self.shape[1]), np.float32)
        for start in range(0, len(passages), _ROWS_AT_ONCE):
            sums = vectors[start : start + _ROWS_AT_ONCE]
            for tokens in passages[start : start + _ROWS_AT_ONCE].T:
                sums += self._token_vectors.take(tokens, axis=0)
            sums /= np.sqrt(np.einsum("ij,ij->i", sums, sums))[:, None]
        return vectors.reshape(*chosen.shape[:-1], self.shape[1])


def dataset(name: str, passages: Tokens, embeddings: Vectors, rows: int) -> Dataset:
    """The first passages are the queries, and the next `rows` the table."""
    counts = np.bincount(passages[:_COUNTED_ROWS].ravel(), minlength=len(embeddings))
    weights = 1 / (1 + counts / counts.sum() / HALF_WEIGHT_FREQUENCY)
    weighted = (embeddings * weights[:, None]).astype(np.float32)
    queries = PooledRows(passages[:HELD_OUT_QUERIES], weighted)[:]
    base = PooledRows(passages[HELD_OUT_QUERIES : HELD_OUT_QUERIES + rows], weighted)
    return Dataset(name, cast(Vectors, base), queries)
