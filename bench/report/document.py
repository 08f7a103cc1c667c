"""results.md: which tables and plots each section of the results gets."""

from collections.abc import Callable, Iterator
from pathlib import Path

from bench.report import comparisons, cores, plots, resources, rivals, tables, upkeep
from bench.results import Record, Results

_COMPARISON = (comparisons.measurements, comparisons.phases, comparisons.notices)
# Heading, section of the results, and the tables made from that section.
_PARTS: list[tuple[str, str, tuple[Callable[[list[Record]], str], ...]]] = [
    ("Builds and queries", "compare", (comparisons.ratios, *_COMPARISON, resources.phases_a_row)),
    ("The fastest rivals", "rivals", (rivals.closest, rivals.measurements, rivals.skipped)),
    ("Bit strings", "bits", (comparisons.ratios, *_COMPARISON)),
    ("Small builds", "small", (comparisons.ratios, *_COMPARISON)),
    ("Serial work", "serial", (cores.serial_work, cores.projection)),
    ("Many workers", "workers", (cores.workers,)),
    ("Lopsided data", "lopsided", (comparisons.ratios, comparisons.work, *_COMPARISON)),
    ("Crowded data", "crowded", (comparisons.work,)),
    ("Small partitions", "partitions", (tables.partitions,)),
    ("Little memory", "memory", (resources.memory, resources.phases_a_row, comparisons.notices)),
    ("Rows and memory", "scale", (resources.scale, resources.phases_a_row, *_COMPARISON[1:])),
    ("Inserts and VACUUM", "writes", (tables.write_ratios, tables.writes)),
    ("VACUUM and loads", "maintenance", (upkeep.costs, upkeep.queries)),
    ("Growth from empty", "growth", (upkeep.growth,)),
    ("The compact layout", "layouts", (comparisons.ratios, comparisons.measurements)),
    ("Cold queries", "cold", (tables.cold_cache,)),
    ("WAL, and VACUUM of a few rows", "upkeep", (tables.upkeep,)),
    ("The default search width", "tuning", (tables.tuning,)),
    ("Graphs and scan settings", "graphs", _COMPARISON),
    ("Wide vectors and other settings", "variants", (comparisons.ratios, *_COMPARISON)),
    ("Filters, joins and thresholds", "filters", (tables.filter_shapes,)),
    ("A filter that keeps 1% of the rows", "filter", (tables.filtered,)),
    ("Two clients", "load", (tables.clients,)),
    ("Blocks read a query on a cold cache", "load", (tables.cold_cache,)),
]
_SWEPT_SECTIONS = ("compare", "lopsided", "graphs", "variants")


def _describe(run: Record) -> str:
    pgvector = run["extensions"].get("vector")
    text = (
        f"{run['date']}, {' '.join(run['experiments'])}: {run['processor']}, {run['cores']} cores, "
        f"{run['memory_bytes'] / 2**30:.0f} GB; PostgreSQL {run['postgresql']} with "
        f"shared_buffers = {run['shared_buffers']}; "
        + (f"pgvector {pgvector}." if pgvector else "pgvector is not installed.")
    )
    if config := run.get("config"):
        text += f" The server also had {', '.join(map(' = '.join, config.items()))}."
    if "kernels" in run:
        text += f" flash_hnsw ran its {run['kernels']} kernels."
    if "builds" in run:
        text += (
            f" A build's time is the median of {run['builds']} for flash_hnsw,"
            f" and of {run['rival_builds']} for its rivals."
        )
    return text


def _plots(section: str, steps: list[Record], directory: Path) -> Iterator[str]:
    wanted = {}
    if section in _SWEPT_SECTIONS:
        wanted["latency"] = plots.recall_against_latency
    if section == "filters":
        wanted["selectivity"] = plots.time_against_selectivity
    if section == "compare":
        wanted["builds"] = plots.builds
        if comparisons.phased_builds(steps):
            wanted["phases"] = plots.phases
    for name, draw in wanted.items():
        draw(steps, directory / f"{section}-{name}.png")
        yield f"![{name}]({section}-{name}.png)"


def write_report(results: Results, directory: Path) -> str:
    """Write results.md and its plots, and return its text."""
    directory.mkdir(parents=True, exist_ok=True)
    blocks = ["# Benchmark results", *map(_describe, results.runs)]
    for heading, section, makers in _PARTS:
        if steps := results.section(section):
            blocks += [f"## {heading}", *(make(steps) for make in makers)]
            blocks += _plots(section, steps, directory)
    if failures := results.failures():
        blocks.append("## Steps that failed")
        blocks += [f"- {step['section']}, {step['title']}: {step['error']}" for step in failures]
    text = "\n\n".join(block for block in blocks if block) + "\n"
    (directory / "results.md").write_text(text, encoding="utf-8")
    return text
