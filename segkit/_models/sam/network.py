"""Run SAM and SAM 2 through transformers at a reduced size. No other module imports torch."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import memory
from ..._core.arrays import Array, Floats, Mask, Shape
from ..._core.errors import requires_extra
from . import params
from .files import IMAGENET, Scaling, files_of

with requires_extra("sam"):
    import torch
    from torch.nn import functional
    from transformers import Sam2Model, SamModel
    from transformers.utils import is_torch_available, logging

    if not is_torch_available():
        raise ImportError("transformers needs a newer torch; run: pip install --upgrade torch")

_LOADING = threading.Lock()


class SamNetwork:
    """A checkpoint, on a GPU if torch has one."""

    def __init__(self, model: Any, scaling: Scaling = IMAGENET) -> None:
        self._scaling = scaling
        device = "cuda" if torch.cuda.is_available() else "cpu"
        self._model = model.to(device, torch.float32).eval().requires_grad_(False)

    def embed(self, image: Array) -> "Embedding":
        """Embed 8-bit RGB whose sides are multiples of the encoder's patch."""
        pixels = ((image - self._scaling.mean) / self._scaling.deviation).astype(np.float32)
        batch = torch.from_numpy(pixels).to(self._model.device).permute(2, 0, 1)[None]
        with _in_full_precision(self._model):
            if isinstance(self._model, Sam2Model):
                return Embedding(self._model, *self._encode_pyramid(batch))
            return Embedding(self._model, self._encode(batch))

    def _encode_pyramid(self, pixels: Any) -> tuple[Any, Any, Any]:
        """Return SAM 2's tokens, and its detail at two and four times their resolution."""
        encoder, decoder = self._model.vision_encoder, self._model.mask_decoder
        fine, middle, tokens = encoder(pixels).fpn_hidden_states
        tokens = tokens + self._model.no_memory_embedding.reshape(1, -1, 1, 1)
        return tokens, decoder.conv_s1(middle), decoder.conv_s0(fine)

    def _encode(self, pixels: Any) -> Any:
        """Run SAM's encoder layer by layer, because its own `forward` requires 1024 pixels."""
        encoder = self._model.vision_encoder
        tokens = encoder.patch_embed.projection(pixels)
        if encoder.pos_embed is not None:
            positions = encoder.pos_embed.permute(0, 3, 1, 2)
            tokens += functional.interpolate(positions, tokens.shape[2:], mode="bicubic")
        tokens = tokens.permute(0, 2, 3, 1).contiguous()
        for layer in encoder.layers:
            tokens = layer(tokens)
        return encoder.neck(tokens)


