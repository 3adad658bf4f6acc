"""Converting a Whisper model from Hugging Face's layout to CTranslate2's, with 8-bit weights.

CTranslate2 has a converter, but it loads the model with PyTorch and transformers, which take gigabytes to install.
faster-whisper only takes models that are already converted, and users may name any, such as ``openai/whisper-base``.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from ctranslate2.specs import WhisperSpec
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from ..arrays import Array

_SECONDS_PER_TIMESTAMP = 0.02


def converted(folder: Path) -> WhisperSpec:
    """The model in a `folder` of Hugging Face's layout, ready to be saved for CTranslate2.

    Raises:
        Exception: A file is missing or damaged. Each library has its own errors, and some raise a plain `Exception`.
    """
    config: dict[str, Any] = {}
    for file in (folder / "config.json", *folder.glob("generation_config.json")):  # The second is optional.
        config |= json.loads(file.read_bytes())
    spec = WhisperSpec(
        config["encoder_layers"],
        config["encoder_attention_heads"],
        config["decoder_layers"],
        config["decoder_attention_heads"],
    )
    weights = {
        name.removeprefix("model."): array.astype(np.float32, copy=False)
        for file in folder.glob("model*.safetensors")
        for name, array in load_file(file).items()
    }
    _set_weights(spec, weights)

    # Whisper's vocabulary ends with the timestamps, which older tokenizers lack.
    tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
    first_timestamp = tokenizer.get_vocab()["<|notimestamps|>"] + 1
    vocabulary = [tokenizer.id_to_token(number) for number in range(first_timestamp)]
    vocabulary += [f"<|{step * _SECONDS_PER_TIMESTAMP:.2f}|>" for step in range(config["vocab_size"] - first_timestamp)]
    spec.register_vocabulary(vocabulary)

    spec.config.suppress_ids = config.get("suppress_tokens") or []
    spec.config.suppress_ids_begin = config.get("begin_suppress_tokens") or []
    first_language = vocabulary.index("<|startoftranscript|>") + 1
    spec.config.lang_ids = list(range(first_language, vocabulary.index("<|translate|>")))
    spec.validate()
    spec.optimize(quantization="int8")
    return spec


def _set_weights(spec: WhisperSpec, weights: dict[str, Array]) -> None:
    """Give each layer of a `spec` its `weights`, which have Hugging Face's names. They are removed, to save memory."""

    def set_norm(norm: Any, name: str) -> None:
        norm.gamma = weights.pop(f"{name}.weight")
        norm.beta = weights.pop(f"{name}.bias")

    def set_linear(linear: Any, *names: str) -> None:
        """Stack the layers of these `names` into one. The keys' projection has no bias, and gets zeros."""
        matrices = [weights.pop(f"{name}.weight") for name in names]
        zeros = np.zeros(len(matrices[0]), np.float32)
        linear.weight = np.concatenate(matrices)
        linear.bias = np.concatenate([weights.pop(f"{name}.bias", zeros) for name in names])

    def set_attention(attention: Any, name: str, *groups: str) -> None:
        """Each of the `groups` names projections (query, key, value) that CTranslate2 computes as one."""
        set_norm(attention.layer_norm, f"{name}_layer_norm")
        for linear, group in zip(attention.linear, groups, strict=False):
            set_linear(linear, *(f"{name}.{projection}_proj" for projection in group))
        set_linear(attention.linear[-1], f"{name}.out_proj")

    set_linear(spec.encoder.conv1, "encoder.conv1")
    set_linear(spec.encoder.conv2, "encoder.conv2")
    # Whisper ties its output projection to its embeddings.
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = weights.pop("decoder.embed_tokens.weight")
    for side, stack in (("encoder", spec.encoder), ("decoder", spec.decoder)):
        stack.position_encodings.encodings = weights.pop(f"{side}.embed_positions.weight")
        set_norm(stack.layer_norm, f"{side}.layer_norm")
        for number, layer in enumerate(stack.layer):
            name = f"{side}.layers.{number}"
            set_attention(layer.self_attention, f"{name}.self_attn", "qkv")
            if side == "decoder":
                set_attention(layer.attention, f"{name}.encoder_attn", "q", "kv")
            set_norm(layer.ffn.layer_norm, f"{name}.final_layer_norm")
            set_linear(layer.ffn.linear_0, f"{name}.fc1")
            set_linear(layer.ffn.linear_1, f"{name}.fc2")
