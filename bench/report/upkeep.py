"""Tables of what VACUUM, loads and single inserts cost."""

from bench.report.markdown import MISSING, Row, number, table
from bench.results import Record


def _cost_row(step: Record, name: str, work: Record) -> Row:
    rows = work["rows"]
    return {
        "Index": step["title"],
        "Work": name,
        "Rows": f"{rows:,}",
        "s": number(work["seconds"]),
        "µs a row": number(1e6 * work["seconds"] / rows) if rows else MISSING,
        "WAL kB a row": number(work["wal_bytes"] / rows / 1000) if rows else MISSING,
        "Index read, times": number(work["read_bytes"] / work["index_bytes"]),
    }


def costs(steps: list[Record]) -> str:
    works = [(step, *work) for step in steps for work in step.get("work", {}).items()]
    return table([_cost_row(*work) for work in works])


def _queries_row(step: Record) -> Row:
    row = {"Index": step["title"]}
    if "build_seconds" in step:
        row["Build s"] = number(step["build_seconds"])
    for moment in [moment for moment in ("before", "after") if moment in step]:
        row[f"Recall {moment}"] = f"{step[moment]['recall']:.3f}"
        row[f"ms {moment}"] = number(step[moment]["ms"])
    if beside := step.get("beside_inserts"):
        row["Median ms at rest"] = number(beside["resting_ms"])
        row["Beside inserts"] = number(beside["busy_ms"])
    return row


def queries(steps: list[Record]) -> str:
    return table([_queries_row(step) for step in steps])


def growth(steps: list[Record]) -> str:
    return table(
        [
            {
                "Table": step["title"],
                "Mean ms an insert": number(1000 * step["mean_seconds"]),
                "Slowest ms": number(1000 * step["slowest_seconds"]),
                "At row": f"{step['slowest_row']:,}",
            }
            for step in steps
        ]
    )
