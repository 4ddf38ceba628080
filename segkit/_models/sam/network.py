"""Segment Anything through transformers, at a smaller size. This file alone imports torch."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..._core import memory
from ..._core.arrays import Array, Floats, Mask, Shape
from ..._core.errors import needing
from . import tuning

with needing("sam"):
    import torch
    from torch.nn import functional
    from transformers import AutoConfig, SamModel
    from transformers.utils import logging

# ImageNet's, on which SAM's encoder was first trained.
_MEAN, _DEVIATION = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)
_LOADING = threading.Lock()


class Network:
    """A checkpoint, on a GPU if torch has one."""

    def __init__(self, model: Any) -> None:
        device = "cuda" if torch.cuda.is_available() else "cpu"
        self._model = model.to(device, torch.float32).eval().requires_grad_(False)

    def embed(self, image: Array) -> "Embedding":
        """Embed 8-bit RGB whose sides are multiples of the encoder's patch."""
        return Embedding(self._model, self._encode(image))

    def _encode(self, image: Array) -> Any:
        """Run the encoder layer by layer, as its own `forward` insists on 1024 pixels."""
        encoder = self._model.vision_encoder
        pixels = torch.from_numpy(((image - _MEAN) / _DEVIATION).astype(np.float32))
        pixels = pixels.to(self._model.device).permute(2, 0, 1)[None]
        tokens = encoder.patch_embed.projection(pixels)
        if encoder.pos_embed is not None:
            places = encoder.pos_embed.permute(0, 3, 1, 2)
            tokens += functional.interpolate(places, tokens.shape[2:], mode="bicubic")
        tokens = tokens.permute(0, 2, 3, 1).contiguous()
        for layer in encoder.layers:
            tokens = layer(tokens)
        return encoder.neck(tokens)


class Embedding:
    """What SAM saw in a picture. Places are (row, column), as shares of its height and width."""

    def __init__(self, model: Any, tokens: Any) -> None:
        self._model, self._tokens = model, tokens
        down, across = ((torch.arange(n).to(tokens) + 0.5) / n for n in tokens.shape[2:])
        grid = torch.stack(torch.meshgrid(across, down, indexing="xy"), dim=-1)
        self._places = model.shared_image_embedding(grid).permute(2, 0, 1)[None]
        self.mask_shape: Shape = (4 * len(down), 4 * len(across))

    def decode(
        self, points: Floats, is_object: Mask, box: Floats | None, earlier: Floats | None
    ) -> list[tuple[Floats, float]]:
        """Answer points, two corners and the logits of an earlier answer.

        There are four masks, each as logits with the IoU that SAM expects of it: one for a clear
        prompt, and three readings of an ambiguous one.
        """
        prompts, decoder = self._model.prompt_encoder, self._model.mask_decoder
        sparse, _ = prompts(
            self._coordinates(points)[None, None] if len(points) else None,
            self._tensor(is_object).int()[None, None] if len(points) else None,
            None if box is None else self._coordinates(box).reshape(1, 1, 4),
            None,
        )
        if earlier is None:
            dense = prompts.no_mask_embed.weight.reshape(1, -1, 1, 1)
        else:
            dense = prompts.mask_embed(self._tensor(earlier)[None, None])
        masks: list[tuple[Floats, float]] = []
        for several in (False, True):
            logits, scores = decoder(self._tokens, self._places, sparse, dense, several)
            masks += zip(logits[0, 0].cpu().numpy(), scores[0, 0].tolist(), strict=True)
        return masks

    def _coordinates(self, places: Floats) -> Any:
        """SAM takes (x, y) in the pixels of its own size, and adds a half."""
        side = self._model.config.prompt_encoder_config.image_size
        return self._tensor(places[:, ::-1] * side - 0.5)

    def _tensor(self, values: Array) -> Any:
        return torch.tensor(values).to(self._tokens)


def load(checkpoint: str) -> Network:
    """Load a checkpoint from a folder or from the Hugging Face hub, once in each process."""
    with _LOADING:
        return _load(checkpoint)


@cache
def _load(checkpoint: str) -> Network:
    memory.require(tuning.MEMORY, "SAM", 'use model="colour", or fewer --jobs')
    try:
        try:
            # Once it is here, there is no need to wait for the hub.
            with _no_progress_bars():
                return Network(_from_pretrained(checkpoint, local_files_only=True))
        except OSError:
            return Network(_from_pretrained(checkpoint, local_files_only=False))
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        fix = (
            "the folder must hold a SAM's config.json and model.safetensors"
            if os.path.isdir(checkpoint)
            else "check the name and the connection to huggingface.co, or download it elsewhere "
            "and give its folder as checkpoint (--checkpoint)"
        )
        raise OSError(
            f"cannot load the checkpoint {checkpoint}; {fix}. The cause: {cause}"
        ) from error


@contextmanager
def _no_progress_bars() -> Iterator[None]:
    were_shown = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if were_shown:
            logging.enable_progress_bar()


def _from_pretrained(checkpoint: str, local_files_only: bool) -> Any:
    config = AutoConfig.from_pretrained(
        checkpoint, local_files_only=local_files_only, trust_remote_code=False
    )
    if config.model_type != "sam":
        raise ValueError(f"it is a model of the type {config.model_type}, not sam")
    model, report = SamModel.from_pretrained(
        checkpoint,
        use_safetensors=True,
        local_files_only=local_files_only,
        output_loading_info=True,
    )
    if report["missing_keys"]:
        raise ValueError(f"{len(report['missing_keys'])} of its weights are missing")
    return model
