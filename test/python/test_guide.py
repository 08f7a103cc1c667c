"""The guide's recipes, as they are printed, are served by the index and give the right rows.

Its SQL runs from top to bottom twice: as it stands, and with the planner barred from the index.
"""

import csv
import datetime
import re
import subprocess

import numpy as np
import pytest
from manual import GUIDE, blocks_in

ROWS = 4000
CHUNKS_A_DOCUMENT = 5
SECTION_MARK = "== "

# Plans come as notices, so that they are told apart from the rows.
EXPLAINING = """
LOAD 'auto_explain';
SET auto_explain.log_min_duration = 0;
SET auto_explain.log_level = notice;
SET auto_explain.log_analyze = on;
SET auto_explain.log_timing = off;
"""
EXACT = """
SET enable_indexscan = off;
SET flash_hnsw.custom_scan = off;
SET jit = off;
"""

# These sections measure something, so their results differ.
MEASURING = {"More recall", "Sizing a nightly rebuild"}


def recipes():
    """The SQL of each section that has any, by its heading."""
    parts = re.split(r"^#+ (.*)", GUIDE.read_text(), flags=re.MULTILINE)
    for heading, text in zip(parts[1::2], parts[2::2], strict=True):
        if sql := "".join(block.text for block in blocks_in(text) if block.language == "sql"):
            yield heading, sql


RECIPES = dict(recipes())
SEARCHING = [heading for heading in list(RECIPES)[1:] if heading not in MEASURING]


def embeddings(random, count):
    """Of 384 dimensions, but near a space of 8, as text is near one of few."""
    return random.standard_normal((count, 8)) @ random.standard_normal((8, 384))


def literal(vector):
    return "[" + ",".join(f"{value:.3f}" for value in vector) + "]"


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A directory with the files that the guide loads, and psql's variables."""
    directory = tmp_path_factory.mktemp("guide")
    random = np.random.default_rng(1)
    vectors = embeddings(random, ROWS + 3)
    queries = [literal(vector) for vector in vectors[ROWS:]]
    # Today's rows are the last few, and repeat earlier ones.
    vectors[ROWS - 10 : ROWS] = vectors[:10] + 0.01
    today = datetime.datetime.now(datetime.UTC).date()
    words = ["spare parts", "spare time", "moving parts", "opening hours", "a price list"]

    def chunk(number):
        document = number // CHUNKS_A_DOCUMENT
        created = today - datetime.timedelta(days=(ROWS - 1 - number) // 10)
        body = " and ".join(random.choice(words, 2))
        return number, document, document % 3, created, body, literal(vectors[number])

    documents = range(ROWS // CHUNKS_A_DOCUMENT)
    titles = ["Manual", "Letter", "Report", "Notes"]
    write_csv(directory / "documents.csv", ((n, n % 3, f"{titles[n % 4]} {n}") for n in documents))
    write_csv(directory / "chunks.csv", map(chunk, range(ROWS)))
    write_csv(directory / "embeddings.csv", enumerate(map(literal, vectors[ROWS - 1 :: -1])))
    array = "{" + ",".join(f'"{query}"' for query in queries) + "}"
    return directory, [f"--set=query={queries[0]}", f"--set=queries={array}"]


def by_section(text):
    parts = re.split(rf"^{SECTION_MARK}(.*)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def run_guide(database, inputs, settings):
    """Return each section's rows, and each section's messages."""
    directory, variables = inputs
    script = "SET timezone = 'UTC';" + settings
    for heading, sql in RECIPES.items():
        script += f"\\echo {SECTION_MARK}{heading}\n\\warn {SECTION_MARK}{heading}\n{sql}"
    script += "DROP OWNED BY app; DROP ROLE app;"
    command = ["psql", "-XAtq", "--set=ON_ERROR_STOP=1", *variables, database]
    done = subprocess.run(
        command, input=script, cwd=directory, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert "WARNING" not in done.stderr
    return by_section(done.stdout), by_section(done.stderr)


def nearest_neighbour_plans(messages):
    return [plan for plan in messages.split("NOTICE:") if re.search("<=>|<~>", plan)]


def test_recipes_use_the_index_and_find_the_right_rows(create_database, inputs):
    found, messages = run_guide(create_database("flash_am"), inputs, EXPLAINING)
    right, _ = run_guide(create_database("flash_am"), inputs, EXACT)

    for heading in SEARCHING:
        rows, right_rows = found[heading].splitlines(), right[heading].splitlines()
        assert len(right_rows) >= 10, heading
        assert len(rows) == len(right_rows), heading
        assert sum(row in right_rows for row in rows) >= 0.9 * len(rows), heading
        plans = nearest_neighbour_plans(messages[heading])
        assert plans, heading
        for plan in plans:
            assert re.search(
                r"(Index Scan using|Index Name:) chunks_(embedding|signs)_idx", plan
            ), plan
            reranked = [float(count) for count in re.findall(r"Rows Reranked: ([\d.]+)", plan)]
            assert max(reranked, default=0) < ROWS / 8, plan

    assert float(found["More recall"]) >= 0.95
    assert re.fullmatch(r"[\d:.]+\|\d+ [kM]B\n", found["Sizing a nightly rebuild"])


def test_recipes_run_beside_pgvector(create_database, inputs):
    found, _ = run_guide(create_database("vector", "flash_am_pgvector"), inputs, "")
    assert all(found[heading] for heading in SEARCHING)
