"""Tables for the experiments that measure something other than a recall curve."""

from bench.report.figures import default_point
from bench.report.markdown import Row, number, ratio, table
from bench.results import Record


def _writes_row(step: Record, entry: Record) -> Row:
    inserts, turns = entry["inserts"], entry["turn_seconds"]
    row = {
        "Table": step["title"],
        "Index": entry["label"],
        "ms a row": number(1000 * inserts["seconds"] / inserts["rows"]),
        "WAL kB a row": number(inserts["wal_bytes"] / inserts["rows"] / 1024),
        "Gain from a second writer": ratio(sum(turns["one"]), sum(turns["two"])),
    }
    if vacuum := entry.get("vacuum"):
        row["VACUUM s"] = "over " * (not vacuum["finished"]) + number(vacuum["seconds"])
    return row


def writes(steps: list[Record]) -> str:
    return table([_writes_row(step, entry) for step in steps for entry in step["entries"]])


def write_ratios(steps: list[Record]) -> str:
    rows = []
    for step in steps:
        ours, *others = step["entries"]
        for peer in (entry for entry in others if "vacuum" in entry):
            mine, theirs = ours["inserts"], peer["inserts"]
            vacuum = ratio(peer["vacuum"]["seconds"], ours["vacuum"]["seconds"])
            rows.append(
                {
                    "Table": step["title"],
                    "Insert speed-up": ratio(theirs["seconds"], mine["seconds"]),
                    "Relative WAL": ratio(mine["wal_bytes"], theirs["wal_bytes"]),
                    "VACUUM speed-up": "over " * (not peer["vacuum"]["finished"]) + vacuum,
                }
            )
    return table(rows)


def _upkeep_row(step: Record, entry: Record) -> Row:
    inserts = entry["inserts"]
    row = {
        "Table": f"{step['title']}, {step['rows']:,} rows",
        "Index": entry["label"],
        "WAL kB a row": number(inserts["wal_bytes"] / inserts["rows"] / 1024),
        "Page images a row": number(inserts["page_images"] / inserts["rows"]),
    }
    for peer in (other for other in step["entries"] if other["method"] == "hnsw"):
        row["Relative WAL"] = ratio(inserts["wal_bytes"], peer["inserts"]["wal_bytes"])
    if vacuum := entry.get("vacuum"):
        row["Rows vacuumed"] = str(vacuum["deleted"])
        row["Buffer reads a page"] = ratio(vacuum["reads"], vacuum["pages"])
        row["VACUUM s"] = number(vacuum["seconds"])
    return row


def upkeep(steps: list[Record]) -> str:
    return table([_upkeep_row(step, entry) for step in steps for entry in step["entries"]])


def partitions(steps: list[Record]) -> str:
    return table(
        [
            {
                "Table": step["title"],
                "Index": entry["label"],
                "Build s": number(entry["build"]["seconds"]),
                "Recall": f"{entry['recall']:.3f}",
                "ms": number(entry["mean_ms"]),
            }
            for step in steps
            for entry in step["entries"]
        ]
    )


def tuning(steps: list[Record]) -> str:
    rows = []
    for step in steps:
        for entry in step["entries"]:
            target, point = float(entry["build"]["options"]["target_recall"]), default_point(entry)
            rows.append(
                {
                    "Table": step["title"],
                    "Rows": f"{entry.get('rows', step['rows']):,}",
                    "target_recall": str(target),
                    "Recall": f"{point['recall']:.3f}",
                    "Difference": f"{point['recall'] - target:+.3f}",
                    "ms": number(point["mean_ms"]),
                }
            )
    return table(rows)


def filtered(steps: list[Record]) -> str:
    return table(
        [
            {
                "Table": f"{step['title']}, {step['rows']:,} rows",
                "Index": entry["label"],
                "Recall": f"{default_point(entry)['recall']:.3f}",
                "ms": number(default_point(entry)["mean_ms"]),
            }
            for step in steps
            for entry in step["entries"]
        ]
    )


def _shape_row(step: Record, entry: Record) -> Row:
    other = entry["best_other"]
    row = {
        "Table": f"{step['title']}, {step['rows']:,} rows",
        "Query": entry["shape"],
        "Rows kept": f"{100 * entry['share']:.2g}%",
        "No index, ms": number(entry["others"][0]["mean_ms"]),
        "Best other plan": other["label"],
        "Its ms": number(other["mean_ms"]),
        "Its 95th percentile": number(other["p95_ms"]),
    }
    for ours in entry["ours"]:
        row[f"{ours['label']} ms"] = number(ours["mean_ms"])
        row[f"{ours['label']} 95th percentile"] = number(ours["p95_ms"])
        row[f"{ours['label']} recall"] = f"{ours['recall']:.3f}"
        row[f"{ours['label']} speed-up"] = ratio(other["mean_ms"], ours["mean_ms"])
    return row


def filter_shapes(steps: list[Record]) -> str:
    return table([_shape_row(step, entry) for step in steps for entry in step["entries"]])


def _working_point(step: Record, entry: Record) -> Row:
    return {
        "Table": f"{step['title']}, {step['rows']:,} rows, {step['storage']}",
        "Index": entry["label"],
        "ef_search": str(entry["width"]),
        "Recall": f"{entry['recall']:.3f}",
    }


def clients(steps: list[Record]) -> str:
    return table(
        [
            _working_point(step, entry)
            | {
                "Queries a second, one client": number(entry["queries_per_second"][0]),
                "Two clients": number(entry["queries_per_second"][1]),
            }
            for step in steps
            for entry in step["entries"]
        ]
    )


def cold_cache(steps: list[Record]) -> str:
    headings = {
        "index": "Index blocks",
        "heap": "Heap",
        "toast": "TOAST",
        "toast_index": "Its index",
    }
    return table(
        [
            _working_point(step, entry)
            | {heading: number(entry["cold_blocks"][part]) for part, heading in headings.items()}
            | {"In all": number(sum(entry["cold_blocks"].values()))}
            | {"Median ms": number(entry["cold_ms"])}
            for step in steps
            for entry in step["entries"]
        ]
    )
