"""What segkit asks of a model."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._compat import public
from .._core.arrays import Array, Floats, Mask, Shape
from .._core.prompt import Prompt, one_vs_rest
from .._scene.scene import Scene


@public
@runtime_checkable
class Model(Protocol):
    """A source of unaries, for ``model=``. Subclass it, and define at least `unaries`.

    segkit adds the edges and regions, enforces the prompt, cuts and proves. The editor sends the
    model to another process, so it must be picklable.

    Attributes
    ----------
    dimensions : collection of int
        2 if it takes images, and 3 if it takes volumes. By default it takes both.
    channels : collection of int or None
        The counts of channels that it takes, not counting alpha. By default, any.
    knows_objects : bool
        Whether `objects` should ask it about every object, as it does by default. If not, objects
        that differ from their surroundings in level are found by that alone.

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

    def load(self) -> None:
        """Fetch and load any weights, unless that is done. An error here stops a whole batch."""
        return

    def encode(self, scene: Scene) -> Any:
        """Do the work that no prompt changes, once for a scene. By default, return the scene."""
        return scene

    @abstractmethod
    def unaries(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        """Return each pixel's cost of object minus its cost of background, in log odds."""

    def label_unaries(self, encoding: Any, prompt: Prompt, /) -> ArrayLike:
        """Return each label's cost, label first. By default, ask for each against the rest."""
        prompts = (one_vs_rest(prompt, index) for index in range(len(prompt.classes)))
        # Halved, as a choice between two labels weighs the answers for both.
        return np.array([np.divide(self.unaries(encoding, one), 2) for one in prompts])

    def confidence(self, encoding: Any, prompt: Prompt, mask: Mask, /) -> float | None:
        """Estimate from 0 to 1 whether the cut's mask is the right one. By default, decline."""
        return None


class CutParams(NamedTuple):
    """What a model asks of the cut. The first two multiply the user's options of those names."""

    smoothness: float
    region_weight: float
    keep_specks: bool


class Specialist(Model):
    """A model of one kind of image. It knows their labels, and sees them whole and unreduced."""

    classes: tuple[int, ...]

    @abstractmethod
    def weights(self, shape: Shape) -> CutParams: ...

    @abstractmethod
    def agreement(self, encoding: Any, answer: Array, /) -> float:
        """Give its confidence in a mask or in labels, whatever the prompt was."""


def expected_iou(mask: Mask, belief: Floats) -> float:
    """Return the IoU that a mask would have, if these probabilities were right."""
    shared = belief[mask].sum(dtype=float)
    return float(shared / max(belief.sum(dtype=float) + mask.sum() - shared, 1))
