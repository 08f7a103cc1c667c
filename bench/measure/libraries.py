"""Indexes of in-memory libraries, which have no table to read, no pages and no WAL.

Each is measured in a process of its own. Its threads then end with it, and instructions that this
CPU lacks end only that process.
"""

import importlib
import importlib.metadata
import json
import math
import pickle
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.arrays import RowIds, Vectors, normalised
from bench.datasets.dataset import Dataset
from bench.errors import BenchError, UnsupportedError
from bench.measure.recall import HIGHEST_RECALL, METRICS, Judge, K
from bench.results import Record

_WIDTHS = (10, 16, 25, 40, 64, 100, 160, 250, 400, 640, 1000, 1600, 2500)
_PROBES = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700, 1000)
# How many times K rows an inverted file may rerank, and what a smaller number may lose.
_RERANK_FACTORS = (2, 3, 5, 8, 12, 20, 50)
_RERANK_LOSS = 0.002
_PASSES = 3

# Answers queries one after another on one thread, at a width. A missing answer is negative.
Search = Callable[[Vectors, int], RowIds]


@dataclass(frozen=True)
class Task:
    dataset: Dataset
    metric: str
    m: int
    ef_construction: int
    threads: int
    builds: int = 1


def _faiss(faiss: Any, base: Vectors, metric: str, task: Task) -> Search:
    metrics = {"l2": faiss.METRIC_L2, "ip": faiss.METRIC_INNER_PRODUCT, "l1": faiss.METRIC_L1}
    faiss.omp_set_num_threads(task.threads)
    index = faiss.IndexHNSWFlat(base.shape[1], task.m, metrics[metric])
    index.hnsw.efConstruction = task.ef_construction
    index.add(base)
    faiss.omp_set_num_threads(1)

    def search(queries: Vectors, width: int) -> RowIds:
        index.hnsw.efSearch = width
        return index.search(queries, K)[1]

    return search


