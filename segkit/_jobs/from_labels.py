"""The job `from_labels`: take finished labels as they are."""

import os
from pathlib import Path
from typing import Unpack

import numpy as np

from .._core import arrays
from .._core.kwargs import check_options, expand_signature
from .._io.annotations.box_rows import BoxFile
from .._io.annotations.boxes import as_instances, header_of
from .._io.annotations.files import is_annotation, read_for_image
from .._io.inputs import ImageInput, ReadOptions, Source, load_image
from .._io.prompts.load import load_labels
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
    values = arrays.numeric(load_labels(loaded, labels, reading, False), "labels")
    is_mask = values.dtype == bool or bool(np.isin(values, (0, 255)).all())
    whole = arrays.whole_labels(
        values > 0 if is_mask else values, loaded.shape, "labels", "the image"
    )
    return Labelled(arrays.frozen(whole.copy()), loaded, is_mask)
