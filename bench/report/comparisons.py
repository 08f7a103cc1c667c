"""Tables for steps that build indexes on one table and sweep them."""

from bench.report.figures import RECALLS, Latency, curve, default_point, latency_at, phase_seconds
from bench.report.markdown import MISSING, Row, megabytes, number, ratio, table
from bench.results import Record

_OVERSHOOT_NOTE = "\\* The narrowest search already exceeds this recall; its latency is given."


def _latency_cell(latency: Latency | None) -> str:
    if latency is None:
        return "not reached"
    return number(latency.milliseconds) + "*" * latency.overshoots


def latency_cells(entry: Record) -> Row:
    if not curve(entry):
        return {}
    return {f"ms at {level}": _latency_cell(latency_at(entry, level)) for level in RECALLS}


def noting_overshoots(rows: list[Row]) -> str:
    overshoots = any(cell.endswith("*") for row in rows for cell in row.values())
    return table(rows) + f"\n\n{_OVERSHOOT_NOTE}" * overshoots


def _entry_row(step: Record, entry: Record) -> Row:
    build, default = entry["build"], default_point(entry)
    row = {"Table": step["title"], "Index": entry["label"]}
    if not entry["settings"]:
        row |= {
            "Builds": str(len(build.get("all_seconds", [build["seconds"]]))),
            "Build s": number(build["seconds"]),
            "Processes": str(build["processes"]),
            "Peak MB": megabytes(build["peak_bytes"]),
            "Touched MB": megabytes(build["peak_touched_bytes"]),
            "Index MB": megabytes(build["index_bytes"]),
        }
    row |= {"Default recall": f"{default['recall']:.3f}", "Default ms": number(default["mean_ms"])}
    return row | latency_cells(entry)


def measurements(steps: list[Record]) -> str:
    return noting_overshoots(
        [_entry_row(step, entry) for step in steps for entry in step["entries"]]
    )


def speed_ups(ours: Record, rival: Record) -> Row:
    row = {"Build speed-up": ratio(rival["build"]["seconds"], ours["build"]["seconds"])}
    for level in RECALLS:
        theirs, mine = latency_at(rival, level), latency_at(ours, level)
        row[f"Query speed-up at {level}"] = (
            ratio(theirs.milliseconds, mine.milliseconds) if theirs and mine else MISSING
        )
    return row


def _ratio_row(step: Record, ours: Record, peer: Record) -> Row:
    return {
        "Table": step["title"],
        "Rows x dimensions": f"{step['rows']:,} x {step['dimensions']:,}",
        "Against": peer["label"],
        **speed_ups(ours, peer),
        "Relative size": ratio(ours["build"]["index_bytes"], peer["build"]["index_bytes"]),
    }


def ratios(steps: list[Record]) -> str:
    """The first entry of each step against each of pgvector's."""
    return table(
        [
            _ratio_row(step, step["entries"][0], entry)
            for step in steps
            for entry in step["entries"][1:]
            if entry["build"]["method"] == "hnsw"
        ]
    )


def work(steps: list[Record]) -> str:
    """What a query costs at each index's default width."""
    return table(
        [
            {
                "Table": step["title"],
                "Index": entry["label"],
                "Default recall": f"{default_point(entry)['recall']:.3f}",
                "Default ms": number(default_point(entry)["mean_ms"]),
                "Buffers": f"{entry['buffers']:,.0f}",
                "Unreachable nodes": str(entry.get("unreachable", MISSING)),
            }
            for step in steps
            for entry in step["entries"]
        ]
    )


def phased_builds(steps: list[Record]) -> list[tuple[str, str, Record]]:
    """The step's title, the label and the build of each index that reported its phases."""
    return [
        (step["title"], entry["label"], entry["build"])
        for step in steps
        for entry in step["entries"]
        if entry["build"]["phase_seconds"] and not entry["settings"]
    ]


def phases(steps: list[Record]) -> str:
    return table(
        [
            {"Table": title, "Index": label}
            | {
                name: f"{seconds:.1f} s, {seconds / build['seconds']:.0%}"
                for name, seconds in phase_seconds(build).items()
            }
            for title, label, build in phased_builds(steps)
        ]
    )


def notices(steps: list[Record]) -> str:
    return "\n".join(
        f"- {step['title']}, {entry['label']}: NOTICE: {notice}"
        for step in steps
        for entry in step["entries"]
        for notice in entry["build"]["notices"]
        if not entry["settings"]
    )
