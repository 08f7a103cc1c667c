"""What experiments work with: a server, shared tables and indexes, and a place for results."""

import itertools
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import psycopg

from bench.datasets.dataset import Dataset
from bench.errors import BenchError
from bench.measure.build import build_repeatedly
from bench.measure.recall import BIT_METRICS, METRICS
from bench.measure.search import Contender
from bench.measure.sweep import sweep
from bench.progress import say
from bench.results import Record, Results
from bench.server import table as tables
from bench.server.cluster import Cluster
from bench.server.index import FLASH, PGVECTOR, Index, Recipe
from bench.server.table import Table


class Workbench:
    def __init__(
        self, cluster: Cluster, options: Namespace, results: Results, *, has_peer: bool
    ) -> None:
        self.cluster = cluster
        self.options = options
        self.has_peer = has_peer
        self.storage: str = options.storage[0] if options.storage else "external"
        # The sets whose tables are worth keeping for experiments still to come.
        self.wanted_later: set[Dataset] = set()

        common = (("ef_construction", str(options.ef_construction)), ("m", str(options.m)))
        self.peer = Recipe("pgvector", PGVECTOR, common, options.processes, memory=options.memory)
        self.flash = replace(self.peer, method=FLASH).with_options(
            "flash_hnsw", **dict(options.flash_options)
        )
        self.recipes = [self.flash, self.peer] if has_peer else [self.flash]

        self._results = results
        self._numbers = itertools.count(1)
        self._tables: dict[tuple[Dataset, int, str, str], Table] = {}
        self._indexes: dict[tuple[str, Recipe], Index] = {}

    def rows(self, dataset: Dataset, most: int | None = None) -> int:
        """How many of the set's rows to use, where an experiment wants at most `most`."""
        return min(dataset.rows, self.options.rows or dataset.rows, most or dataset.rows)

    @contextmanager
    def table(
        self,
        dataset: Dataset,
        rows: int,
        storage: str | None = None,
        *,
        metric: str | None = None,
        spoil: bool = False,
    ) -> Iterator[Table]:
        """Lend a table of the set's first rows. A caller that writes to it says `spoil`."""
        storage = storage or self.storage
        metric = metric or self.options.metric or "l2"
        key = (dataset, rows, storage, metric)
        table = self._tables.pop(key, None)
        if table is None:
            name = f"items_{next(self._numbers)}"
            table = Table(name, dataset.first_rows(rows), storage, (METRICS | BIT_METRICS)[metric])
            tables.load(self.cluster, table)
        try:
            yield table
        finally:
            if not spoil and storage == self.storage and dataset in self.wanted_later:
                self._tables[key] = table
        if key not in self._tables:
            tables.drop(self.cluster, table)

    def builds(self, recipe: Recipe) -> int:
        """How many builds a reported time is the median of."""
        return int(self.options.builds if recipe.method == FLASH else self.options.rival_builds)

    def _new_index(self, table: Table, recipe: Recipe) -> Index:
        return Index(f"index_{next(self._numbers)}", table, recipe)

    def _build(self, index: Index, count: int) -> Index:
        build_repeatedly(self.cluster, index, count)
        if kernels := index.build["kernels"]:
            self._results.runs[-1]["kernels"] = kernels
        return index

    def build(self, table: Table, recipe: Recipe) -> Index:
        """Time an index that no other step shares."""
        return self._build(self._new_index(table, recipe), self.builds(recipe))

    def index(self, table: Table, recipe: Recipe, *, timed: bool = False) -> Index:
        """Build the index, unless an earlier step has: repeatedly, if its time is reported."""
        key = (table.name, recipe)
        index = self._indexes.pop(key, None) or self._new_index(table, recipe)
        self._indexes[key] = self._build(index, self.builds(recipe) if timed else 1)
        return index

    def forget_indexes(self, table: Table) -> None:
        """For a caller that replaces the table, and so drops them."""
        self._indexes = {key: index for key, index in self._indexes.items() if key[0] != table.name}

    def contenders(
        self, table: Table, recipes: Sequence[Recipe], *, timed: bool = True
    ) -> list[Contender]:
        return [
            Contender(recipe.label, self.index(table, recipe, timed=timed), table.judge)
            for recipe in recipes
        ]

    def variants(self, contender: Contender) -> list[Contender]:
        """The same index under each --set."""
        return [
            replace(contender, label=", ".join(map("=".join, settings)), settings=settings)
            for settings in self.options.variants
        ]

    def compare(self, contenders: list[Contender], *, default_only: bool = False) -> Record:
        """Sweep contenders that share a table, and set their builds and curves side by side."""
        default_only = default_only or self.options.default_only
        curves = sweep(self.cluster, contenders, default_only=default_only)
        entries = [
            {
                "label": contender.label,
                "settings": dict(contender.settings),
                "build": contender.index.build,
                "points": points,
            }
            for contender, points in zip(contenders, curves, strict=True)
        ]
        return contenders[0].index.table.describe() | {"entries": entries}

    @contextmanager
    def step(self, section: str, title: str) -> Iterator[Record]:
        """Yield a record to fill. It is saved at the end, and a failure costs only this step."""
        say(f"== {section}: {title}")
        record: Record = {"section": section, "title": title}
        started = time.monotonic()
        try:
            yield record
        except (BenchError, psycopg.Error) as error:
            say(f"FAILED: {error}")
            record |= {"error": str(error), "server_log": self.cluster.log_tail()}
        record["step_seconds"] = time.monotonic() - started
        self._results.steps.append(record)
        self._results.save(self.options.output / "results.json")
        self.cluster.wait_until_ready()
