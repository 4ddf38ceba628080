"""The objects that the user has kept, as one label image beside the mask."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ..._core.arrays import Ints, Shape
from ..._core.image import ImageData
from ..._core.label_colours import colours_of
from ..._io import filenames
from ..._io.write import encode_labels, write


def kept_for(base: Path, shape: Shape) -> Ints:
    if not (path := filenames.output(base, "kept")).exists():
        return np.zeros(shape, np.int32)
    with Image.open(path) as image:
        labels = np.array(image).astype(np.int32)
    if labels.shape != shape:
        raise ValueError(f"{path} does not fit the image; move it away")
    return labels


def keep(base: Path, mask_file: bytes, image: ImageData) -> Ints:
    """Add a mask, given as .npy, under the next label. Return that label alone, as an image."""
    labels = kept_for(base, image.shape)
    added: Ints = (np.load(io.BytesIO(mask_file)) & (labels == 0)) * (labels.max() + 1)
    if not added.any():
        raise ValueError("there is no new object to keep")
    colours = colours_of(range(1, added.max() + 1))
    write(
        filenames.output(base, "kept"),
        encode_labels(labels + added, ".png", image.metadata, colours),
    )
    return added
