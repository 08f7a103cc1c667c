"""Transformer sentence embeddings: all-MiniLM-L6-v2 over dictionary sentences."""

from collections import defaultdict

import numpy as np
import onnxruntime
from tokenizers import Tokenizer

from bench.arrays import Vectors, normalised
from bench.datasets import dictionary
from bench.datasets.tokens import model_file
from bench.progress import Heartbeat, say

MODEL = "Xenova/all-MiniLM-L6-v2"
SENTENCES = 201_000
DIMENSIONS = 384
MOST_TOKENS = 32
BATCH = 64


def embed(sentences: list[str]) -> Vectors:
    """Mean-pooled unit vectors, in the order of `sentences`."""
    tokenizer = Tokenizer.from_file(model_file(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(MOST_TOKENS)
    model = onnxruntime.InferenceSession(model_file(MODEL, "onnx/model_quantized.onnx"))
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(sentences)]

    # Batches of one length need no padding, which would waste half the work.
    by_length = defaultdict(list)
    for row, sentence in enumerate(tokens):
        by_length[len(sentence)].append(row)

    vectors = np.empty((len(sentences), DIMENSIONS), np.float32)
    done, heartbeat = 0, Heartbeat()
    for rows in by_length.values():
        for start in range(0, len(rows), BATCH):
            batch = rows[start : start + BATCH]
            ids = np.array([tokens[row] for row in batch], np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
            done += len(batch)
            if heartbeat.due():
                say(f"  embedded {done:,} of {len(sentences):,} sentences")
    return normalised(vectors)


def vectors() -> Vectors:
    sentences = dictionary.sentences(fewest_words=6, most_words=16)
    chosen = np.random.default_rng(0).permutation(len(sentences))[:SENTENCES]
    return embed([sentences[index] for index in chosen])
