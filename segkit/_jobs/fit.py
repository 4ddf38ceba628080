"""The job `fit`: learn a model from a few labelled examples."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Literal, Unpack

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.warn import warn
from .._io.inputs import ReadOptions, Source, load_image
from .._io.prompts.training_labels import Labelled, LabelReader, are_instances, instances_of, listed
from .._models.cells.fine_tuning import fine_tune
from .._models.fitted import filters, params, patches
from .._models.fitted.examples import Example, extract_example
from .._models.fitted.model import FittedModel, model_of
from .._models.fitted.training import Training
from .._models.timeouts import short_timeout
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
    instances: bool | None = None,
    features: Literal["auto", "filters"] = "auto",
    progress: bool = False,
    **options: Unpack[ReadOptions],
) -> FittedModel:
    """Learn what the object looks like from examples, to segment other images of their kind.

    Parameters
    ----------
    images : list of array_like, PIL image or file
        Images or volumes with the same channels, as for `segment`. A single image needs no list.
    masks : list of array_like, PIL image or file, optional
        Each image's mask, or its label image of up to 32 classes. Labels count from 1. If there are
        more than two classes and one of them is 0, every number is raised by 1. Each flat colour
        is a class. Beside small numbers, 255 means unlabelled.
    seeds : list of array_like, PIL image or file, optional
        Strokes instead of masks. 0 is unmarked. Use 1 for object and 2 for background, or more
        labels for more classes.
    instances : bool, optional
        Whether the masks number separate objects, which the model then learns to tell apart for
        `objects`. That trains the network of ``model="cells"`` further, and needs 2-D images. In a
        binary mask, each connected component is an object. By default it is True if the masks have
        many labels, each is one connected region, and they are not the same classes in each image.
    features : {"auto", "filters"}, optional
        "auto" tries DINOv2's features as well as local filters, for grey and colour images. That
        downloads 88 MB once. "filters" uses only the local filters. Instances use neither.
    progress : bool, optional
        Show a progress bar while instances are learned, which takes about a minute.
    **options : optional
        The options for reading an image, as for `segment`.

    Returns
    -------
    model : FittedModel
        Pass it as ``model=``. Its `expected_iou` is its cross-validated IoU on the examples.
        With instances, its `expected_matched` is the share of held-out objects that it matched.

    Raises
    ------
    ValueError, TypeError, OSError
        If an example cannot be read, the examples do not match, or they show only one class.

    Warns
    -----
    UserWarning
        If the expected score is under 0.6, or if DINOv2's weights cannot be downloaded.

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
    given = seeds if masks is None else masks
    if given is None or (seeds is not None and masks is not None):
        raise ValueError("give either masks or seeds, with one for each image")
    if not isinstance(instances, bool | np.bool_ | None):
        raise TypeError(f"instances must be True, False or None, not {instances!r}")
    if instances and masks is None:
        raise ValueError("instances are learned from masks that number objects, not from seeds")
    sources, answers = listed(images), listed(given)
    if len(sources) != len(answers) or not sources:
        raise ValueError(
            f"there are {len(sources)} images and {len(answers)} masks or seeds; "
            "give a list of each, of one length"
        )
    reader = LabelReader(masks is None, check_options(ReadOptions, options), params.MAX_CLASSES)
    loaded = zip(_images(sources, reader.reading), answers, strict=True)
    examples = (reader.read(answer, image, name) for (name, image), answer in loaded)
    first = [next(examples)]
    is_volume = len(first[0].image.shape) != 2
    if instances and is_volume:
        raise ValueError("instances are learned from 2-D images; give single planes of the volume")
    if instances is None and masks is not None and not is_volume:
        first += islice(examples, params.INSPECTED_EXAMPLES - 1)
        instances = are_instances([one.given for one in first], params.MAX_CLASSES)
    every = chain((first.pop(0) for _ in range(len(first))), examples)
    if instances:
        return _fit_instances(every, len(sources), progress)
    return _fit_classes(every, len(sources), reader, features == "auto")


def expected_score(model: FittedModel) -> str:
    if model.expected_matched is None:
        return f"expected IoU {model.expected_iou:.2f}"
    return f"expected share of objects matched {model.expected_matched:.2f}"


def _fit_instances(labelled: Iterable[Labelled], count: int, progress: bool) -> FittedModel:
    state = fine_tune(((one.image, instances_of(one)) for one in labelled), count, progress)
    if state.expected_matched < params.POOR_IOU:
        warn(
            f"of the objects that were left out, the model matched only "
            f"{state.expected_matched:.2f}; give more examples, and number every object in them"
        )
    return model_of(state)


def _fit_classes(
    labelled: Iterable[Labelled], count: int, reader: LabelReader, tries_dino: bool
) -> FittedModel:
    examples: list[Example] = []
    for number, one in enumerate(labelled):
        image, labels = one.image, reader.indices(one)
        if not number:
            kind = is_eight_bit, channels = image.pixels.dtype == np.uint8, image.pixels.shape[-1]
            uses_dino = tries_dino and _can_use_dino(image)
        views = uses_dino * (3 if count <= params.MAX_MIRRORED else 1)
        is_validated = number < params.VALIDATION_EXAMPLES
        examples.append(extract_example(image, labels, kind, views, is_validated, count))

    numbers = reader.numbers()
    classes = tuple(sorted({*numbers.values()} - {0}))
    training = Training([example.renumbered(numbers) for example in examples], classes, _cut)
    model = FittedModel(training.fit(channels, is_eight_bit))
    if model.expected_iou < params.POOR_IOU:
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
    """Read the examples one at a time, each with its name for messages."""
    first = None
    for number, source in enumerate(sources):
        name = str(source) if isinstance(source, str | os.PathLike) else f"images[{number}]"
        image = load_image(source, **reading)
        ndim, channels = first = first or (len(image.shape), image.pixels.shape[-1])
        if len(image.shape) != ndim or not filters.has_channels(image.filled(), channels):
            raise ValueError(
                f"{name} is {len(image.shape)}-D with {image.pixels.shape[-1]} channels, "
                f"but the first example is {ndim}-D with {channels}; "
                "give images of one kind"
            )
        yield name, image


def _can_use_dino(image: ImageData) -> bool:
    if len(image.shape) != 2 or image.pixels.shape[-1] not in (1, 3):
        return False
    try:
        with short_timeout():
            patches.load()
    except OSError as error:
        warn(f"learning from local filters alone, which are less accurate: {error}")
        return False
    return True
