"""Notice when marked objects divide, which following them cannot show.

The cells model finds the objects on each frame, and those are linked. The check ends at
once if that model does not recognise the marked objects, as in most videos.
"""

from collections import Counter

import numpy as np

from ..._core import memory
from ..._core.arrays import Ints
from ..._core.image import ImageData
from ..._io.annotations.export import packed_labels
from ..._models.auto import is_photograph
from ..._models.cells import params
from ..._models.cells.model import Cells
from ..linking.linker import Linker

# A division counts once both daughters have been seen on this many frames.
_MIN_FRAMES = 3
# The IoU at which the model has recognised a marked object. In a photograph, or for an object wider
# than this share of the frame, it must be higher, as that is seldom a cell.
_MIN_IOU, _MIN_PHOTOGRAPH_IOU, _WIDE = 0.33, 0.7, 0.2
# The check is skipped if the network would see more pixels than this, as it would be too slow.
_MAX_PIXELS = 4_000_000
# It is also skipped without this much free memory for each pixel, which tracking itself may need.
_BYTES_PER_PIXEL = 600


class DivisionCheck:
    """Start it with the marked frame and its labels. Then add the frames that follow."""

    def __init__(self, image: ImageData, labels: Ints) -> None:
        areas = np.bincount(labels.ravel())
        self._diameter = 2 * float(np.sqrt(np.median(areas[1:][areas[1:] > 0]) / np.pi))
        self._linker, self._marked = Linker(image.shape, image.spacing), list[int]()
        zoom = min(params.DIAMETER / self._diameter, params.MAX_ZOOM)
        seen = labels.size * zoom**2
        if seen <= _MAX_PIXELS and memory.fits(max(seen, labels.size) * _BYTES_PER_PIXEL):
            objects = self._objects(image)
            pairs = np.stack([objects, labels])[:, (objects > 0) & (labels > 0)]
            (found, marked), shared = np.unique(pairs, axis=1, return_counts=True)
            union = np.bincount(objects.ravel())[found] + areas[marked] - shared
            is_unlikely = is_photograph(image) or self._diameter > _WIDE * labels.size**0.5
            is_known = shared > union * (_MIN_PHOTOGRAPH_IOU if is_unlikely else _MIN_IOU)
            if 2 * is_known.sum() >= np.count_nonzero(areas[1:]):
                self._marked = (found[is_known] - 1).tolist()
                self._linker.add(objects)

    def add(self, image: ImageData) -> None:
        if self._marked:
            self._linker.add(self._objects(image))

    def largest_families(self) -> list[int]:
        """For each frame, count the objects that the most divided of the marked ones has become."""
        frames, parents = self._linker.lineage()
        lengths = Counter(label for labels in frames for label in labels.tolist())
        doubtful = {parents[label] for label in parents if lengths[label] < _MIN_FRAMES}
        ancestors = {int(frames[0][index]): index for index in self._marked}
        counts, largest = Counter[int](), []
        for labels in frames:
            born = [
                x for x in labels.tolist() if x not in ancestors and parents.get(x) in ancestors
            ]
            ancestors |= {label: ancestors[parents[label]] for label in born}
            counts.update(
                ancestors[mother] for mother in {*map(parents.__getitem__, born)} - doubtful
            )
            largest.append(1 + max(counts.values(), default=0))
        return largest

    def _objects(self, image: ImageData) -> Ints:
        logits, labels, confidence, _ = Cells().detector([image]).detect(image, self._diameter)
        is_kept = np.append(False, confidence >= params.MIN_CONFIDENCE)
        return packed_labels(labels * (is_kept[labels] & (logits > 0)))[1]
