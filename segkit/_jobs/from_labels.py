"""The job `from_labels`: take finished labels as they are."""

import os
from pathlib import Path
from typing import Unpack

import numpy as np

from .._core import arrays
from .._core.arrays import Array
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.lazy import in_memory
from .._core.warn import warn
from .._io.annotations.box_rows import BoxFile
from .._io.annotations.boxes import as_instances, header_of
from .._io.annotations.files import is_annotation, read_for_image
from .._io.decoded import Decoded
from .._io.inputs import ImageInput, ReadOptions, Source, load_image
from .._io.prompts import soft_edges
from .._io.prompts.load import open_labels
from .._io.prompts.masks import read_labels
from .._results.labelled import Labelled


@expand_signature
def from_labels(
    image: ImageInput, labels: Source | BoxFile, **options: Unpack[ReadOptions]
) -> Labelled:
    """Measure, export or cut out labels that are finished. No pixel of them is changed.

    Parameters
    ----------
    image : array_like, PIL image or file
        As for `segment`.
    labels : array_like, PIL image or file
        A mask, or a label image with 0 for background. Or the path of an annotation file: COCO or
        labelme (.json), Pascal VOC (.xml), YOLO (.txt), GeoJSON or ImageJ ROIs (.zip, .roi). Its
        objects may overlap, and keep their ids, classes, scores and attributes. If the image is a
        path, the file may cover many images, or be a folder with a file for each.
    **options : optional
        The options for reading the image, as for `segment`.

    Returns
    -------
    result : Labelled
        The labels with their image. It has no certificate.

    Raises
    ------
    ValueError, TypeError, OSError
        If an input is malformed or cannot be opened, or the labels do not fit the image.

    Warns
    -----
    UserWarning
        If an annotation is invalid and so is left out, or has only a box, which is then filled.
        If a label image looks like a mask with a soft edge.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> result = segkit.from_labels(data.coins(), data.coins() > 150)
    >>> bool((result.mask == (data.coins() > 150)).all())
    True
    >>> result.save_cutout("coins.png")
    """
    reading = check_options(ReadOptions, options)
    loaded = load_image(image, **reading)
    name = loaded.metadata.name
    if isinstance(labels, str | os.PathLike) and is_annotation(Path(labels), [Path(name or "")]):
        labels = read_for_image(Path(labels), name, is_required=True)
    if isinstance(labels, BoxFile):
        drawn, instances = as_instances(labels, loaded)
        return Labelled(arrays.frozen(drawn), loaded, False, tuple(instances), header_of(labels))
    given = _read_label_image(loaded, labels, reading)
    is_mask = given.dtype == bool or bool(np.isin(given, (0, 255)).all())
    whole = arrays.whole_labels(
        given > 0 if is_mask else given, loaded.shape, "labels", "the image"
    )
    return Labelled(whole, loaded, is_mask)


def _read_label_image(image: ImageData, source: Source, reading: ReadOptions) -> Array:
    """Numbers are never changed. Only a JPEG, colours and transparency have to be interpreted."""
    opened = open_labels(image, source, reading)
    if not isinstance(opened, Decoded):
        opened = Decoded(arrays.numeric(in_memory(opened), "labels"), "auto")
    values = opened.array
    has_channels = values.shape[:-1] == image.shape
    if opened.is_jpeg:
        return soft_edges.mask_in_jpeg(values if has_channels else values[..., None], "labels")
    if has_channels and opened.indices is not None:
        # A program that makes a palette to save space may give black any index.
        is_black = ~values[..., :3].any(axis=-1)
        if not is_black.any() or (opened.indices[is_black] == 0).any():
            return opened.indices
    if has_channels:
        count = 1 if values.shape[-1] < 3 else 3
        colours, alpha = values[..., :count], values[..., count:]
        if (colours != values[..., :1]).any() or (alpha != alpha.max(initial=0)).any():
            read = read_labels(image, values, reading, "labels")
            return read.labels > 0 if read.is_mask else read.labels
        values = values[..., 0]
    if (
        values.dtype.kind in "iu"
        and values.shape == image.shape
        and soft_edges.is_soft_mask(values)
    ):
        warn(
            "labels looks like a mask with a soft edge, but each of its grey values is taken for "
            "an object; if it is a mask, give it with a threshold, as in labels > 127"
        )
    return values
