"""pgvector's clients, unmodified."""

import asyncio
import time

import asyncpg
import django
import numpy as np
import pgvector.asyncpg
import pgvector.psycopg
import psycopg
import pytest
import sqlalchemy
from django.conf import settings
from django.contrib.postgres.operations import CreateExtension
from django.db import connection as django_connection
from django.db import migrations, models
from django.db.migrations.state import ProjectState
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_postgres import PGEngine, PGVector, PGVectorStore
from langchain_postgres.v2.indexes import HNSWIndex
from pgvector.django import CosineDistance, HnswIndex, VectorExtension, VectorField
from pgvector.sqlalchemy import VECTOR
from sqlalchemy import orm

# Enough rows for the index to train.
RANDOM = np.random.default_rng(1)
embeddings = RANDOM.standard_normal((1200, 8), dtype=np.float32)
queries = RANDOM.standard_normal((10, 8), dtype=np.float32)
texts = [f"text {number}" for number in range(len(embeddings))]


@pytest.fixture(params=[["flash_am"], ["vector", "flash_am_pgvector"]], ids=lambda names: names[-1])
def database(request, create_database):
    return create_database(*request.param)


@pytest.fixture
def pgvector_database(create_database):
    """For the clients that create pgvector's extension themselves."""
    return create_database("vector", "flash_am_pgvector")


def analyse(database):
    with psycopg.connect(dbname=database) as connection:
        connection.execute("ANALYZE")


def assert_nearest(found, rows=embeddings, queries=queries):
    """Each list in `found` should number the ten rows nearest to its query by cosine."""
    similarities = queries @ (rows / np.linalg.norm(rows, axis=1, keepdims=True)).T
    truths = np.argsort(-similarities)[:, :10]
    hits = [len(set(ids) & set(truth)) for ids, truth in zip(found, truths, strict=True)]
    assert np.mean(hits) >= 9.5


def assert_index_served_every_query(database):
    """The client must have disconnected, which is when the server is sure to publish its counts."""
    scans = """
        SELECT idx_scan, untrained_rows
        FROM pg_stat_user_indexes JOIN pg_class ON oid = indexrelid, flash_hnsw_stats(indexrelid)
        WHERE relam = (SELECT oid FROM pg_am WHERE amname = 'flash_hnsw')"""
    with psycopg.connect(dbname=database, autocommit=True) as connection:
        for _ in range(600):
            found = connection.execute(scans).fetchall()
            if found == [(len(queries), 0)]:
                break
            time.sleep(0.05)
    assert found == [(len(queries), 0)]


