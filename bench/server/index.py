"""The kinds of index that are compared, and the SQL that builds and searches each."""

from dataclasses import dataclass, field, replace
from typing import Any

from psycopg import sql

from bench.measure.recall import BIT_METRICS, K
from bench.server.cluster import Connection
from bench.server.table import AS_BITS, Table

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Method:
    name: str
    library: str
    width_setting: str
    # The values of that setting that a sweep tries, in order.
    widths: tuple[int, ...]


_WIDTHS = (10, 16, 25, 40, 64, 100, 160, 250, 400, 640, 1000)
FLASH = Method(
    "flash_hnsw", "flash_am", "flash_hnsw.ef_search", (2, 5, *_WIDTHS, 1600, 2500, 5000, 10_000)
)
PGVECTOR = Method("hnsw", "vector", "hnsw.ef_search", _WIDTHS)


@dataclass(frozen=True)
class Recipe:
    """How to build an index. Equal recipes on one table share a build."""

    label: str = field(compare=False)
    method: Method
    options: Pairs
    processes: int
    # What is indexed: the column itself, or its cast to "halfvec" or its signs as "bit".
    element: str = "vector"
    # maintenance_work_mem; None gives enough for either method to build in memory.
    memory: str | None = None
    # Columns that follow the vector.
    keys: tuple[str, ...] = ()
    # Sample the states and wait events of its processes, which slows the build a little.
    profiled: bool = False
    # Count its reads, writes, WAL and temporary space, which takes a checkpoint after it.
    accounted: bool = False

    def with_options(self, label: str, **options: object) -> "Recipe":
        merged = dict(self.options) | {name: str(option) for name, option in options.items()}
        return replace(self, label=label, options=tuple(sorted(merged.items())))


@dataclass(eq=False)
class Index:
    name: str
    table: Table
    recipe: Recipe
    # The measurements of each time that it was built.
    builds: list[dict[str, Any]] = field(default_factory=list)

    @property
    def build(self) -> dict[str, Any]:
        """The build of median time, but with the size and statistics of the one that was kept."""
        median = sorted(self.builds, key=lambda build: build["seconds"])[
            (len(self.builds) - 1) // 2
        ]
        last = self.builds[-1]
        kept = {key: last[key] for key in ("index_bytes", "statistics") if key in last}
        return median | kept | {"all_seconds": [build["seconds"] for build in self.builds]}

    @property
    def _reranks(self) -> bool:
        """It indexes signs, to answer queries about the vectors themselves."""
        return self.recipe.element == "bit" and self.table.metric.name not in BIT_METRICS

    def _indexed(self, operand: str) -> sql.Composable:
        if operand == "v" and self.table.storage == AS_BITS:
            return sql.SQL(operand)
        template = {
            "vector": "{0}",
            "halfvec": "{0}::halfvec({1})",
            "bit": "binary_quantize({0})::bit({1})",
        }[self.recipe.element]
        return sql.SQL(template).format(sql.SQL(operand), self.table.dataset.dimensions)

    def create_statement(self) -> sql.Composed:
        recipe = self.recipe
        distance = "hamming" if self._reranks else self.table.metric.name
        return sql.SQL("CREATE INDEX {} ON {} USING {} (({}) {}{}) WITH ({})").format(
            sql.Identifier(self.name),
            self.table.identifier,
            sql.Identifier(recipe.method.name),
            self._indexed("v"),
            sql.Identifier(f"{recipe.element}_{distance}_ops"),
            sql.SQL("").join(sql.SQL(", {}").format(sql.Identifier(key)) for key in recipe.keys),
            sql.SQL(", ").join(
                sql.SQL("{} = {}").format(sql.Identifier(name), option)
                for name, option in recipe.options
            ),
        )

    def drop_statement(self) -> sql.Composed:
        return sql.SQL("DROP INDEX IF EXISTS {}").format(sql.Identifier(self.name))

    def search_statement(self, stride: int) -> sql.Composed:
        """The K rows nearest to $1 among every `stride`-th row."""
        template = "SELECT id FROM {table} {where} ORDER BY {v} {operator} {query} LIMIT {k}"
        if self._reranks:
            # The inner scan ends after ef_search rows, so the width is also the number reranked.
            template = (
                "SELECT id FROM (SELECT id, v FROM {table} {where} ORDER BY {v} <~> {query} "
                "LIMIT {widest}) candidates ORDER BY v {operator} $1 LIMIT {k}"
            )
        return sql.SQL(template).format(
            table=self.table.identifier,
            where=sql.SQL("WHERE mod(id, {}) = 0" if stride > 1 else "").format(stride),
            v=self._indexed("v"),
            operator=sql.SQL(self.table.metric.operator),
            query=self._indexed("$1"),
            widest=self.recipe.method.widths[-1],
            k=K,
        )

    def hide_others_from_planner(self, connection: Connection) -> None:
        connection.execute(
            "UPDATE pg_index SET indisvalid = NOT indisvalid "
            "WHERE indrelid = %s::regclass AND indisvalid <> (indexrelid = %s::regclass)",
            (self.table.name, self.name),
        )


def maintain_only(connection: Connection, table: Table, index: Index | None) -> None:
    """Make writes and VACUUM pass over the table's other indexes, which thereby go stale."""
    connection.execute(
        "UPDATE pg_index SET indisready = chosen, indisvalid = chosen "
        "FROM (SELECT oid, relname::text = %s AS chosen FROM pg_class) class "
        "WHERE class.oid = indexrelid AND indrelid = %s::regclass",
        (index.name if index else "", table.name),
    )
