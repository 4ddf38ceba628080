"""Open the editor, and wait for it."""

import os
from typing import Unpack

from ..._app.editing.image_list import ImageList
from ..._core.kwargs import check_options, expand_signature
from ..._io.inputs import Source
from ..._pipeline.options import MaskOptions
from .window import Editor, show


@expand_signature
def edit(
    image: Source,
    *,
    output: os.PathLike[str] | str | None = None,
    least_confident: bool = False,
    recursive: bool = False,
    **options: Unpack[MaskOptions],
) -> Editor:
    """Open a window in which you correct a mask with a box, clicks and strokes.

    Like ``pyplot.show``, it returns when the window is closed, or at once in interactive mode.
    Its close button offers to save. If it is closed in another way, unsaved strokes are
    written to ``NAME.unsaved.seeds.png``.

    Parameters
    ----------
    image : array_like of shape (M, N[, C]), PIL image or path
        A 2-D image, or a folder of them to step through.
    output : path, optional
        The folder in which to save ``NAME.mask.png``, ``NAME.seeds.png`` and ``NAME.cutout.png``.
        By default it is the image's folder, or for an array the current one. Saving also updates
        every other file that a batch has written there for the image.
    least_confident : bool, optional
        Start with the least confident masks in `output`, as recorded by
        ``segkit segment``. Images that have saved seeds come last.
    recursive : bool, optional
        Include the images of subfolders, and save in the same subfolders of `output`.
    box, seeds, points, background_points : optional
        A prompt to start from, as for `segment`. By default, the seeds saved for this file.
    probability : optional
        Another model's mask to correct, as for `segment`. This and `seeds` may be folders. Their
        files are matched to the images by name.
    **options : optional
        As for `segment`. By default they are those that made the saved seeds, or the saved mask.

    Returns
    -------
    editor : Editor
        Its ``result`` is the `Segmentation` of what has been drawn, and its ``figure`` the window.

    Raises
    ------
    RuntimeError
        If there is no display.
    ValueError, TypeError, OSError, ImportError
        As for `segment`, and if the image is a volume.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> editor = segkit.edit(data.coffee())
    >>> editor.result.mask.shape
    (400, 600)
    """
    check_options(MaskOptions, options)
    images = ImageList(image, output, recursive, options)
    if least_confident:
        images.sort_by_confidence()
    first, skipped = images.open_next(-1, 1)
    if first is None:
        raise ValueError(f"no image in the folder could be opened; {skipped[0]}")
    return show(images, first, skipped)
