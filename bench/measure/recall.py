"""Exact neighbours, and recall that does not mind which of two tied rows came back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.arrays import Doubles, RowIds, Vectors, normalised
from bench.datasets.dataset import Dataset

K = 10
# A sweep of search widths ends once it has passed this.
HIGHEST_RECALL = 0.99
# The server computes in float32, so distances this close, relatively, are tied.
TIE = 1e-6
# The nearest rows by quick scores, which a judge measures again exactly.
CANDIDATES = 3 * K
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Metric:
    name: str
    operator: str


METRICS = {
    metric.name: metric
    for metric in (
        Metric("l2", "<->"),
        Metric("cosine", "<=>"),
        Metric("ip", "<#>"),
        Metric("l1", "<+>"),
    )
}
# These take rows of zeros and ones.
BIT_METRICS = {"hamming": Metric("hamming", "<~>"), "jaccard": Metric("jaccard", "<%>")}


def _jaccard(rows: Vectors, queries: Vectors) -> Vectors:
    both = queries @ rows.T
    either = queries.sum(axis=1, keepdims=True) + rows.sum(axis=1) - both
    return np.asarray(1 - both / np.maximum(either, 1))


def _scores(rows: Vectors, queries: Vectors, metric: Metric) -> Vectors:
    """For each query, quick values that order the rows as their distances do, up to rounding."""
    if metric.name == "l1":
        return np.stack([np.abs(rows - query).sum(axis=1) for query in queries])
    if metric.name == "jaccard":
        return _jaccard(rows, queries)
    if metric.name in ("l2", "hamming"):
        scores = -queries @ rows.T
        scores += np.einsum("ij,ij->i", rows, rows) / 2
        return scores
    return -queries @ (normalised(rows) if metric.name == "cosine" else rows).T


class Nearest:
    """Keeps the `count` nearest rows of each query while the rows go by, in batches."""

    def __init__(self, queries: Vectors, metric: Metric, count: int) -> None:
        self._queries = queries
        self._metric = metric
        self._count = count
        self._centre = np.zeros(queries.shape[1], np.float32)
        self._seen = 0
        self._rows: RowIds = np.empty((len(queries), 0), np.intp)
        self._scores: Vectors = np.empty((len(queries), 0), np.float32)

    def add(self, batch: Vectors) -> None:
        if not self._seen and self._metric.name == "l2":
            # Far from the origin, L2 by way of inner products would cancel to noise.
            self._centre = batch.mean(axis=0)
        scores = _scores(batch - self._centre, self._queries - self._centre, self._metric)
        rows = self._seen + np.arange(len(batch))
        if self._seen >= self._count:
            # Soon few rows of a batch are near enough to any query to be worth sorting.
            near = (scores < self._scores.max(axis=1, keepdims=True)).any(axis=0)
            rows, scores = rows[near], scores[:, near]
        self._seen += len(batch)
        rows = np.hstack([self._rows, np.broadcast_to(rows, scores.shape)])
        scores = np.hstack([self._scores, scores])
        best = np.argpartition(scores, min(self._count, self._seen) - 1, axis=1)[:, : self._count]
        self._rows = np.take_along_axis(rows, best, axis=1)
        self._scores = np.take_along_axis(scores, best, axis=1)

    def rows(self) -> RowIds:
        """For each query, nearest first."""
        return np.take_along_axis(self._rows, np.argsort(self._scores, axis=1), axis=1)


def nearest_rows(base: Vectors, queries: Vectors, metric: Metric, count: int) -> RowIds:
    """The `count` nearest rows of each query, nearest first."""
    nearest = Nearest(queries, metric, count)
    for start in range(0, len(base), _ROWS_AT_ONCE):
        nearest.add(base[start : start + _ROWS_AT_ONCE])
    return nearest.rows()


def true_distances(rows: Vectors, query: Vectors, metric: Metric) -> Doubles:
    points, target = rows.astype(np.float64), query.astype(np.float64)
    if metric.name in ("l1", "l2"):
        return np.asarray(np.linalg.norm(points - target, 1 if metric.name == "l1" else 2, axis=1))
    if metric.name == "hamming":
        return np.asarray((points != target).sum(axis=1), np.float64)
    if metric.name == "jaccard":
        return np.asarray(_jaccard(rows, query[np.newaxis])[0], np.float64)
    similarities = points @ target
    if metric.name == "cosine":
        lengths = np.linalg.norm(points, axis=1) * np.linalg.norm(target)
        similarities /= np.where(lengths > 0, lengths, 1)
    return np.asarray(-similarities)


class Judge:
    """Scores answers to a data set's queries. Only every `stride`-th row is a right answer."""

    def __init__(
        self, dataset: Dataset, metric: Metric, stride: int = 1, candidates: RowIds | None = None
    ) -> None:
        self._base = dataset.base
        self._metric = metric
        self.queries = dataset.queries
        if candidates is None and metric.name == "l2" and stride == 1:
            candidates = dataset.truth
        if candidates is None:
            candidates = stride * nearest_rows(
                self._base[::stride], self.queries, metric, CANDIDATES
            )
        self._wanted = min(K, candidates.shape[1])
        self._radii = [
            np.sort(true_distances(self._base[rows], query, metric))[self._wanted - 1]
            for rows, query in zip(candidates, self.queries, strict=True)
        ]

    def recall(self, query: int, answer: Sequence[int]) -> float:
        """The share of the K places filled by rows no farther than the K-th nearest."""
        rows = self._base[sorted(set(answer[:K]))]
        radius = self._radii[query]
        distances = true_distances(rows, self.queries[query], self._metric)
        return int((distances <= radius + TIE * abs(radius)).sum()) / self._wanted
