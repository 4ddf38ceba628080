"""Correct an ONNX file's map by clicks. The file gives the true mask with one error put in."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import onnx
from common import Case, arguments, cases, header, row
from measures import next_click
from scipy import ndimage
from scipy.special import expit
from skimage.measure import label
from skimage.segmentation import felzenszwalb

import segkit


def wrong_masks(case: Case) -> Iterator[tuple[str, np.ndarray]]:
    truth = case.truth == 255
    inside, area = np.argwhere(truth), truth.sum()

    def disc(centre: np.ndarray, radius: float) -> np.ndarray:
        rows, columns = np.indices(truth.shape, sparse=True)
        return np.hypot(rows - centre[0], columns - centre[1]) < radius

    tip = inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmax()]
    yield "A missed part", truth & ~disc(tip, 0.5 * area**0.5)

    regions = label((felzenszwalb(case.image, 200, 1, 400) + 1) * ~truth)
    sizes, touching = np.bincount(regions.ravel()), ndimage.binary_dilation(truth) & ~truth
    if fitting := [one for one in np.unique(regions[touching]) if 0.05 < sizes[one] / area < 0.5]:
        yield "Attached background", truth | (regions == fitting[0])

    room = ndimage.distance_transform_edt(np.pad(~truth, 1))[1:-1, 1:-1]
    centre = np.array(np.unravel_index(room.argmax(), room.shape))
    yield "A separate blob", truth | disc(centre, min(0.3 * area**0.5, 0.7 * room.max()))


def save_network(path: Path, logits: np.ndarray) -> None:
    """Write a network that gives these logits for any image."""
    make, floats = onnx.helper, onnx.TensorProto.FLOAT
    node = make.make_node("Constant", [], ["map"], value=onnx.numpy_helper.from_array(logits))
    image = make.make_tensor_value_info("image", floats, (1, 3, *logits.shape))
    output = make.make_tensor_value_info("map", floats, logits.shape)
    graph, opsets = make.make_graph([node], "map", [image], [output]), [make.make_opsetid("", 17)]
    onnx.save(make.make_model(graph, opset_imports=opsets, ir_version=8), path)


def ious(case: Case, model: Path | str, clicks: int, **prompt: np.ndarray) -> list[float]:
    """Return the IoU with no click, and after each."""
    segmenter, made = segkit.Segmenter(case.image, model=model), []
    masks = [segmenter.segment(**prompt).mask]
    for _ in range(clicks):
        made.append(next_click(masks[-1], case.truth)[:2])
        masks.append(segmenter.segment(corrections=made, **prompt).mask)
    return [*map(case.iou, masks)]


def main() -> None:
    scores = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        # The constants were chosen on other images of this set.
        for case in islice(cases(arguments(__doc__).parse_args().data, "ecssd", ""), 2, None, 5):
            for error, mask in wrong_masks(case):
                logits = ndimage.gaussian_filter(np.where(mask, 6, -6).astype(np.float32), 2)
                save_network(path := Path(folder, f"{case.name} {error}.onnx"), logits)
                _, by_colour = ious(case, "colour", 1, probability=expit(logits))
                scores[error].append([case.iou(logits > 0), *ious(case, path, 2), by_colour])
    header("Error", "The map", "No click", "1 click", "2 clicks", "1 click, with `probability=`")
    for error, rows in scores.items():
        row(f"{error} ({len(rows)})", *(f"{mean:.3f}" for mean in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
