"""Run several jobs or prompts on one image, and share the work between them."""

import threading
from typing import Any, Unpack

from .._compat import public
from .._core.kwargs import check_options, expand_signature
from .._io.inputs import ImageInput
from .._models.auto import chosen, is_auto, preferred_for_objects
from .._pipeline.instances.proposals import ProposalFinder
from .._pipeline.options import ObjectsCall, PartitionCall, PipelineOptions, SegmentCall
from .._pipeline.pipeline import Pipeline
from .._results.objects import Objects
from .._results.partition import Partition
from .._results.segmentation import Segmentation
from .objects import run_objects
from .partition import run_partition
from .segment import run_segment


@public
class Segmenter:
    """Segment one image many times. Its superpixels, edges and encoding are computed only once.

    A box that is a small part of the image is analysed at a finer scale, so a new small box
    computes them again for its surroundings. No prompt is remembered between calls. The results
    and errors are the same as those of `segment`, `partition` and `objects`. Threads may share a
    segmenter, and their calls then run one at a time.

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
    def __init__(self, image: ImageInput, **options: Unpack[PipelineOptions]) -> None:
        self._options = check_options(PipelineOptions, options)
        self._pipeline = Pipeline(image, self._options)
        # By the name of their model, which "auto" chooses for each prompt.
        self._finders: dict[str, ProposalFinder] = {}
        self._lock = threading.RLock()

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
        with self._lock:
            return run_segment(self._pipeline, check_options(SegmentCall, options))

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
        with self._lock:
            return run_partition(self._pipeline, check_options(PartitionCall, options))

    @expand_signature
    def objects(self, **options: Unpack[ObjectsCall]) -> Objects:
        """Find many separate objects in the image.

        Parameters
        ----------
        **options : optional
            The prompt, the size and the filters of the objects, `eps`, `out` and the choice of
            workers, as for `segkit.objects`.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> len(segkit.Segmenter(data.coins()).objects(points=[(45, 335), (52, 275)]))
        2
        """
        options = check_options(ObjectsCall, options)
        with self._lock:
            return run_objects(self._pipeline_for(options), options, self._finder)

    def _pipeline_for(self, options: ObjectsCall) -> Pipeline:
        pipeline, model = self._pipeline, self._options["model"]
        name = pipeline.model_name
        if is_auto(model):
            name = chosen(model, preferred_for_objects(options, pipeline.image))
        if name in self._finders:
            return self._finders[name].pipeline
        if name != pipeline.model_name:
            pipeline = Pipeline(pipeline.image, self._options, lambda _: name)
            pipeline.path = self._pipeline.path
        return pipeline

    def _finder(self, pipeline: Pipeline) -> ProposalFinder:
        if (name := pipeline.model_name) not in self._finders:
            self._finders[name] = ProposalFinder(pipeline)
        return self._finders[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_finders": {}} | state, _lock=threading.RLock())

    def __repr__(self) -> str:
        return f"Segmenter(shape={self._pipeline.image.shape})"


def pipeline_of(segmenter: Segmenter) -> Pipeline:
    return segmenter._pipeline
