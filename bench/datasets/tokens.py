"""The token embeddings of language models, whose lengths differ several times over."""

import json

import numpy as np
from huggingface_hub import hf_hub_download

from bench.arrays import Vectors
from bench.errors import BenchError

# The model on Hugging Face, and its tensor with a row for each token.
MODELS = {
    "gpt2": ("openai-community/gpt2", "wte.weight"),
    "bert": ("google-bert/bert-base-uncased", "bert.embeddings.word_embeddings.weight"),
    "t5": ("google-t5/t5-small", "shared.weight"),
    "whisper": ("openai/whisper-base", "model.decoder.embed_tokens.weight"),
}


def model_file(model: str, name: str) -> str:
    try:
        return hf_hub_download(model, name)
    except OSError as error:
        raise BenchError(f"could not get {name} of {model} from Hugging Face: {error}") from error


def read_tensor(model: str, tensor: str) -> Vectors:
    # The file holds the length of a JSON header, the header, and then the tensors.
    with open(model_file(model, "model.safetensors"), "rb") as file:
        entry = json.loads(file.read(int.from_bytes(file.read(8), "little"))).get(tensor)
        if entry is None or entry["dtype"] != "F32":
            raise BenchError(f"{model} has no tensor {tensor} of 32-bit floats")
        rows, dimensions = entry["shape"]
        values = np.fromfile(file, "<f4", rows * dimensions, offset=entry["data_offsets"][0])
    return values.reshape(rows, dimensions)


def vectors(name: str) -> Vectors:
    return read_tensor(*MODELS[name])
