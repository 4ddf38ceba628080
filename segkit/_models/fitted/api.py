"""The public interface of fitted models: `FittedModel` and `load_model`."""

import os
from pathlib import Path

from ..._compat import public
from ..._io.write import write
from .model import Classifier, uses_filters
from .state import encoded, read


@public
class FittedModel(Classifier):
    """A `Model` that was fitted to examples. Use `fit` or `load_model` to get one.

    Attributes
    ----------
    expected_iou : float
        The cross-validated mean IoU. With a single example, parts of it are held out in turn.
    classes : tuple of int
        The labels that `partition` returns. With a single object, that is 1 and the background 2.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.fit([data.coins()], [data.coins() > 120], features="filters").classes
    (1, 2)
    """

    def save(self, path: os.PathLike[str] | str) -> None:
        """Save the model to a file. If writing fails, no partial file is left.

        Parameters
        ----------
        path : path
            The file to write. Its name must end in .npz.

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
        state = self._lore
        used = ["filters"] * uses_filters(state) + ["dino"] * bool(state.regression.size)
        return (
            f"FittedModel({len(self.classes)} classes, {' and '.join(used)}, "
            f"smoothness={state.smoothness:g}, expected_iou={self.expected_iou:.2f})"
        )


def load_model(path: os.PathLike[str] | str) -> FittedModel:
    """Load a model that `FittedModel.save` wrote. The file holds only numbers, so no code is run.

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
