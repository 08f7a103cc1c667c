"""The experiments, in the order in which they run: those that spoil a table come last."""

from collections.abc import Callable
from dataclasses import dataclass

from bench.datasets.dataset import Dataset
from bench.experiments import (
    bits,
    compare,
    cores,
    extras,
    filters,
    graphs,
    kinds,
    memory,
    partitions,
    rivals,
    scale,
    small,
    storage,
    tuning,
    upkeep,
    writes,
)
from bench.workbench import Workbench


@dataclass(frozen=True)
class Experiment:
    run: Callable[[Workbench, list[Dataset]], None]
    datasets: tuple[str, ...]
    summary: str


EXPERIMENTS = {
    "compare": Experiment(
        compare.run,
        ("fashion", "sift", "minilm", "text384", "text768"),
        "build time, peak memory, index size, and recall against latency",
    ),
    "rivals": Experiment(
        rivals.run,
        ("sift", "text384", "text768"),
        "faiss's HNSW and IVF, hnswlib, SymphonyQG; pgvector on halfvec and bits",
    ),
    "bits": Experiment(
        bits.run, ("text768",), "the signs of the rows, as a bit column and as an expression"
    ),
    "small": Experiment(
        small.run, ("text768", "clustered-10000x1536"), "builds of at most 20,000 rows"
    ),
    "cores": Experiment(
        cores.run, ("text384",), "the serial share of each phase; builds with many workers"
    ),
    "lopsided": Experiment(
        kinds.lopsided,
        ("gpt2", "whisper", "text384-scaled"),
        "rows of unequal length, under three metrics",
    ),
    "crowded": Experiment(
        kinds.crowded,
        ("cities", "tight", "unscaled", "timeline"),
        "tight clusters and long coordinates, built and grown from empty",
    ),
    "partitions": Experiment(partitions.run, ("text384", "text768"), "30 partitions of 1,000 rows"),
    "memory": Experiment(
        memory.run, ("text768",), "builds in less and less memory, and their reads and writes"
    ),
    "extras": Experiment(
        extras.run,
        ("text768",),
        "cold cache, a filter, two clients, wide vectors",
    ),
    "graphs": Experiment(graphs.run, ("sift", "text768"), "HNSW, NSG and tau-MG; scan settings"),
    "tuning": Experiment(
        tuning.run, ("fashion", "text768"), "target_recall against recall, also after growth"
    ),
    "filters": Experiment(
        filters.run, ("text384",), "conditions, a join and a threshold, beside the best other plan"
    ),
    "storage": Experiment(
        storage.run, ("text384", "text768"), "both layouts: size, cold queries, WAL, VACUUM's reads"
    ),
    "writes": Experiment(writes.run, ("text768",), "inserts, their WAL, and VACUUM"),
    "upkeep": Experiment(
        upkeep.run, ("text768",), "both layouts: VACUUM in 48MB, a large COPY, single inserts"
    ),
    "growth": Experiment(upkeep.growth, ("text768",), "the slowest insert while an index grows"),
    "scale": Experiment(
        scale.run, ("passages",), "ten million rows in 1GB, against 300,000; a VACUUM and a load"
    ),
}
