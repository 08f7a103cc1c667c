"""A small application on each framework, as its own manual has it.

Making one is its start-up, which a restart repeats. With `standalone` the database has flash_am's
own type and no pgvector. A row has a number, an embedding and the metadata field "topic".
"""

import asyncio
import os
import uuid

import psycopg
import sqlalchemy
import vecs
from haystack import Document
from haystack.utils import Secret
from haystack_integrations.components.retrievers.pgvector import PgvectorEmbeddingRetriever
from haystack_integrations.document_stores.pgvector import PgvectorDocumentStore
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_postgres import PGEngine, PGVector, PGVectorStore
from langchain_postgres.v2.indexes import HNSWIndex
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery
from llama_index.vector_stores.postgres import PGVectorStore as LlamaVectorStore

DIMENSIONS = 16
K = 10


def execute(database, statement):
    with psycopg.connect(dbname=database) as connection:
        connection.execute(statement)


class LlamaIndex:
    table = "data_chunks"
    migration = r"SELECT flash_hnsw_migration('data_chunks_embedding_idx') \gexec"

    def __init__(self, database, standalone=False):
        hnsw = {"hnsw_m": 16, "hnsw_ef_construction": 64, "hnsw_ef_search": 40}
        options = {"hnsw_kwargs": hnsw}
        if standalone:
            options = {"hnsw_kwargs": None, "indexed_metadata_keys": {("topic", "text")}}
        self.store = LlamaVectorStore(
            connection_string=f"postgresql+psycopg2:///{database}",
            async_connection_string=f"postgresql+asyncpg:///{database}",
            table_name="chunks",
            embed_dim=DIMENSIONS,
            **options,
        )

    def add(self, rows):
        self.store.add(
            [
                TextNode(text=str(number), embedding=embedding, metadata={"topic": topic})
                for number, embedding, topic in rows
            ]
        )

    def create_index(self):
        """Start-up has done it."""

    def search(self, embedding, topic):
        filters = topic and MetadataFilters(filters=[MetadataFilter(key="topic", value=topic)])
        query = VectorStoreQuery(query_embedding=embedding, similarity_top_k=K, filters=filters)
        return [int(node.text) for node in self.store.query(query).nodes]

    def stop(self):
        asyncio.run(self.store.close())


class Haystack:
    table = "haystack_documents"
    migration = r"SELECT flash_hnsw_migration('haystack_hnsw_index') \gexec"

    def __init__(self, database, standalone=False):
        os.environ["PG_CONN_STR"] = f"dbname={database}"
        self.store = PgvectorDocumentStore(
            connection_string=Secret.from_env_var("PG_CONN_STR"),
            embedding_dimension=DIMENSIONS,
            create_extension=not standalone,
            search_strategy="exact_nearest_neighbor" if standalone else "hnsw",
            hnsw_ef_search=100,
        )
        self.retriever = PgvectorEmbeddingRetriever(document_store=self.store, top_k=K)

    def add(self, rows):
        self.store.write_documents(
            [
                Document(content=str(number), embedding=embedding, meta={"topic": topic})
                for number, embedding, topic in rows
            ]
        )

    def create_index(self):
        """Start-up has done it."""

    def search(self, embedding, topic):
        filters = topic and {"field": "meta.topic", "operator": "==", "value": topic}
        found = self.retriever.run(query_embedding=embedding, filters=filters)
        return [int(document.content) for document in found["documents"]]

    def stop(self):
        self.store.close()


class Vecs:
    table = "vecs.docs"
    migration = r"""
        SELECT flash_hnsw_migration(format('vecs.%I', indexname)) FROM pg_indexes
        WHERE schemaname = 'vecs' AND tablename = 'docs' AND indexname LIKE 'ix_vector%' \gexec"""

    def __init__(self, database, standalone=False):
        self.client = vecs.create_client(f"postgresql+psycopg2:///{database}")
        self.docs = self.client.get_or_create_collection("docs", dimension=DIMENSIONS)

    def add(self, rows):
        self.docs.upsert((str(number), vector, {"topic": topic}) for number, vector, topic in rows)

    def create_index(self):
        self.docs.create_index(method=vecs.IndexMethod.hnsw)

    def search(self, embedding, topic):
        assert self.docs.is_indexed_for_measure(vecs.IndexMeasure.cosine_distance)
        filters = topic and {"topic": {"$eq": topic}}
        return [int(name) for name in self.docs.query(embedding, limit=K, filters=filters)]

    def stop(self):
        self.client.disconnect()


class LangChain:
    """What its two stores have in common."""

    embedder = DeterministicFakeEmbedding(size=DIMENSIONS)

    def add(self, rows):
        numbers, embeddings, topics = zip(*rows, strict=True)
        self.add_embeddings(
            texts=[str(number) for number in numbers],
            embeddings=list(embeddings),
            metadatas=[{"topic": topic} for topic in topics],
            ids=[str(uuid.UUID(int=number)) for number in numbers],
        )

    def search(self, embedding, topic):
        condition = topic and {"topic": {"$eq": topic}}
        found = self.store.similarity_search_by_vector(embedding, k=K, filter=condition)
        return [int(document.page_content) for document in found]


class LangChainPGVector(LangChain):
    table = "langchain_pg_embedding"
    migration = r"SELECT flash_hnsw_migration('langchain_pg_embedding_embedding_idx') \gexec"

    def __init__(self, database, standalone=False):
        self.database = database
        self.engine = sqlalchemy.create_engine(f"postgresql+psycopg:///{database}")
        self.store = PGVector(
            self.embedder,
            connection=self.engine,
            embedding_length=DIMENSIONS,
            create_extension=not standalone,
        )
        self.add_embeddings = self.store.add_embeddings

    def create_index(self):
        """The class has no call for it."""
        execute(
            self.database, f"CREATE INDEX ON {self.table} USING hnsw (embedding vector_cosine_ops)"
        )

    def stop(self):
        self.engine.dispose()


class LangChainPGVectorStore(LangChain):
    table = "documents"
    migration = r"SELECT flash_hnsw_migration('documentslangchainvectorindex') \gexec"

    def __init__(self, database, standalone=False):
        self.engine = PGEngine.from_connection_string(f"postgresql+asyncpg:///{database}")
        with psycopg.connect(dbname=database) as connection:
            is_new = connection.execute("SELECT to_regclass('documents') IS NULL").fetchone()[0]
        if is_new and standalone:
            execute(
                database,
                """CREATE TABLE documents (langchain_id uuid PRIMARY KEY, content text NOT NULL,
                    embedding vector(16) NOT NULL, langchain_metadata json)""",
            )
        elif is_new:
            self.engine.init_vectorstore_table("documents", vector_size=DIMENSIONS)
        self.store = PGVectorStore.create_sync(self.engine, self.embedder, "documents")
        self.add_embeddings = self.store.add_embeddings

    def create_index(self):
        self.store.apply_vector_index(HNSWIndex())

    def stop(self):
        asyncio.run(self.engine.close())
