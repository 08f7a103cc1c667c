"""The partition-based rival, on a tiny set."""

from pathlib import Path

import pytest

from bench.datasets import clustered
from bench.measure import libraries


@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_an_inverted_file_reaches_high_recall_by_probing_more(tmp_path: Path, metric: str) -> None:
    dataset = clustered.generate(3000, 128).first_queries(50)
    task = libraries.Task(dataset, metric, m=16, ef_construction=64, threads=1)
    first, *_, last = libraries.measure("faiss-ivf", task, tmp_path)["points"]
    assert first["width"] == 1
    assert first["recall"] < 0.9
    assert last["recall"] > 0.99
