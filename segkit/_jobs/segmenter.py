"""The jobs on one image, which share its analysis."""

from typing import Unpack

from .._compat import public
from .._core.image import ImageData
from .._core.kwargs import check_options, expand_signature
from .._core.lazy_image import LazyImage
from .._io.inputs import Source
from .._pipeline.options import PartitionCall, PipelineOptions, SegmentCall
from .._pipeline.pipeline import Pipeline
from .._results.partition import Partition
from .._results.segmentation import Segmentation
from .partition import divide
from .segment import cut


@public
class Segmenter:
    """Segment one image many times, computing its superpixels, edges and model's encoding once.

    A box that is a small part of the image is analysed at a finer scale, so changing such a box
    computes them again for its surroundings. No prompt is remembered from call to call, so the
    results and errors are those of `segment` and `partition`.

    Parameters
    ----------
    image : array_like of shape ([P,] M, N[, C]), PIL image or file
        As for `segment`. It is copied, unless it is a large Zarr or Dask image.
    **options : optional
        The model, the weights and the options for reading, as for `segment`.

    Examples
    --------
    >>> import segkit
    >>> from skimage import data
    >>> segkit.Segmenter(data.coins())
    Segmenter(shape=(303, 384))
    """

    @expand_signature
    def __init__(
        self, image: Source | ImageData | LazyImage, **options: Unpack[PipelineOptions]
    ) -> None:
        self._pipeline = Pipeline(image, options)

    @expand_signature
    def segment(self, **options: Unpack[SegmentCall]) -> Segmentation:
        """Cut an object out of the image.

        Parameters
        ----------
        **options : optional
            The prompt, `eps`, `out` and the choice of workers, as for `segkit.segment`.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segmenter = segkit.Segmenter(data.coins())
        >>> bool(segmenter.segment(points=[(45, 335)]).mask[50, 335])
        True
        """
        return cut(self._pipeline, check_options(SegmentCall, options))

    @expand_signature
    def partition(self, **options: Unpack[PartitionCall]) -> Partition:
        """Divide the image among several labels.

        Parameters
        ----------
        **options : optional
            The prompt, `eps`, `executor` and `progress`, as for `segkit.partition`.

        Examples
        --------
        >>> import segkit
        >>> segkit.Segmenter([[0, 0, 5, 5, 9, 9]]).partition(seeds=[[1, 0, 4, 0, 0, 2]]).labels
        array([[1, 1, 4, 4, 2, 2]], dtype=int32)
        """
        return divide(self._pipeline, check_options(PartitionCall, options))

    def __repr__(self) -> str:
        return f"Segmenter(shape={self._pipeline.image.shape})"