def _faiss_ivf(faiss: Any, base: Vectors, metric: str, task: Task) -> Search:
    """Partitions of one-bit RaBitQ codes, with exact reranking. The width is the number probed."""
    metrics = {"l2": faiss.METRIC_L2, "ip": faiss.METRIC_INNER_PRODUCT}
    rows, dimensions = base.shape
    # faiss wants 39 rows to train each centre.
    lists = max(1, min(2 * math.isqrt(rows), rows // 39))
    faiss.omp_set_num_threads(task.threads)
    coded = faiss.index_factory(dimensions, f"RR,IVF{lists},RaBitQfs", metrics[metric])
    partitions = faiss.extract_index_ivf(coded)
    partitions.cp.max_points_per_centroid = 64
    index = faiss.IndexRefineFlat(coded)
    index.train(base)
    index.add(base)
    faiss.omp_set_num_threads(1)
    factors: dict[int, int] = {}

    def ask(queries: Vectors, factor: int) -> RowIds:
        index.k_factor = factor
        return index.search(queries, K)[1]

    def search(queries: Vectors, width: int) -> RowIds:
        """The first call at a width, which is not timed, finds how few rows it need rerank."""
        partitions.nprobe = width
        if width not in factors:
            best = ask(queries, _RERANK_FACTORS[-1])[:, :, None]
            factors[width] = next(
                factor
                for factor in _RERANK_FACTORS
                if (best == ask(queries, factor)[:, None]).any(axis=2).mean() >= 1 - _RERANK_LOSS
            )
        return ask(queries, factors[width])

    return search


def _hnswlib(hnswlib: Any, base: Vectors, metric: str, task: Task) -> Search:
    index = hnswlib.Index(metric, base.shape[1])
    index.init_index(len(base), M=task.m, ef_construction=task.ef_construction)
    index.add_items(base, num_threads=task.threads)

    def search(queries: Vectors, width: int) -> RowIds:
        index.set_ef(width)
        return index.knn_query(queries, K, num_threads=1)[0]

    return search


def _symphonyqg(rabitqlib: Any, base: Vectors, metric: str, task: Task) -> Search:
    """Its one layer gets the degree of HNSW's lowest, rounded up to the multiple that it needs."""
    try:
        index = rabitqlib.SymqgIndex(
            base.shape[1],
            max_degree=-(-2 * task.m // 32) * 32,
            ef_construction=task.ef_construction,
            metric=metric,
            seed=0,
        )
    except (ValueError, RuntimeError) as error:
        raise UnsupportedError(str(error)) from error
    index.add(base, num_threads=task.threads)
    return lambda queries, width: index.search(queries, K, width, num_threads=1)[0]


@dataclass(frozen=True)
class Library:
    package: str
    module: str
    build: Callable[[Any, Vectors, str, Task], Search]
    metrics: tuple[str, ...] = ("l2", "cosine", "ip")
    widths: tuple[int, ...] = _WIDTHS


LIBRARIES = {
    "faiss": Library("faiss-cpu", "faiss", _faiss, tuple(METRICS)),
    "faiss-ivf": Library("faiss-cpu", "faiss", _faiss_ivf, widths=_PROBES),
    "hnswlib": Library("hnswlib", "hnswlib", _hnswlib),
    "SymphonyQG": Library("rabitqlib", "rabitqlib", _symphonyqg),
}


def _sweep(search: Search, widths: tuple[int, ...], queries: Vectors, judge: Judge) -> list[Record]:
    points = []
    for width in widths:
        answers = search(queries, width).astype(np.intp)
        recall = statistics.fmean(
            judge.recall(query, rows[rows >= 0].tolist()) for query, rows in enumerate(answers)
        )
        seconds = []
        for _ in range(_PASSES):
            started = time.perf_counter()
            search(queries, width)
            seconds.append(time.perf_counter() - started)
        mean_ms = 1000 * statistics.median(seconds) / len(queries)
        points.append(
            {"width": width, "queries": len(queries), "recall": recall, "mean_ms": mean_ms}
        )
        if recall > HIGHEST_RECALL:
            break
    return points


def _measure_here(library: Library, task: Task) -> Record:
    try:
        module = importlib.import_module(library.module)
    except (ImportError, RuntimeError) as error:
        raise UnsupportedError(f"{library.package} does not load: {error}") from error
    base, queries, metric = np.array(task.dataset.base), np.array(task.dataset.queries), task.metric
    if metric == "cosine":
        base, queries, metric = normalised(base), normalised(queries), "l2"
    seconds = []
    for _ in range(task.builds):
        search = None  # Frees the index before, outside the timing.
        started = time.perf_counter()
        search = library.build(module, base, metric, task)
        seconds.append(time.perf_counter() - started)
    assert search is not None
    return {
        "build": {"seconds": statistics.median_low(seconds), "all_seconds": seconds},
        "points": _sweep(
            search, library.widths, queries, Judge(task.dataset, METRICS[task.metric])
        ),
    }


def measure(name: str, task: Task, work_dir: Path) -> Record:
    """The library's build and curve. Raises UnsupportedError if it cannot run here."""
    library = LIBRARIES[name]
    if task.metric not in library.metrics:
        raise UnsupportedError(f"it has no {task.metric} distance")
    try:
        version = importlib.metadata.version(library.package)
    except importlib.metadata.PackageNotFoundError as error:
        raise UnsupportedError(f"{library.package} is not installed") from error
    with tempfile.TemporaryDirectory(dir=work_dir) as directory:
        with Path(directory, "task").open("wb") as file:
            pickle.dump(task, file, pickle.HIGHEST_PROTOCOL)
        command = [sys.executable, "-B", "-m", __name__, name, directory]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode == -signal.SIGILL:
            raise UnsupportedError("it needs instructions that this CPU lacks")
        if done.returncode:
            raise BenchError(f"{name} ended with status {done.returncode}: {done.stderr[-500:]}")
        result = json.loads(Path(directory, "result").read_text())
    if "unsupported" in result:
        raise UnsupportedError(result["unsupported"])
    return {"label": f"{name} {version}", **result}


def _main(name: str, directory: Path) -> None:
    try:
        result = _measure_here(LIBRARIES[name], pickle.loads((directory / "task").read_bytes()))
    except UnsupportedError as error:
        result = {"unsupported": str(error)}
    (directory / "result").write_text(json.dumps(result))


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]))
