"""The manual's migrations for Alembic and Django, each run in a small project, there and back.

They move an index between pgvector and flash_am_pgvector.
"""

import os
import subprocess
import sys
import textwrap

import psycopg
import pytest
from manual import ROOT, blocks_of

RECIPES = {
    block.value: block.text
    for block in blocks_of(ROOT / "docs/migrating.md")
    if block.key == "file"
}

# Drivers and SQLAlchemy would take parts of it for parameters.
COMMENT = "100%s of :rows"


def write(directory, files):
    for name, text in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(textwrap.dedent(text))


def run(directory, *arguments, status=0):
    done = subprocess.run(
        [sys.executable, "-B", "-m", *arguments],
        cwd=directory,
        env=os.environ | {"DJANGO_SETTINGS_MODULE": "settings"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def fill(database, table):
    with psycopg.connect(dbname=database) as connection:
        connection.execute(f"""
            INSERT INTO {table} (id, embedding)
            SELECT id, ARRAY[sin(id), cos(id), id / 1000.0] FROM generate_series(1, 300) AS id;
            COMMENT ON INDEX items_embedding_idx IS '{COMMENT}'""")


def assert_only_index(database, table, method):
    """Return its comment."""
    with psycopg.connect(dbname=database) as connection:
        [(*described, comment)] = connection.execute(
            """
            SELECT relname, amname, opcname, indisvalid, obj_description(indexrelid)
            FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
                JOIN pg_am ON pg_am.oid = relam JOIN pg_opclass ON pg_opclass.oid = indclass[0]
            WHERE indrelid = %s::regclass AND NOT indisprimary""",
            [table],
        )
    assert described == ["items_embedding_idx", method, "vector_cosine_ops", True]
    return comment


def alembic_environment(database, method):
    return f"""
        import sqlalchemy as sa
        from alembic import context
        from pgvector.sqlalchemy import VECTOR

        metadata = sa.MetaData()
        sa.Table(
            "items", metadata, sa.Column("id", sa.BigInteger, primary_key=True),
            sa.Column("embedding", VECTOR(3)),
            sa.Index("items_embedding_idx", "embedding", postgresql_using="{method}",
                postgresql_ops={{"embedding": "vector_cosine_ops"}}))
        engine = sa.create_engine("postgresql+psycopg:///{database}")
        metadata.create_all(engine)
        with engine.connect() as connection:
            context.configure(connection, target_metadata=metadata)
            with context.begin_transaction():
                context.run_migrations()
        """


def test_alembic(create_database, tmp_path):
    database = create_database("vector")
    revision = 'from alembic import op\nrevision = "flash"\ndown_revision = None\n'
    write(
        tmp_path,
        {
            "alembic.ini": "[alembic]\nscript_location = .\n",
            "env.py": alembic_environment(database, "hnsw"),
            "versions/flash.py": revision + RECIPES["alembic revision"],
        },
    )
    run(tmp_path, "alembic", "current")
    fill(database, "items")

    write(tmp_path, {"env.py": alembic_environment(database, "flash_hnsw")})
    run(tmp_path, "alembic", "upgrade", "head")
    assert assert_only_index(database, "items", "flash_hnsw") == COMMENT
    assert "No new upgrade operations" in run(tmp_path, "alembic", "check")

    run(tmp_path, "alembic", "downgrade", "base")
    assert_only_index(database, "items", "hnsw")


def django_model(index_class):
    return f"""
        from django.db import models
        from pgvector.django import HnswIndex, VectorField
        from shop.indexes import FlashHnswIndex

        class Item(models.Model):
            embedding = VectorField(dimensions=3)

            class Meta:
                indexes = [{index_class}(
                    name="items_embedding_idx", fields=["embedding"],
                    opclasses=["vector_cosine_ops"])]
        """


@pytest.fixture
def django_project(create_database, tmp_path):
    """An application on pgvector. Returns its database."""
    database = create_database("vector")
    backend = {"ENGINE": "django.db.backends.postgresql", "NAME": database}
    write(
        tmp_path,
        {
            "settings.py": f"""
                DATABASES = {{"default": {backend}}}
                INSTALLED_APPS = ["django.contrib.postgres", "shop"]
                DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
                """,
            "shop/__init__.py": "",
            "shop/indexes.py": "from pgvector.django import HnswIndex\n"
            + RECIPES["django indexes"],
            "shop/models.py": django_model("HnswIndex"),
        },
    )
    run(tmp_path, "django", "makemigrations", "shop")
    run(tmp_path, "django", "migrate")
    fill(database, "shop_item")
    return database


def test_django(django_project, tmp_path):
    write(tmp_path, {"shop/models.py": django_model("FlashHnswIndex")})
    assert "Remove index" in run(tmp_path, "django", "makemigrations", "--check", status=1)

    imports = "from django.db import migrations\nfrom shop.indexes import FlashHnswIndex\n"
    write(tmp_path, {"shop/migrations/0002_flash.py": imports + RECIPES["django migration"]})
    run(tmp_path, "django", "migrate")
    assert assert_only_index(django_project, "shop_item", "flash_hnsw") == COMMENT
    assert "No changes detected" in run(tmp_path, "django", "makemigrations", "--check")

    run(tmp_path, "django", "migrate", "shop", "0001")
    assert_only_index(django_project, "shop_item", "hnsw")
