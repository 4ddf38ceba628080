"""Learn a model from a few examples."""

import os
from collections.abc import Iterable, Iterator
from typing import Literal, Unpack

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.warn import warn
from .._io.inputs import ReadOptions, Source, load_image
from .._io.prompts.training_labels import LabelReader, listed
from .._models.fitted import params, patches
from .._models.fitted.api import FittedModel
from .._models.fitted.examples import Example, example_of
from .._models.fitted.training import Training
from .._pipeline.energy import build_problem, smoothing_terms
from .._pipeline.solve import solve
from .._scene.scene import Scene

Sources = Iterable[Source | ImageData] | Source


@expand_signature
def fit(
    images: Sources,
    masks: Sources | None = None,
    *,
    seeds: Sources | None = None,
    features: Literal["auto", "filters"] = "auto",
    **options: Unpack[ReadOptions],
) -> FittedModel:
    """Learn what the object looks like from examples, to segment other images of their kind.

    Parameters
    ----------
    images : list of array_like, PIL image or file
        Images or volumes with the same channels, as for `segment`. One needs no list.
    masks : list of array_like, PIL image or file, optional
        Each image's mask, or its label image of up to 32 classes. Labels count from 1, so if 0 is
        one of more than two classes, each is given the next higher number.
    seeds : list of array_like, PIL image or file, optional
        Strokes instead of masks: 0 unmarked, and 1 object and 2 background, or more labels.
    features : {"auto", "filters"}, optional
        By default, DINOv2's features of grey and colour images are tried beside local filters.
        That downloads 84 MB once. "filters" uses those alone.
    **options : optional
        The options for reading an image, as for `segment`.

    Returns
    -------
    model : FittedModel
        For ``model=``. Its `expected_iou` says how well it did on examples that were left out.

    Raises
    ------
    ValueError, TypeError, OSError
        If an example cannot be read, the examples do not match, or they show only one class.

    Warns
    -----
    UserWarning
        If the expected IoU is under 0.6, or DINOv2's weights cannot be had.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> top, rest = data.coins()[:160], data.coins()[160:]
    >>> model = segkit.fit([top], [segkit.objects(top).labels > 0], features="filters")
    >>> bool(segkit.segment(rest, model=model).mask[35, 212])
    True
    """
    if features not in ("auto", "filters"):
        raise ValueError(f'features must be "auto" or "filters", not {features!r}')
    if (given := seeds if masks is None else masks) is None or (
        seeds is not None and masks is not None
    ):
        raise ValueError("give either masks or seeds, with one for each image")
    sources, answers = listed(images), listed(given)
    if len(sources) != len(answers) or not sources:
        raise ValueError(
            f"there are {len(sources)} images and {len(answers)} masks or seeds; "
            "give a list of each, of one length"
        )
    labelling = LabelReader(are_seeds=masks is None, reading=check_options(ReadOptions, options))
    loaded = _images(sources, labelling.reading)
    examples: list[Example] = []
    for number, ((name, image), answer) in enumerate(zip(loaded, answers, strict=True)):
        labels = labelling.read(answer, image, name, params.MOST_CLASSES)
        if not number:
            channels, is_eight_bit = image.pixels.shape[-1], image.pixels.dtype == np.uint8
            sees = features == "auto" and _can_see(image)
        views = sees * (3 if len(sources) <= params.FEW else 1)
        examples.append(example_of(image, labels, is_eight_bit, views, number < params.TRIALS))

    numbers = labelling.numbers()
    classes = tuple(sorted({*numbers.values()}))
    training = Training([example.renumbered(numbers) for example in examples], classes, _cut)
    model = FittedModel(training.lore(channels, is_eight_bit))
    if model.expected_iou < params.POOR:
        warn(
            f"on examples that were left out, the model's IoU is only {model.expected_iou:.2f}; "
            "give more examples, and check that they agree"
        )
    return model


def _cut(scene: Scene, unaries: Floats, smoothness: float, region_weight: float) -> Ints:
    """Cut a validation sample. Return each pixel's class index, in which the object is 0."""
    smoothing = smoothing_terms(scene, smoothness, region_weight)
    if unaries.shape == scene.shape:
        return (~solve(build_problem(unaries, smoothing, None), 1, certify=False).mask).astype(int)
    classes = np.arange(1, len(unaries) + 1)
    return solve(build_problem(unaries, smoothing, None, classes), 1).labels - 1


def _images(
    sources: list[Source | ImageData], reading: ReadOptions
) -> Iterator[tuple[str, ImageData]]:
    """Read the examples one at a time, each with what to call it."""
    kinds = []
    for number, source in enumerate(sources):
        name = str(source) if isinstance(source, str | os.PathLike) else f"images[{number}]"
        image = load_image(source, **reading)
        kinds.append(f"{len(image.shape)}-D with {image.pixels.shape[-1]} channels")
        if kinds[-1] != kinds[0]:
            raise ValueError(
                f"{name} is {kinds[-1]}, but the first example is {kinds[0]}; "
                "give images of one kind"
            )
        yield name, image


def _can_see(image: ImageData) -> bool:
    if len(image.shape) != 2 or image.pixels.shape[-1] not in (1, 3):
        return False
    try:
        patches.load()
    except OSError as error:
        warn(f"learning from local filters alone, which know less: {error}")
        return False
    return True
