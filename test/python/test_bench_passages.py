"""The rows of the largest benchmark: from a package to passages, to vectors, to a table."""

import gzip
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest

from bench.datasets import debian_text, passages, pooled
from bench.datasets.dataset import HELD_OUT_QUERIES, Dataset
from bench.environment import install_extensions
from bench.measure.recall import METRICS, Nearest, nearest_rows
from bench.server.cluster import Cluster, throwaway_cluster, value
from bench.server.table import Table, load

ROWS = 5000
RANDOM = np.random.default_rng(0)
TOKENS = RANDOM.integers(300, size=(HELD_OUT_QUERIES + ROWS + 7, 12)).astype(np.uint16)
EMBEDDINGS = RANDOM.standard_normal((300, 16), np.float32)


@pytest.fixture
def dataset() -> Dataset:
    return pooled.dataset("pooled", TOKENS, EMBEDDINGS, ROWS).first_queries(20)


def test_a_package_gives_its_text_without_markup(tmp_path: Path) -> None:
    files = {
        "DEBIAN/control": b"Package: a\nVersion: 1\nArchitecture: all\n",
        "usr/share/dictd/a.dict.dz": gzip.compress(b"one \\Won\\ [Latin unus] two"),
        "usr/share/doc/a.html": b"<script>a < b</script><p class=x>three&nbsp;four</p>",
        "usr/share/man/man1/a.1.gz": gzip.compress(b".SH five \\fBsix\\fP"),
        "usr/share/doc/a.png": b"no text",
    }
    for name, content in files.items():
        path = tmp_path / "root" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    (tmp_path / "root/DEBIAN").chmod(0o755)
    subprocess.run(["dpkg-deb", "--build", "root", "a.deb"], cwd=tmp_path, check=True)
    text = b" ".join(debian_text.documents(tmp_path / "a.deb"))
    assert text.split() == b"one two three four five six".split()


def test_near_copies_of_a_passage_are_left_out() -> None:
    first = list(range(1, 11))
    shifted = [*first[-passages.SHARED_RUN :], *range(20, 30 - passages.SHARED_RUN)]
    barely = [*first[: passages.SHARED_RUN - 1], *range(40, 51 - passages.SHARED_RUN)]
    monotonous = [7] * 10
    text = np.array([*first, *first, *shifted, *first[::-1], *barely, *monotonous, 9], np.uint16)
    assert sorted(passages.cut(text).tolist()) == [first, barely, monotonous]


def test_a_row_is_the_weighted_sum_of_its_tokens(dataset: Dataset) -> None:
    shares = np.bincount(TOKENS.ravel()) / TOKENS.size
    sums = (EMBEDDINGS / (1 + 1000 * shares[:, None]))[TOKENS].sum(axis=1)
    expected = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    assert (dataset.rows, dataset.dimensions) == (ROWS, 16)
    np.testing.assert_allclose(dataset.queries, expected[:20], atol=1e-6)
    for rows in (slice(100, 700), 3, [9, 4999, 2], np.array([[1, 2], [3, 4]])):
        np.testing.assert_allclose(dataset.base[rows], expected[HELD_OUT_QUERIES:][rows], atol=1e-6)
    assert dataset.is_streamed
    assert not dataset.first_rows(100).is_streamed


@pytest.mark.parametrize("batch", [7, 2048])
def test_neighbours_do_not_depend_on_the_batches(dataset: Dataset, batch: int) -> None:
    nearest = Nearest(dataset.queries, METRICS["l2"], 10)
    for start in range(0, ROWS, batch):
        nearest.add(dataset.base[start : start + batch])
    distances = np.linalg.norm(dataset.base[:] - dataset.queries[:, None], axis=2)
    assert nearest.rows().tolist() == np.argsort(distances)[:, :10].tolist()


@pytest.fixture
def cluster(tmp_path: Path) -> Iterator[Cluster]:
    command = [os.environ.get("PG_CONFIG", "pg_config"), "--bindir"]
    bindir = Path(subprocess.check_output(command, text=True).strip())
    with pytest.MonkeyPatch.context() as environment:
        for name in [name for name in os.environ if name.startswith("PG")]:
            environment.delenv(name)
        with throwaway_cluster(bindir, tmp_path, "16MB") as started:
            install_extensions(started)
            yield started


def test_streamed_rows_make_a_logged_table_without_wal(cluster: Cluster) -> None:
    base = pooled.PooledRows(TOKENS, np.tile(EMBEDDINGS, 24))
    wide = Dataset("wide", base, base[:20])
    table = Table("items", wide, "external", METRICS["cosine"])
    with cluster.connect() as connection:
        position = value(connection, "SELECT pg_current_wal_insert_lsn()")
    load(cluster, table)
    with cluster.connect() as connection:
        wal = value(connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", position)
        assert wal < value(connection, "SELECT pg_table_size('items')") / 10
        assert value(connection, "SHOW wal_level") == "replica"
        assert connection.execute(
            "SELECT relpersistence, reltuples, relallvisible = relpages FROM pg_class "
            "WHERE relname = 'items'"
        ).fetchone() == ("p", len(TOKENS), True)
        stored = value(connection, "SELECT v::real[] FROM items WHERE id = 4321")
    np.testing.assert_allclose(stored, base[4321], rtol=1e-6)
    expected = nearest_rows(base[:], wide.queries, table.metric, 10)
    assert table.nearest[:, :10].tolist() == expected.tolist()
    assert table.judge.recall(5, expected[5].tolist()) == 1
