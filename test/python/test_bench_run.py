"""The benchmark from end to end on a tiny table, in a server of its own."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bench.measure.writes import BATCH, share_out

ROOT = Path(__file__).parents[2]
TINY = ["--datasets", "clustered-3000x16", "--queries", "30", "--shared-buffers", "64MB"]
TINY += ["--builds", "1"]


def bench(directory, *arguments):
    bindir = subprocess.check_output([os.environ.get("PG_CONFIG", "pg_config"), "--bindir"])
    command = [sys.executable, "-B", "-m", "bench", "--bindir", bindir.strip()]
    command += ["--work-dir", directory, "--output", directory / "out", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("bench")
    writers = ["storage", "writes"]
    done = bench(directory, "compare", "crowded", "partitions", "filters", *writers, *TINY)
    assert done.returncode == 0, done.stderr
    return directory


def steps(directory):
    saved = json.loads((directory / "out/results.json").read_text())
    return {step["section"]: step for step in saved["steps"]}


def test_every_index_is_built_and_swept(finished):
    entries = steps(finished)["compare"]["entries"]
    assert entries[0]["build"]["method"] == "flash_hnsw"
    assert entries[0]["build"]["statistics"]
    assert entries[0]["build"]["phase_seconds"]
    for entry in entries:
        assert 0 < entry["build"]["peak_touched_bytes"] <= entry["build"]["peak_bytes"]
        assert entry["points"][0]["width"] == 0
        assert entry["points"][-1]["recall"] > 0.99
        assert {point["queries"] for point in entry["points"]} == {30}


def test_pgvector_is_measured_too(finished, create_database):
    create_database("vector")
    entries = steps(finished)["compare"]["entries"]
    assert "hnsw" in [entry["build"]["method"] for entry in entries]


@pytest.fixture(scope="module")
def repeated(tmp_path_factory):
    """SymphonyQG takes no vectors as short as these, even where it is installed."""
    directory = tmp_path_factory.mktemp("repeated")
    options = ["--builds", "2", "--rival-builds", "1", "--workers", "3", "--rows", "2000"]
    rivals = ["--rivals", "halfvec", "SymphonyQG"]
    done = bench(directory, "rivals", "bits", "cores", *TINY, *options, *rivals)
    assert done.returncode == 0, done.stderr
    return directory


def test_builds_are_repeated_and_the_report_says_how(repeated):
    ours, *rivals = steps(repeated)["rivals"]["entries"]
    assert len(ours["build"]["all_seconds"]) == 2
    assert all(len(rival["build"]["all_seconds"]) == 1 for rival in rivals)
    report = (repeated / "out/results.md").read_text()
    assert "the median of 2 for flash_hnsw, and of 1 for its rivals" in report
    assert re.search("ran its (scalar|ssse3|avx2|avx512|neon) kernels", report)


def test_signs_are_judged_by_their_own_distances(repeated):
    saved = json.loads((repeated / "out/results.json").read_text())["steps"]
    cases = [step for step in saved if step["section"] == "bits"]
    assert [step["metric"] for step in cases] == ["hamming", "jaccard", "hamming"]
    for step in cases:
        ours = step["entries"][0]
        assert ours["build"]["statistics"]["dimensions"] == 16
        assert ours["points"][-1]["recall"] > 0.99


def test_a_rival_that_cannot_run_is_named(repeated):
    assert "Skipped on clustered-2000x16: SymphonyQG" in (repeated / "out/results.md").read_text()


def test_work_and_workers_are_profiled(repeated):
    for entry in steps(repeated)["serial"]["entries"]:
        assert sum(phase["serial"] + phase["parallel"] for phase in entry["build"]["work"].values())
    entries = steps(repeated)["workers"]["entries"]
    assert [entry["workers"] for entry in entries] == [1, 3]
    for entry in entries:
        assert entry["recalls"]["40"] >= 0.95
        assert entry["unreachable"] <= 2


def test_every_shape_of_filter_is_measured(finished):
    entries = steps(finished)["filters"]["entries"]
    assert [entry["share"] for entry in entries[:4]] == pytest.approx([0.5, 0.1, 0.01, 0.001], 0.4)
    for entry in entries:
        assert 0 < entry["share"] <= 0.5
        assert [ours["recall"] >= 0.95 for ours in entry["ours"]] == [True, True]
        assert entry["best_other"]["recall"] >= 0.95
        assert all(plan["p95_ms"] > 0 for plan in (*entry["ours"], entry["best_other"]))
    assert (finished / "out/filters-selectivity.png").exists()


def test_an_index_that_grew_from_empty_has_its_work_counted(finished):
    step = steps(finished)["crowded"]
    ours = step["entries"][0]
    assert step["title"].endswith("grown")
    assert ours["build"]["statistics"]["rows"] == 0
    assert ours["points"][0]["recall"] >= 0.95
    assert 10 < ours["buffers"] < 1000
    assert ours["unreachable"] <= 3


def test_small_partitions_are_answered_exactly(finished):
    assert steps(finished)["partitions"]["entries"][0]["recall"] == 1


def test_writes_reach_the_index(finished):
    *indexed, unindexed = steps(finished)["writes"]["entries"]
    for entry in indexed:
        assert entry["inserts"]["wal_bytes"] > 2 * unindexed["inserts"]["wal_bytes"]
        assert len(entry["turn_seconds"]["one"]) == len(entry["turn_seconds"]["two"]) > 1
        assert entry["vacuum"]["deleted"] == 300


def test_both_layouts_are_measured(finished):
    compact, fast = steps(finished)["layouts"]["entries"][:2]
    assert compact["build"]["index_bytes"] < fast["build"]["index_bytes"]
    for entry in steps(finished)["cold"]["entries"]:
        assert entry["cold_blocks"]["index"] > 0
    for entry in steps(finished)["upkeep"]["entries"][:2]:
        assert entry["inserts"]["page_images"] > 0
        assert entry["vacuum"]["deleted"] == 100
        assert entry["vacuum"]["reads"] > entry["vacuum"]["pages"]


@pytest.mark.parametrize("rows", [33, 50, 333, 500])
def test_two_writers_get_equal_work(rows):
    first, second = share_out(rows, 2)
    assert sorted(row for batch in first + second for row in batch) == list(range(rows))
    assert len(first) == len(second)
    assert all(0 < len(batch) <= BATCH for batch in first + second)
    assert abs(sum(map(len, first)) - sum(map(len, second))) <= len(first)


def test_the_cluster_is_removed(finished):
    assert [path.name for path in finished.iterdir()] == ["out"]


def test_saved_results_give_the_same_report(finished, tmp_path):
    done = bench(tmp_path, "--render", finished / "out/results.json")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/results.md").read_text() == (finished / "out/results.md").read_text()
    assert (tmp_path / "out/compare-latency.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_step_is_reported_and_the_next_still_runs(tmp_path):
    done = bench(tmp_path, "compare", "scale", *TINY, "--no-peer", "--set", "flash_hnsw.absent=1")
    assert done.returncode == 1
    assert 'no setting "flash_hnsw.absent"' in done.stdout
    assert "entries" in steps(tmp_path)["scale"]


@pytest.fixture(scope="module")
def cramped(tmp_path_factory: pytest.TempPathFactory) -> Path:
    directory = tmp_path_factory.mktemp("cramped")
    options = ["--datasets", "clustered-4000x256", "--no-peer", "--default-only"]
    options += ["--memory", "2MB", "--ladder", "16MB", "4MB", "--with", "layout=compact"]
    options += ["--config", "flash_hnsw.simd=scalar"]
    done = bench(directory, "lopsided", "memory", "scale", *TINY, *options)
    assert done.returncode == 0, done.stderr
    return directory


def titled(directory: Path, section: str) -> dict[str, dict]:
    saved = json.loads((directory / "out/results.json").read_text())["steps"]
    return {step["title"].split(", ", 1)[1]: step for step in saved if step["section"] == section}


def test_options_and_settings_reach_the_build(cramped: Path) -> None:
    build = steps(cramped)["scale"]["entries"][0]["build"]
    assert (build["kernels"], build["statistics"]["layout"]) == ("scalar", "compact")
    assert "also had flash_hnsw.simd = scalar" in (cramped / "out/results.md").read_text()


def test_lopsided_rows_are_measured_under_each_metric(cramped: Path) -> None:
    measured = titled(cramped, "lopsided")
    assert list(measured) == ["l2", "cosine", "ip"]
    for (entry,) in (step["entries"] for step in measured.values()):
        assert [point["width"] for point in entry["points"]] == [0]
        assert entry["buffers"] > 10
        assert entry["unreachable"] < 40


def test_memory_falls_by_the_ladder(cramped: Path) -> None:
    builds = [entry["build"] for entry in titled(cramped, "memory")["ladder"]["entries"]]
    assert [build["maintenance_work_mem"] for build in builds[1:]] == ["16MB", "4MB"]
    # In ample memory each page of the index is written once, and extending its file once more.
    ample = builds[0]
    assert ample["index_bytes"] <= ample["written_bytes"] < 3 * ample["index_bytes"] + 2**20
    assert ample["wal_bytes"] > ample["index_bytes"] / 2


def test_reads_and_writes_are_counted_in_few_buffers(cramped: Path) -> None:
    step = titled(cramped, "memory")["io"]
    build = step["entries"][1]["build"]
    assert (build["maintenance_work_mem"], build["shared_buffers"]) == ("2MB", "2MB")
    assert build["read_bytes"] > 0.9 * step["table_bytes"]
    assert build["written_bytes"] >= build["index_bytes"]
    beyond = (build["read_bytes"] - step["table_bytes"]) / 8192 / 4000
    assert f"| {beyond:.2f} " in (cramped / "out/results.md").read_text()


def test_direct_io_is_measured_on_18_alone(cramped: Path) -> None:
    (run,) = json.loads((cramped / "out/results.json").read_text())["runs"]
    assert ("direct" in titled(cramped, "memory")) == (int(run["postgresql"][:2]) >= 18)


def test_scale_sets_little_memory_against_a_smaller_table_in_ample(cramped: Path) -> None:
    measured = titled(cramped, "scale")
    labels = {title: step["entries"][0]["label"] for title, step in measured.items()}
    assert labels == {"400 rows": "ample", "4,000 rows": "2MB"}
    report = (cramped / "out/results.md").read_text().partition("## Rows and memory")[2]
    phases = measured["4,000 rows"]["entries"][0]["build"]["phase_seconds"]
    for heading in ("Growth a row", "Temporary MB", "WAL MB", "Layout", *phases):
        assert f"| {heading} " in report


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("flash_hnsw.absent=1", 'no setting "flash_hnsw.absent"'),
        ("flash_hnsw.simd=it's", 'refuses the value of "flash_hnsw.simd"'),
    ],
)
def test_a_wrong_setting_ends_the_run(tmp_path: Path, setting: str, complaint: str) -> None:
    done = bench(tmp_path, *TINY, "--config", setting)
    assert done.returncode == 1
    assert complaint in done.stderr