@pytest.mark.parametrize("plans", ["force_custom_plan", "force_generic_plan"])
def test_psycopg(database, plans):
    conn = psycopg.connect(dbname=database, autocommit=True, options=f"-c plan_cache_mode={plans}")

    pgvector.psycopg.register_vector(conn)
    conn.execute("CREATE TABLE items (id bigint PRIMARY KEY, embedding vector(8))")
    with conn.cursor().copy("COPY items FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["bigint", "vector"])
        for row in enumerate(embeddings):
            copy.write_row(row)
    conn.execute("CREATE INDEX ON items USING flash_hnsw (embedding vector_cosine_ops)")

    def nearest(query):
        sql = "SELECT id FROM items ORDER BY embedding <=> %s LIMIT 10"
        return [row[0] for row in conn.execute(sql, [query], prepare=True)]

    assert_nearest([nearest(query) for query in queries])
    prepared = "SELECT generic_plans + custom_plans FROM pg_prepared_statements"
    assert conn.execute(prepared).fetchall() == [(len(queries),)]
    for binary in (True, False):
        stored = conn.execute("SELECT embedding FROM items ORDER BY id", binary=binary)
        assert np.array_equal([row[0] for row in stored], embeddings)
    conn.close()
    assert_index_served_every_query(database)


def test_asyncpg(database):
    async def run():
        conn = await asyncpg.connect(database=database)

        await pgvector.asyncpg.register_vector(conn)
        await conn.execute("CREATE TABLE items (id bigint PRIMARY KEY, embedding vector(8))")
        await conn.copy_records_to_table("items", records=enumerate(embeddings))
        await conn.execute("CREATE INDEX ON items USING flash_hnsw (embedding vector_cosine_ops)")

        async def nearest(query):
            sql = "SELECT id FROM items ORDER BY embedding <=> $1 LIMIT 10"
            return [row["id"] for row in await conn.fetch(sql, query)]

        assert_nearest([await nearest(query) for query in queries])
        stored = await conn.fetch("SELECT embedding FROM items ORDER BY id")
        assert np.array_equal([row["embedding"] for row in stored], embeddings)
        await conn.close()

    asyncio.run(run())
    assert_index_served_every_query(database)


def test_sqlalchemy(database):
    engine = sqlalchemy.create_engine(f"postgresql+psycopg:///{database}")

    class Base(orm.DeclarativeBase):
        pass

    class Item(Base):
        __tablename__ = "items"
        id = orm.mapped_column(sqlalchemy.BigInteger, primary_key=True)
        embedding = orm.mapped_column(VECTOR(8))

    sqlalchemy.Index(
        "items_embedding_idx",
        Item.embedding,
        postgresql_using="flash_hnsw",
        postgresql_with={"m": 16, "ef_construction": 64},
        postgresql_ops={"embedding": "vector_cosine_ops"},
    )
    Base.metadata.create_all(engine)

    def nearest(session, query):
        order = Item.embedding.cosine_distance(query)
        return session.scalars(sqlalchemy.select(Item.id).order_by(order).limit(10)).all()

    with orm.Session(engine) as session:
        session.add_all(Item(id=id, embedding=row) for id, row in enumerate(embeddings))
        session.commit()
        analyse(database)
        assert_nearest([nearest(session, query) for query in queries])
        assert np.array_equal(session.get(Item, 7).embedding, embeddings[7])
    assert sqlalchemy.inspect(engine).get_columns("items")[1]["type"].dim == 8
    engine.dispose()
    assert_index_served_every_query(database)


def test_django(create_database):
    database = create_database("vector")
    backend = {"ENGINE": "django.db.backends.postgresql", "NAME": database}
    settings.configure(DATABASES={"default": backend}, INSTALLED_APPS=["django.contrib.postgres"])
    django.setup()

    class FlashHnswIndex(HnswIndex):
        suffix = "flash_hnsw"

    index = FlashHnswIndex(name="nearest", fields=["embedding"], opclasses=["vector_cosine_ops"])

    class Migration(migrations.Migration):
        operations = (
            VectorExtension(),
            CreateExtension("flash_am_pgvector"),
            migrations.CreateModel(
                "Item",
                [
                    ("id", models.BigIntegerField(primary_key=True)),
                    ("embedding", VectorField(dimensions=8)),
                ],
            ),
            migrations.AddIndex("Item", index),
        )

    with django_connection.schema_editor() as editor:
        state = Migration("initial", "shop").apply(ProjectState(), editor)
    Item = state.apps.get_model("shop", "Item")

    def nearest(query):
        return [item.id for item in Item.objects.order_by(CosineDistance("embedding", query))[:10]]

    Item.objects.bulk_create(Item(id=id, embedding=row) for id, row in enumerate(embeddings))
    analyse(database)
    assert_nearest([nearest(query) for query in queries])
    django_connection.close()
    assert_index_served_every_query(database)


def assert_store_finds_nearest(store, embedder):
    questions = [f"question {number}" for number in range(len(queries))]
    answers = [store.similarity_search(question, k=10) for question in questions]
    assert_nearest(
        [[texts.index(document.page_content) for document in answer] for answer in answers],
        np.array(embedder.embed_documents(texts)),
        np.array(embedder.embed_documents(questions)),
    )


def test_langchain_pgvectorstore(pgvector_database):
    url = f"postgresql+asyncpg:///{pgvector_database}"
    embedder = DeterministicFakeEmbedding(size=8)

    engine = PGEngine.from_connection_string(url)
    engine.init_vectorstore_table("documents", vector_size=8)
    store = PGVectorStore.create_sync(engine, embedder, "documents")
    store.add_texts(texts)
    store.apply_vector_index(HNSWIndex(index_type="flash_hnsw", extension_name="flash_am_pgvector"))

    assert_store_finds_nearest(store, embedder)
    asyncio.run(engine.close())
    assert_index_served_every_query(pgvector_database)


def test_langchain_pgvector(pgvector_database):
    engine = sqlalchemy.create_engine(f"postgresql+psycopg:///{pgvector_database}")
    embedder = DeterministicFakeEmbedding(size=8)

    store = PGVector(embedder, connection=engine, embedding_length=8)
    store.add_texts(texts)
    with engine.begin() as conn:
        conn.exec_driver_sql(
            "CREATE INDEX ON langchain_pg_embedding USING flash_hnsw (embedding vector_cosine_ops)"
        )

    analyse(pgvector_database)
    assert_store_finds_nearest(store, embedder)
    engine.dispose()
    assert_index_served_every_query(pgvector_database)
