"""The refiner's real examples: duts-train, with the head's own logits and so its real errors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps
from tqdm import tqdm

from segkit._core.arrays import whole
from segkit._core.prompt import Prompt
from segkit._models.dino.embedding import CropEmbedding
from segkit._models.dino.weights import load
from segkit._models.registry import MODELS


class Photograph(NamedTuple):
    image: Image.Image
    truth: Image.Image
    # The head's logits with no prompt. Running it is slow, so only one in three has them.
    logits: Image.Image | None


def all_photographs(folder: Path, cache: Path) -> list[Photograph]:
    cache.mkdir(parents=True, exist_ok=True)
    photographs = []
    for number, path in enumerate(tqdm(sorted((folder / "images").iterdir()), mininterval=30)):
        # Mirrored, because the head was trained on these photographs as they are.
        image = ImageOps.mirror(Image.open(path).convert("RGB"))
        truth = ImageOps.mirror(Image.open(folder / "truth" / f"{path.stem}.png").convert("L"))
        logits = None
        if number % 3 == 0:
            if not (saved := cache / f"{path.stem}.npy").exists():
                np.save(saved, _logits(image).astype(np.float16))
            logits = Image.fromarray(np.load(saved).astype(np.float32))
        photographs.append(Photograph(image, truth, logits))
    return photographs


def _logits(image: Image.Image) -> np.ndarray:
    shape = image.height, image.width
    embedding = CropEmbedding(image, whole(shape), *load(MODELS["dino"].checkpoint))
    return embedding.logits(Prompt(None, None, None, np.zeros(shape, np.uint8)))
