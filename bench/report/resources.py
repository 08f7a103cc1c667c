"""Tables of what builds take in time, memory and disk, as the rows grow and as memory falls."""

from bench.experiments.memory import FIXED_WIDTH
from bench.measure.traffic import BLOCK_BYTES
from bench.report.figures import default_point, phase_seconds
from bench.report.markdown import MISSING, Row, megabytes, number, ratio, table
from bench.results import Record

_BLOCKS_NOTE = (
    "Reads and writes are blocks of 8 kB, without WAL. The table's pages are taken off the reads "
    "where the table is larger than shared_buffers."
)
_UNITS = {"kB": 2**10, "MB": 2**20, "GB": 2**30}


def _bytes(size: str) -> int:
    return int(size[:-2]) * _UNITS[size[-2:]]


def _space_cells(build: Record) -> Row:
    """Results that were saved by an earlier release lack some of these."""
    sizes = {
        "Peak MB": "peak_bytes",
        "Temporary MB": "peak_temporary_bytes",
        "WAL MB": "wal_bytes",
        "Index MB": "index_bytes",
    }
    cells = {heading: megabytes(build[key]) for heading, key in sizes.items() if key in build}
    return cells | {"Layout": build["statistics"].get("layout") or MISSING}


def _traffic_cells(step: Record, build: Record) -> Row:
    if "read_bytes" not in build:
        return {}

    def blocks(size: int) -> str:
        return f"{size / BLOCK_BYTES / step['rows']:.2f}"

    cells = {"Reads a row": blocks(build["read_bytes"]), "Beyond the table": MISSING}
    if step["table_bytes"] > _bytes(build["shared_buffers"]):
        cells["Beyond the table"] = blocks(build["read_bytes"] - step["table_bytes"])
    return cells | {"Writes a row": blocks(build["written_bytes"])}


def _memory_row(step: Record, entry: Record) -> Row:
    build, ample = entry["build"], step["entries"][0]
    recalls = {point["width"]: f"{point['recall']:.3f}" for point in entry["points"]}
    return {
        "Table": step["title"],
        "maintenance_work_mem": build["maintenance_work_mem"],
        "shared_buffers": build["shared_buffers"],
        "Build s": number(build["seconds"]),
        "Relative time": ratio(build["seconds"], ample["build"]["seconds"]),
        **_traffic_cells(step, build),
        **_space_cells(build),
        "Default recall": recalls[0],
        f"At ef_search {FIXED_WIDTH}": recalls.get(FIXED_WIDTH, MISSING),
    }


def memory(steps: list[Record]) -> str:
    rows = [_memory_row(step, entry) for step in steps for entry in step["entries"]]
    return f"{table(rows)}\n\n{_BLOCKS_NOTE}"


def scale(steps: list[Record]) -> str:
    rows = []
    smallest: dict[str, float] = {}
    for step in sorted(steps, key=lambda step: (step["dataset"], step["rows"])):
        for entry in step["entries"]:
            build, point = entry["build"], default_point(entry)
            microseconds = 1e6 * build["seconds"] / step["rows"]
            reference = smallest.setdefault(step["dataset"], microseconds)
            first = point.get("first_pass_ms")
            rows.append(
                {
                    "Table": step["title"],
                    "maintenance_work_mem": build["maintenance_work_mem"],
                    "Processes": str(build["processes"]),
                    "Build s": number(build["seconds"]),
                    "µs a row": number(microseconds),
                    "Growth a row": ratio(microseconds, reference),
                    **_space_cells(build),
                    "Index bytes a row": number(build["index_bytes"] / step["rows"]),
                    "Default recall": f"{point['recall']:.3f}",
                    "Default ms": number(point["mean_ms"]),
                    "First pass ms": number(first) if first else MISSING,
                }
            )
    return table(rows)


def phases_a_row(steps: list[Record]) -> str:
    return table(
        [
            {"µs a row": step["title"], "Index": entry["label"]}
            | {
                name: number(1e6 * seconds / step["rows"])
                for name, seconds in phase_seconds(entry["build"]).items()
            }
            for step in steps
            for entry in step["entries"]
            if entry["build"]["phase_seconds"] and not entry["settings"]
        ]
    )
