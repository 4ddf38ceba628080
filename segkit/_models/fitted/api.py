"""A fitted model as its user sees it."""

import os
from pathlib import Path

from ..._compat import public
from ..._io.write import write
from .model import Classifier, uses_filters
from .state import encoded, read


@public
class FittedModel(Classifier):
    """A `Model` that has learned from examples. Only `fit` and `load_model` make one.

    Attributes
    ----------
    expected_iou : float
        The mean IoU on examples that were left out, or on parts of a single one.
    classes : tuple of int
        The labels that `partition` gives. One object is 1, and its background 2.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").classes
    (1, 2)
    """

    def save(self, path: os.PathLike[str] | str) -> None:
        """Write the model, whole or not at all.

        Parameters
        ----------
        path : path
            It must end in .npz.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").save("coins.npz")
        """
        if Path(path).suffix.lower() != ".npz":
            raise ValueError(f"cannot write {path}; end a model's name in .npz")
        write(Path(path), encoded(self._lore))

    def __repr__(self) -> str:
        lore = self._lore
        used = ["filters"] * uses_filters(lore) + ["dino"] * bool(lore.regression.size)
        return (
            f"FittedModel({len(self.classes)} classes, {' and '.join(used)}, "
            f"smoothness={lore.smoothness:g}, expected_iou={self.expected_iou:.2f})"
        )


def load_model(path: os.PathLike[str] | str) -> FittedModel:
    """Open a model that `FittedModel.save` wrote. The file holds only numbers, so no code is run.

    Parameters
    ----------
    path : path
        A .npz file.

    Returns
    -------
    model : FittedModel

    Raises
    ------
    ValueError, OSError
        If the file is damaged, too large, from a newer segkit, or cannot be opened.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").save("coins.npz")
    >>> segkit.load_model("coins.npz").channels
    (1,)
    """
    return FittedModel(read(Path(path)))
