"""The interface between segkit and a model."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._compat import public
from .._core.arrays import Array, Floats, Ints, Mask, Shape
from .._core.prompt import Prompt, one_vs_rest
from .._scene.scene import Scene

# An object that has these is a model, even if it is not a subclass of `Model`.
BASIC_METHODS = "load", "encode", "unaries", "label_unaries", "confidence"


class CutParams(NamedTuple):
    """A model's settings for the cut. The first two multiply the user's options of those names."""

    smoothness: float
    region_weight: float
    keep_specks: bool


@public
@runtime_checkable
class Model(Protocol):
    """A source of unary costs, for ``model=``. Subclass it and define `unaries`.

    That one method is enough for every job. All other members are optional. segkit adds the edges
    and regions, enforces the prompt, and makes the certified cut. The editor sends the model to
    another process, so it must be picklable.

    Attributes
    ----------
    dimensions : collection of int
        2 if it takes images, and 3 if it takes volumes. By default it takes both.
    channels : collection of int or None
        The numbers of channels that it takes, without alpha. By default, any number.
    knows_objects : bool
        If True, the default, `objects` asks the model where the objects are. If False, it looks
        for objects that are brighter or darker than their surroundings.
    known_labels : sequence of int
        The labels that it can find without seeds, in `partition`. By default there are none.
    full_resolution : bool
        If True, it always gets the whole image, and never a crop or a reduced copy.
    matching_checkpoint : str or None
        The DINOv2 weights with which `track` matches frames, such as ``"facebook/dinov2-small"``.
        By default it matches them by colour, which needs no download.

    Examples
    --------
    >>> import segkit
    >>> class Bright(segkit.Model):
    ...     def unaries(self, scene, prompt):
    ...         return 100.0 - scene.image.mean(axis=-1)
    >>> segkit.segment([[10, 20, 200, 210]], model=Bright()).mask
    array([[False, False,  True,  True]])
    """

    dimensions: Collection[int] = (2, 3)
    channels: Collection[int] | None = None
    knows_objects: bool = True
    known_labels: Sequence[int] = ()
    full_resolution: bool = False
    matching_checkpoint: str | None = None

    def load(self) -> None:
        """Download and load the weights, if that is not done yet. An error here stops a batch."""
        return

    def encode(self, scene: Scene) -> Any:
        """Do the work that no prompt changes, once for a scene. By default, return the scene."""
        return scene

    @abstractmethod
    def unaries(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        """Return each pixel's cost of object minus its cost of background: the negative logit."""

    def label_unaries(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        """Return each label's cost, label first. By default, call `unaries` one-vs-rest."""
        prompts = (one_vs_rest(prompt, index) for index in range(len(prompt.classes)))
        # Halved, because a choice between two labels adds up the logits of both.
        return np.array([np.divide(self.unaries(encoding, one), 2) for one in prompts])

    def edge_weights(self, encoding: Any, /) -> Sequence[ArrayLike] | None:
        """Return how strongly neighbours belong together, in place of their colour contrast.

        There is one array for each axis, one shorter along that axis. Use about 1 inside an object
        and about 0 across its outline. A large image uses them for its reduced copy only.
        """
        return None

    def find_instances(self, encoding: Any, /) -> ArrayLike | None:
        """Return a label image of separate objects, which `objects` then refines by the cut.

        By default, `objects` splits the foreground that `unaries` gives.
        """
        return None

    def propagate(
        self, encoding: Any, references: Sequence[tuple[Any, Ints]], /
    ) -> Mapping[int, ArrayLike] | None:
        """Return the unaries of each object on a new frame of `track`, by its label.

        Each reference is the encoding and the label image of a finished frame: first the prompted
        frames, and last the previous frame. By default, `track` matches the frames itself.
        """
        return None

    def confidence(self, encoding: Any, prompt: Prompt, mask: Mask, /) -> float | None:
        """Estimate from 0 to 1 whether a mask of `segment` is right. By default, return None."""
        return None

    def label_confidence(self, encoding: Any, labels: Array, /) -> float | None:
        """Do the same for the labels of `partition`, or the boolean foreground of `objects`."""
        return None

    def cut_params(self, shape: Shape, /) -> tuple[float, float, bool]:
        """Return factors for `smoothness` and `region_weight`, and whether to keep specks."""
        return CutParams(1, 1, False)

    # The members below are only for segkit's own models.

    # Whether an image of medium size may be cut in a band around a reduced copy's outline.
    _allows_medium_band: bool = False

    def _load_all(self) -> None:
        """Load also the weights that only some images need."""
        self.load()

    def _prefetch(self, scene: Scene, prompt: Prompt, /) -> None:
        """Start the work for a first prompt. Another thread may be in `encode` meanwhile."""
        return

    def _wants_refiner(self, encoding: Any, prompt: Prompt, /) -> bool:
        """Say whether the refiner finds the outline."""
        return False

    def _unaries_of_one_box(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        """Return the unaries for one of many boxes in an image, with less work for each."""
        return self.unaries(encoding, prompt)

    def _tracked_outline(self, rgb: Array, logits: Floats, /) -> Floats:
        """Improve the outline in the logits that matching gave for a window of a video frame."""
        return logits

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        is_model = cls is Model and all(hasattr(other, name) for name in BASIC_METHODS)
        return True if is_model else NotImplemented


class ModelAdapter(Model):
    """Gives the default members to a model that is not a subclass of `Model`."""

    def __init__(self, model: Model) -> None:
        names = (name for name in vars(Model) if not name.startswith("_") and hasattr(model, name))
        vars(self).update({name: getattr(model, name) for name in names})
        self._model = model

    def unaries(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        return self._model.unaries(encoding, prompt)


def overrides(model: Model, method: str) -> bool:
    """Say whether a model defines an optional method. If not, no encoding is needed for it."""
    return getattr(getattr(model, method), "__func__", None) is not getattr(Model, method)


def expected_iou(mask: Mask, probability: Floats) -> float:
    """Return the IoU that a mask would have if these probabilities were right."""
    shared = probability[mask].sum(dtype=float)
    return float(shared / max(probability.sum(dtype=float) + mask.sum() - shared, 1))
