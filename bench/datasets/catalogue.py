"""From the name of a data set, or of a file, to its vectors. Prepared sets are cached."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.datasets import clustered, crowded, images, passages, pooled
from bench.datasets.dataset import HELD_OUT_QUERIES, Dataset, hold_out_queries
from bench.datasets.files import MOST_DIMENSIONS, read_npy, read_vectors
from bench.errors import BenchError
from bench.measure.recall import METRICS, K, nearest_rows
from bench.progress import say

FEWEST_ROWS = 100
PASSAGES = "passages"
PASSAGE_ROWS = 10_000_000
_MOST_GENERATED_VALUES = 1 << 32
_DICTIONARIES = ("wordnet-base", "dict-gcide", "dict-foldoc")
# The sets that can be prepared, and the Debian packages that each is made from.
SOURCES = {
    "fashion": ("dataset-fashion-mnist",),
    "sift": ("plasma-workspace-wallpapers", "mate-backgrounds"),
    "minilm": _DICTIONARIES,
    "text384": _DICTIONARIES,
    "text768": _DICTIONARIES,
    "text384-scaled": _DICTIONARIES,
    PASSAGES: (),
    "gpt2": (),
    "bert": (),
    "t5": (),
    "whisper": (),
    **dict.fromkeys(crowded.KINDS, ()),
}
_GENERATED = re.compile(r"clustered-([0-9]+)x([0-9]+)")


def _prepare(name: str) -> Dataset:
    # The libraries behind the text sets are slow to import, and the demo does without them.
    if name == "fashion":
        return images.fashion()
    if name == "sift":
        return hold_out_queries(name, images.sift_descriptors())
    if name in crowded.KINDS:
        return crowded.generate(name)
    if not SOURCES[name]:
        from bench.datasets import tokens

        return hold_out_queries(name, tokens.vectors(name))
    if name == "minilm":
        from bench.datasets import minilm

        return hold_out_queries(name, minilm.vectors())
    from bench.datasets import word_vectors

    return hold_out_queries(name, word_vectors.vectors(int(name.removeprefix("text"))))


def _scaled(dataset: Dataset) -> Dataset:
    """Rows of unequal length, as a recommender has: inner product then differs from cosine."""
    factors = np.random.default_rng(0).lognormal(0, 0.3, (dataset.rows, 1)).astype(np.float32)
    return Dataset(f"{dataset.name}-scaled", dataset.base * factors, dataset.queries)


def _generate(rows: int, dimensions: int) -> Dataset:
    name = clustered.name(rows, dimensions)
    if not 1 <= dimensions <= MOST_DIMENSIONS:
        raise BenchError(f"{name}: a vector has 1 to {MOST_DIMENSIONS:,} dimensions")
    if rows * dimensions > _MOST_GENERATED_VALUES:
        raise BenchError(f"{name} would take more than 16 GiB of memory; ask for fewer rows")
    say(f"Generating {name}")
    return clustered.generate(rows, dimensions)


def _read_pair(name: str, base_file: Path, query_file: Path) -> Dataset:
    base, queries = read_vectors(base_file), read_vectors(query_file)
    if base.shape[1] != queries.shape[1]:
        raise BenchError(
            f"{query_file} has {queries.shape[1]} dimensions, but {base_file} has {base.shape[1]}"
        )
    return Dataset(name, base, queries)


class Catalogue:
    def __init__(self, cache: Path, query_file: Path | None = None) -> None:
        self._cache = cache
        self._query_file = query_file

    def missing_packages(self, name: str) -> tuple[str, ...]:
        """The Debian packages that loading `name` would read."""
        return () if name not in SOURCES or self._is_cached(name) else SOURCES[name]

    def load(self, name: str, rows_needed: int | None = None) -> Dataset:
        if size := _GENERATED.fullmatch(name):
            rows = int(size[1])
            dataset = _generate(min(rows, rows_needed or rows), int(size[2]))
        elif is_file_name(name):
            dataset = self._read_users_file(Path(name))
        elif name == PASSAGES:
            dataset = self._pooled_passages(rows_needed or PASSAGE_ROWS)
        elif self._is_cached(name):
            dataset = self._read_cached(name)
        elif name in SOURCES:
            say(f"Preparing {name} in {self._cache}; later runs reuse it")
            original = name.removesuffix("-scaled")
            self._store(_prepare(name) if original == name else _scaled(self.load(original)))
            dataset = self._read_cached(name)
        else:
            raise BenchError(
                f'unknown data set "{name}": give one of {", ".join(SOURCES)}, '
                "clustered-ROWSxDIMENSIONS, or a .npy or .fvecs file"
            )
        if dataset.rows < FEWEST_ROWS:
            raise BenchError(
                f"{name} leaves {dataset.rows} rows to index; {FEWEST_ROWS} are needed"
            )
        return dataset

    def _path(self, name: str, part: str) -> Path:
        return self._cache / f"{name}.{part}.npy"

    def _is_cached(self, name: str) -> bool:
        return all(self._path(name, part).exists() for part in ("base", "query"))

    def _read_users_file(self, path: Path) -> Dataset:
        if self._query_file:
            return _read_pair(path.name, path, self._query_file)
        return hold_out_queries(path.name, read_vectors(path))

    def _pooled_passages(self, rows: int) -> Dataset:
        """Only the tokens are cached: ten million of these vectors would take 15 GB."""
        from bench.datasets.tokens import read_tensor

        path = self._path(PASSAGES, "tokens")
        if not path.exists():
            say(f"Preparing {PASSAGES} in {self._cache}; later runs reuse it")
            self._save(PASSAGES, "tokens", passages.prepare())
        tokens = read_npy(path)
        if len(tokens) - HELD_OUT_QUERIES < rows:
            say(f"{PASSAGES} has only {len(tokens) - HELD_OUT_QUERIES:,} rows")
        embeddings = read_tensor(passages.MODEL, passages.EMBEDDINGS)
        return pooled.dataset(PASSAGES, tokens, embeddings, rows)

    def _read_cached(self, name: str) -> Dataset:
        dataset = _read_pair(name, self._path(name, "base"), self._path(name, "query"))
        path = self._path(name, "truth")
        if not path.exists():
            return dataset
        truth = read_npy(path)
        if (
            truth.dtype.kind == "f"
            or len(truth) != len(dataset.queries)
            or truth.shape[1] < K
            or not 0 <= truth.min() <= truth.max() < dataset.rows
        ):
            raise BenchError(f"{path} does not list {K} rows of {name} for each query; delete it")
        return replace(dataset, truth=truth.astype(np.intp))

    def _store(self, dataset: Dataset) -> None:
        truth = nearest_rows(dataset.base, dataset.queries, METRICS["l2"], 100).astype(np.int32)
        # The base comes last and whole, so an interrupted run leaves nothing that looks cached.
        for part, array in (("truth", truth), ("query", dataset.queries), ("base", dataset.base)):
            self._save(dataset.name, part, array)

    def _save(self, name: str, part: str, array: NDArray[Any]) -> None:
        self._cache.mkdir(parents=True, exist_ok=True)
        unfinished = self._path(name, f"{part}.unfinished")
        np.save(unfinished, array)
        unfinished.replace(self._path(name, part))


def is_file_name(name: str) -> bool:
    return "." in name or "/" in name
