"""Millions of distinct passages of Debian's text, each a row of a model's token numbers."""

import re
from itertools import islice
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bench.datasets import debian_text
from bench.progress import say

Tokens: TypeAlias = NDArray[np.uint16]

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
EMBEDDINGS = "embeddings.word_embeddings.weight"
PASSAGE_TOKENS = 10
# No two passages have so long a run of tokens in common.
SHARED_RUN = 7
_ROW_BITS = 25
# Its vocabulary has little use for other scripts.
_LATIN_WORD = re.compile("[a-zÀ-ÖØ-öø-ž]{2,24}")
_PUNCTUATION = re.compile("[\xa0-\xbf\u2000-\u206f]")
_WORDS_AT_ONCE = 1000


class Tokeniser:
    """Divides each distinct word once, which is many times faster than dividing the text."""

    def __init__(self) -> None:
        from tokenizers import Tokenizer

        from bench.datasets.tokens import model_file

        self._tokenizer = Tokenizer.from_file(model_file(MODEL, "tokenizer.json"))
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._known: dict[bytes, bytes] = {}

    def _learn(self, words: list[bytes]) -> None:
        decoded = (_PUNCTUATION.sub("", word.decode(errors="replace")) for word in words)
        text = "".join(f"{word} . " if _LATIN_WORD.fullmatch(word) else ". " for word in decoded)
        ids = np.array(self._tokenizer.encode(text, add_special_tokens=False).ids, np.uint16)
        start, packed = 0, ids.tobytes()
        ends = 2 * np.flatnonzero(ids == self._tokenizer.token_to_id("."))
        for word, end in zip(words, ends.tolist(), strict=True):
            self._known[word], start = packed[start:end], end + 2

    def tokens(self, words: list[bytes]) -> Tokens:
        new = iter(set(words).difference(self._known))
        while some := list(islice(new, _WORDS_AT_ONCE)):
            self._learn(some)
        return np.frombuffer(b"".join(map(self._known.__getitem__, words)), np.uint16)


def _repeats(runs: list[Tokens]) -> NDArray[np.bool_]:
    """Whether each row has a run that an earlier row has too. Each array holds one run a row."""
    rows = len(runs[0])
    assert rows <= 1 << _ROW_BITS
    # A run's hash goes above its row's number, so that one sort finds the first row of each.
    keys = np.zeros((len(runs), rows), np.uint64)
    for key, run in zip(keys, runs, strict=True):
        for tokens in np.ascontiguousarray(run.T):
            key += tokens
            key *= np.uint64(0x9E3779B97F4A7C15)
        key >>= np.uint64(_ROW_BITS)
        key <<= np.uint64(_ROW_BITS)
        key |= np.arange(rows, dtype=np.uint64)
    ordered = keys.ravel()
    ordered.sort()
    difference = ordered[1:] ^ ordered[:-1]
    later = ordered[1:][(difference > 0) & (difference < 1 << _ROW_BITS)]
    repeats = np.zeros(rows, np.bool_)
    repeats[later & np.uint64((1 << _ROW_BITS) - 1)] = True
    return repeats


def cut(text: Tokens) -> Tokens:
    """Passages that do not overlap, in random order, without copies and near copies."""
    passages = text[: len(text) // PASSAGE_TOKENS * PASSAGE_TOKENS].reshape(-1, PASSAGE_TOKENS)
    starts = range(PASSAGE_TOKENS - SHARED_RUN + 1)
    passages = passages[~_repeats([passages[:, at : at + SHARED_RUN] for at in starts])]
    # The same tokens in another order would give the same vector.
    passages = passages[~_repeats([np.sort(passages, axis=1)])]
    return passages[np.random.default_rng(0).permutation(len(passages))]


def prepare() -> Tokens:
    tokeniser, texts = Tokeniser(), []
    for number, package in enumerate(debian_text.PACKAGES, 1):
        say(f"  reading {package}, {number} of {len(debian_text.PACKAGES)}")
        texts.append(tokeniser.tokens(debian_text.words(package)))
    return cut(np.concatenate(texts))