class Embedding:
    """SAM's embedding of an image. Points are (row, column), as fractions of the image's sides."""

    def __init__(self, model: Any, tokens: Any, middle: Any = 0, fine: Any = 0) -> None:
        self._model, self._tokens, self._middle, self._fine = model, tokens, middle, fine
        down, across = ((torch.arange(n).to(tokens) + 0.5) / n for n in tokens.shape[2:])
        grid = torch.stack(torch.meshgrid(across, down, indexing="xy"), dim=-1)
        self._positions = model.shared_image_embedding(grid).permute(2, 0, 1)[None]
        self.mask_shape: Shape = (4 * len(down), 4 * len(across))

    def decode(
        self, points: Floats, is_object: Mask, box: Floats | None, previous: Floats | None
    ) -> list[tuple[Floats, float]]:
        """Predict masks from points, a box's two corners, and the logits of a previous mask.

        Return four masks, each as logits with SAM's predicted IoU. The first is for an unambiguous
        prompt, and the other three are alternatives for an ambiguous one.
        """
        with _in_full_precision(self._model):
            logits, scores = self._masks(*self._prompts(points, is_object, box, previous))
        return list(zip(logits.cpu().numpy(), scores.tolist(), strict=True))

    def _prompts(
        self, points: Floats, is_object: Mask, box: Floats | None, previous: Floats | None
    ) -> tuple[Any, Any]:
        prompts = self._model.prompt_encoder
        sparse, _ = prompts(
            self._coordinates(points)[None, None] if len(points) else None,
            self._tensor(is_object).int()[None, None] if len(points) else None,
            None if box is None else self._coordinates(box).reshape(1, 1, 4),
            None,
        )
        if previous is None:
            return sparse, prompts.no_mask_embed.weight.reshape(1, -1, 1, 1)
        return sparse, prompts.mask_embed(self._tensor(previous)[None, None])

    def _masks(self, sparse: Any, dense: Any) -> tuple[Any, Any]:
        """Run the decoder in steps. Its `forward` computes four masks, but returns only some."""
        decoder = self._model.mask_decoder
        output_tokens = [decoder.iou_token, decoder.mask_tokens]
        is_sam2 = isinstance(self._model, Sam2Model)
        output_tokens = [decoder.obj_score_token, *output_tokens] if is_sam2 else output_tokens
        queries = torch.cat([*(token.weight for token in output_tokens), sparse[0, 0]])[None, None]
        outputs, image = decoder.transformer(queries, self._tokens + dense, self._positions, None)
        score, *outputs = outputs[0, 0, int(is_sam2) :]

        image = decoder.upscale_conv1(image.transpose(2, 3).reshape(self._tokens.shape))
        image = decoder.activation(decoder.upscale_layer_norm(image + self._middle))
        image = decoder.activation(decoder.upscale_conv2(image) + self._fine)
        pairs = zip(decoder.output_hypernetworks_mlps, outputs, strict=False)
        weights = torch.stack([mlp(output) for mlp, output in pairs])
        return torch.tensordot(weights, image[0], 1), decoder.iou_prediction_head(score)

    def _coordinates(self, positions: Floats) -> Any:
        """Convert to (x, y) in pixels of SAM's own input size. SAM then adds half a pixel."""
        side = self._model.config.prompt_encoder_config.image_size
        return self._tensor(positions[:, ::-1] * side - 0.5)

    def _tensor(self, values: Array) -> Any:
        return torch.tensor(values).to(self._tokens)


def _in_full_precision(model: Any) -> Any:
    """Disable any autocast that the caller has enabled."""
    return torch.autocast(model.device.type, enabled=False)


def load(checkpoint: str, name: str) -> SamNetwork:
    """Load a checkpoint from a folder or from the Hugging Face hub, once in each process."""
    with _LOADING:
        return _load(checkpoint, name)


@cache
def _load(checkpoint: str, name: str) -> SamNetwork:
    folder, size, scaling = files_of(checkpoint, name)
    advice = 'use a smaller checkpoint, model="dino", or fewer --jobs'
    memory.require(params.MEMORY + 2 * max(size - params.BASE_SIZE, 0), "SAM", advice)
    try:
        with _quietly():
            model = _from_folder(folder, Sam2Model if name == "sam2" else SamModel)
            return SamNetwork(model, scaling)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, MemoryError) or re.search("allocat|out of memory", cause, re.I):
            raise MemoryError(f"the checkpoint {checkpoint} does not fit; {advice}") from error
        raise OSError(
            f"cannot load the checkpoint {checkpoint}; its folder must hold a SAM's config.json "
            f"and model.safetensors. The cause: {cause}"
        ) from error


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the progress bars, and the report that SAM 2's weights for video go unused."""
    were_shown, verbosity = logging.is_progress_bar_enabled(), logging.get_verbosity()
    logging.disable_progress_bar()
    logging.set_verbosity(logging.ERROR)
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if were_shown:
            logging.enable_progress_bar()


def _from_folder(folder: Path, kind: Any) -> Any:
    """Load from a folder only. For a hub name, transformers may call a conversion service."""
    model, report = kind.from_pretrained(
        folder, use_safetensors=True, local_files_only=True, output_loading_info=True
    )
    if report["missing_keys"]:
        raise ValueError(f"{len(report['missing_keys'])} of its weights are missing")
    return model
