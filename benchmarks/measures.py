"""Accuracy measures. A true mask is 255 on the object, and 128 where it is not scored."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.metrics import contingency_table

IGNORED = 128
# A speck is a component or a hole smaller than this fraction of the image.
SPECK = 0.0005
# The width of the band that boundary IoU compares, as a fraction of the diagonal.
BAND = 0.005


def iou(mask: np.ndarray, truth: np.ndarray) -> float:
    scored, true = truth != IGNORED, truth == 255
    return float((mask & true).sum() / max(((mask | true) & scored).sum(), 1))


def dice(labels: np.ndarray, truth: np.ndarray) -> float:
    """Return the Dice score, averaged over the labels in the truth."""
    pairs = [(labels == label, truth == label) for label in np.unique(truth)]
    return float(np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs]))


def boundary_iou(mask: np.ndarray, truth: np.ndarray) -> float:
    """Compare only the pixels just inside each outline (Cheng et al., CVPR 2021)."""
    size = 2 * max(round(BAND * np.hypot(*mask.shape)), 1) + 1
    scored = truth != IGNORED
    ours, theirs = (
        part & ~ndimage.minimum_filter(part, size, mode="constant")
        for part in (mask, np.where(scored, truth == 255, mask))
    )
    return float((ours & theirs & scored).sum() / max(((ours | theirs) & scored).sum(), 1))


def specks(mask: np.ndarray) -> int:
    """Count the small 4-connected components and holes."""
    sizes = [np.bincount(ndimage.label(part)[0].ravel())[1:] for part in (mask, ~mask)]
    return int(np.count_nonzero(np.concatenate(sizes) < SPECK * mask.size))


def _outline(mask: np.ndarray) -> np.ndarray:
    return mask & ~ndimage.binary_erosion(mask, border_value=1)


def boundary_f(mask: np.ndarray, true: np.ndarray, tolerance: float = 2) -> float:
    """Return the harmonic mean of the shares of each outline that are near the other."""
    points = [np.argwhere(_outline(one)) for one in (mask, true)]
    if not all(map(len, points)):
        return 0.0
    precision, recall = (
        np.mean(KDTree(other).query(own)[0] <= tolerance) for own, other in (points, points[::-1])
    )
    return float(2 * precision * recall / (precision + recall or 1))


def roughness(mask: np.ndarray) -> float:
    """Count the pixels that change when the mask is blurred by 4 pixels, per pixel of outline."""
    blurred = ndimage.gaussian_filter(np.float32(mask), 4) > 0.5
    return np.count_nonzero(blurred != mask) / (np.count_nonzero(_outline(blurred)) or 1)


def alpha_error(alpha: np.ndarray, true: np.ndarray) -> float:
    """Average the error within 5 steps of the true outline, or of a partly transparent pixel."""
    is_mixed = _outline(true > 0.5) | (np.abs(true - 0.5) < 0.48)
    near = ndimage.distance_transform_cdt(~is_mixed, "taxicab") <= 5
    return float(np.abs(alpha[near] - true[near]).mean())


def next_click(mask: np.ndarray, truth: np.ndarray) -> tuple[int, tuple[int, int], float]:
    """Return the label, position and depth of the wrong pixel that is deepest in its region."""
    clicks = []
    for label, wrong in ((1, (truth == 255) & ~mask), (2, (truth == 0) & mask)):
        for rows, columns in ndimage.find_objects(wrong.view(np.uint8)):
            depth = ndimage.distance_transform_edt(np.pad(wrong[rows, columns], 1))[1:-1, 1:-1]
            row, column = np.unravel_index(depth.argmax(), depth.shape)
            clicks.append((label, (rows.start + row, columns.start + column), depth.max()))
    return max(clicks, key=lambda click: click[2])


def matched(labels: np.ndarray, truth: np.ndarray) -> float:
    """Return TP / (TP + FN + FP) over objects, where a match has an IoU over 0.5."""
    shared = contingency_table(labels, truth).toarray()
    ours, theirs = shared.sum(axis=1), shared.sum(axis=0)
    count = np.count_nonzero((3 * shared > ours[:, None] + theirs)[1:, 1:])
    return count / (np.count_nonzero(ours[1:]) + np.count_nonzero(theirs[1:]) - count)
