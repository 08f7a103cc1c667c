"""scripts/check-layers passes a small sound tree, and names each way of breaking it."""

import subprocess
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "scripts" / "check-layers"

LAYERS = """
| Folder | Holds |
|---|---|
| `src/core/base` | the first |
| `src/pg/storage` | the second |
| `src/pg/scan` | the last |
"""

# Each file, and what it includes.
SOUND = {
    "core/base/host.h": [],
    "pg/storage/page.h": ["core/base/host.h"],
    "pg/storage/page.c": ["postgres.h", "pg/storage/page.h"],
    "pg/storage/meta.h": ["pg/storage/page.h"],
    "pg/storage/graph.h": [],
    "pg/storage/graph.c": ["pg/storage/graph.h", "pg/storage/meta.h"],
    "pg/scan/cursor.h": [],
    "pg/scan/cursor.c": ["pg/scan/cursor.h", "pg/storage/graph.h", "core/base/host.h"],
}


def check(root, files, layers=LAYERS):
    (root / "CONTRIBUTING.md").write_text(layers)
    for name, headers in files.items():
        path = root / "src" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f'#include "{header}"\n' for header in headers))
    done = subprocess.run([CHECK, root], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout.splitlines()


def test_a_sound_tree_passes(tmp_path):
    assert check(tmp_path, SOUND) == (0, [])


@pytest.mark.parametrize(
    ("name", "header", "finding"),
    [
        ("pg/storage/lock.c", "pg/scan/cursor.h", "lock.c:1: includes pg/scan/cursor.h, which is"),
        ("pg/storage/lock.c", "../scan/cursor.h", "lock.c:1: includes pg/scan/cursor.h, which is"),
        ("core/base/heap.c", "pg/storage/page.h", "later layer"),
        ("core/base/heap.c", "postgres.h", "the core knows nothing of the server"),
        ("pg/storage/page.c", "pg/storage/meta.h", "a cycle of modules"),
        ("pg/storage/page.c", "graph.h", "a cycle of modules"),
        ("pg/loose.c", "postgres.h", "src/pg: has source files, but is not in the table"),
    ],
)
def test_a_fault_is_named(tmp_path, name, header, finding):
    status, findings = check(tmp_path, SOUND | {name: [header]})
    assert status == 1
    assert len(findings) == 1
    assert finding in findings[0]


def test_the_table_lists_no_folder_that_is_gone(tmp_path):
    assert check(tmp_path, SOUND, LAYERS + "| `src/pg/query` | nothing |\n") == (
        1,
        ["src/pg/query: is in the table of layers, but has no source files"],
    )
