"""Open the editor, and wait for it."""

import os
from typing import Unpack

from ..._app.editing.image_list import Album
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
    """Open a window in which to drag a box, click, paint strokes and watch the mask follow.

    Like ``pyplot.show``, it returns when the window is closed, or at once in interactive mode.
    Its close button offers to save. If it is closed in another way, strokes that are unsaved are
    written to ``NAME.unsaved.seeds.png``.

    Parameters
    ----------
    image : array_like of shape (M, N[, C]), PIL image or path
        A 2-D image, or a folder of them to step through.
    output : path, optional
        The folder in which to save ``NAME.mask.png``, ``NAME.seeds.png`` and ``NAME.cutout.png``.
        By default it is the image's folder, or for an array the current one. All that a batch has
        made of the image there is renewed.
    least_confident : bool, optional
        Go through a folder in the order of the confidence that ``segkit segment --model dino``
        gave the masks in `output`, from the lowest. Images that have saved seeds come last.
    recursive : bool, optional
        Take the images of subfolders too, and save in the same subfolders of `output`.
    box, seeds, points, background_points : optional
        A prompt to start from, as for `segment`. By default, the seeds saved for this file.
    probability : optional
        Another model's mask to correct, as for `segment`. This and `seeds` may be folders, whose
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
    album = Album(image, output, recursive, options)
    if least_confident:
        album.put_doubts_first()
    skipped: list[str] = []
    if (first := album.first_to_open(range(len(album)), skipped)) is None:
        raise ValueError(f"no image in the folder could be opened; {skipped[0]}")

    return show(album, *first, skipped)
