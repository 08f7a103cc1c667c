"""What a build loses as its memory falls, and how much it then reads and writes."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import dataclass, replace

from bench.datasets.dataset import Dataset
from bench.measure.search import DEFAULT_WIDTH, Contender, open_client
from bench.progress import say
from bench.results import Record
from bench.server.cluster import DEFAULT_SHARED_BUFFERS, value
from bench.server.index import Pairs
from bench.server.table import Table
from bench.workbench import Workbench

PARTS = ("ladder", "buffers", "io", "direct")
LADDER = ("512MB", "256MB", "128MB", "64MB", "32MB")
# A build tunes its own default width, which would hide a worse graph.
FIXED_WIDTH = 16
FIRST_SERVER_FOR_DIRECT_IO = 18


@dataclass(frozen=True)
class Case:
    label: str
    memory: str | None
    # Restart the server with these for the build.
    shared_buffers: str | None = None
    settings: Pairs = ()


def _cases(options: Namespace) -> dict[str, list[Case]]:
    little, least = options.memory or "64MB", options.memory or "48MB"
    ladder = options.ladder or ([options.memory] if options.memory else LADDER)
    direct = (("debug_io_direct", "data"),)
    return {
        "ladder": [Case(memory, memory) for memory in ladder],
        "buffers": [Case(f"{little}, default shared_buffers", little, DEFAULT_SHARED_BUFFERS)],
        "io": [Case(f"{least}, as many buffers", least, least)],
        "direct": [Case(f"{little}, as many buffers, direct I/O", little, little, direct)],
    }


def _measure(bench: Workbench, table: Table, case: Case) -> Record:
    """The index is dropped, so that it takes no cache from the next."""
    recipe = replace(bench.flash, label=case.label, memory=case.memory, accounted=True)
    with ExitStack() as stack:
        if case.shared_buffers:
            stack.enter_context(bench.cluster.restarted(case.shared_buffers, dict(case.settings)))
        index = bench.build(table, recipe)
    with open_client(bench.cluster, Contender(case.label, index, table.judge)) as client:
        points = [
            {"width": width, "recall": client.recall_at(width, client.queries)}
            for width in (DEFAULT_WIDTH, FIXED_WIDTH)
        ]
        client.connection.execute(index.drop_statement())
    return {"label": case.label, "settings": {}, "build": index.build, "points": points}


def _parts(bench: Workbench) -> list[str]:
    parts = [part for part in PARTS if part in bench.options.memory_parts]
    with bench.cluster.connect() as connection:
        major = connection.info.server_version // 10_000
    if "direct" in parts and major < FIRST_SERVER_FOR_DIRECT_IO:
        say(f"Leaving out direct I/O, which is measured on PostgreSQL {FIRST_SERVER_FOR_DIRECT_IO}")
        parts.remove("direct")
    return parts


def run(bench: Workbench, datasets: list[Dataset]) -> None:
    cases, parts = _cases(bench.options), _parts(bench)
    for dataset in datasets if parts else ():
        with bench.table(dataset, bench.rows(dataset)) as table:
            with bench.cluster.connect() as connection:
                size = value(connection, "SELECT pg_table_size(%s)", table.name)
            ample: Record = {}
            for part in parts:
                with bench.step("memory", f"{dataset.name}, {part}") as record:
                    ample = ample or _measure(bench, table, Case("ample", None))
                    record |= table.describe() | {"table_bytes": size, "entries": [ample]}
                    for case in cases[part]:
                        record["entries"].append(_measure(bench, table, case))
